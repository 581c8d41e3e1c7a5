"""The parts of a report that a stratified model adds: attack rates, contacts, and streams as small multiples."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from bayesepi.problem.attack_rates import EVERYONE
from bayesepi.reporting.plots import groups as figures
from bayesepi.reporting.plots import style
from bayesepi.reporting.sections.blocks import Block, Gallery, TableBlock, Text, gallery, picture
from bayesepi.reporting.sections.findings import Findings
from bayesepi.util import words
from bayesepi.util.group_labels import label_of, stem_of
from bayesepi.util.phrases import counted

Drawing = tuple[Callable[[Axes], Any], str]  # with its alt text
MOST_PANELS, MOST_SMALL_PANELS = 12, 48


def galleries(drawings: Mapping[str, Drawing], heading_of: Callable[[str], str]) -> list[Block]:
    """The figure of each stream. Those of one stream's groups are small, and stand together under a heading."""
    whole = [name for name in drawings if not label_of(name)]
    small = [name for name in drawings if label_of(name)]
    blocks: list[Block] = [gallery([drawings[name] for name in whole[:MOST_PANELS]])] if whole else []
    for stem in dict.fromkeys(map(stem_of, small[:MOST_SMALL_PANELS])):
        names = [name for name in small[:MOST_SMALL_PANELS] if stem_of(name) == stem]
        size = style.THIRD if len(names) in (2, 3, 5, 6, 9) else style.QUARTER
        pictures = [picture(partial(_draw_small, drawings[name][0], name), drawings[name][1], size) for name in names]
        heading = Text(heading_of(stem), "heading")
        blocks += [heading, Gallery(pictures, "thirds" if size == style.THIRD else "quarters")]
    if left := len(whole[MOST_PANELS:]) + len(small[MOST_SMALL_PANELS:]):
        blocks.append(
            Text(f"{counted(left, 'further stream')} can be drawn with `plot`, and stand in the tables.", "aside")
        )
    return blocks


def _draw_small(draw: Callable[[Axes], Any], name: str, ax: Axes) -> None:
    draw(ax)
    style.as_small_multiple(ax, label_of(name) or name)


def by_group(found: Findings) -> list[Block]:
    if (strata := found.problem.model.strata) is None:
        return []
    table, has_ranges, pictures = found.attack_rates, found.posterior is not None, []
    for axis, one in enumerate(strata.stratifications):
        size = figures.size_for(len(one.labels))
        if table is not None:
            own = table.loc[[part.label for part in strata.divided_by([axis])]]
            draw = partial(figures.draw_attack_rates, own, table["median"].iloc[0], has_ranges, found.result.ok)
            most, least = own["median"].idxmax(), own["median"].idxmin()
            pictures.append(
                picture(draw, f"The share infected by {one.name}: most in {most}, and least in {least}.", size)
            )
        if one.contacts:
            pictures.append(picture(partial(figures.draw_contacts, one), f"The contact matrix by {one.name}.", size))
    if table is None:
        return [Gallery(pictures)] if pictures else []
    columns = {
        "Group": [words.capital(EVERYONE), *table.index[1:]],
        "People": list(map(words.count, table["population"])),
        "Infected": list(map(_percent, table["median"])),
    } | ({"95% range": [words.between(row, _percent) for _, row in table.iterrows()]} if has_ranges else {})
    return [
        Text(
            f"The attack rate is the share of a group that had been infected by {words.day(found.data.last_date)}. It "
            "includes unreported infections only as far as the model has a reported fraction, and counts a reinfection "
            "again." + " The filter gives no range for it; be.fit does." * (not has_ranges)
        ),
        Gallery(pictures),
        TableBlock(columns),
    ]


def _percent(share: float) -> str:
    return f"{words.number(100 * share, 2)}%"
