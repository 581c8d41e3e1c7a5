"""What a report on a stochastic fit says of the outbreak's end."""

from functools import partial

from bayesepi.reporting.plots.ending import draw_chance_over, draw_final_size
from bayesepi.reporting.sections.blocks import Answer, Block, Text, gallery
from bayesepi.reporting.sections.findings import Findings

UNLIKELY = 0.05
SIZE_NOTE = (
    "The final size counts those infected at the start, and all since. The reports are taken to be noisy, so its range "
    "may reach below their total."
)


def answer(found: Findings) -> list[Answer]:
    if (ending := found.ending) is None:
        return []
    if ending.probability >= ending.certainty:
        return [Answer("Is it over?", "It is very probably over.", ending.statements(), "good")]
    verdict = "It is not over yet." if ending.probability <= UNLIKELY else "It is too early to say that it is over."
    return [Answer("Is it over?", verdict, ending.statements(), "watch")]


def section(found: Findings) -> list[Block]:
    if (ending := found.ending) is None:
        return [Text(found.missing[name], "missing") for name in found.missing.keys() & {"ending"}]
    now, when, size = ending.statements()
    return [
        Text(
            "The outbreak is over once nobody is left who could infect others, whether or not they were reported. "
            "The answers assume no new measures, and no new introduction that the model lacks."
        ),
        gallery([(partial(draw_chance_over, ending), f"{now} {when}"), (partial(draw_final_size, ending), size)]),
        Text(f"{now} {when} {size}"),
        Text(" ".join([SIZE_NOTE, *ending.notes]), "aside"),
    ]
