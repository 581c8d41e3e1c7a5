"""The flags that ask for a forecast hub's file."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from bayesepi.cli import terminal, values
from bayesepi.cli.options import Many, flag
from bayesepi.util.errors import BayesEpiError

HUB = "A file for a forecast hub"
USUAL_HORIZONS = 3  # weeks after the round's date
# Beside a model and a file, these names of `to_hub` would be taken for other flags.
OWN_FLAGS = {"model": "--hub-model", "columns": "--hub-column", "season": "--peak-season"}


@dataclass
class Hub:
    team: Annotated[str | None, flag("--team", "NAME", "Your team's name; asks for the file, in DIR.", HUB)] = None
    model: Annotated[str | None, flag("--hub-model", "NAME", "Your model's name at the hub.", HUB)] = None
    reference_date: Annotated[str | None, flag("--reference-date", "DATE", "The round's date.", HUB)] = None
    targets: Annotated[Many, flag("--target", "STREAM=TARGET", "Such as 'cases=wk inc flu hosp'. Repeat it.", HUB)] = (
        None
    )
    location: Annotated[
        str | None, flag("--location", "CODE", "The hub's code for the place, or for the regions' total.", HUB)
    ] = None
    horizons: Annotated[Many, flag("--horizons", "LIST", "Such as 0,1,2,3; by default all there are.", HUB)] = None
    horizon_zero: Annotated[
        str | None, flag("--horizon-zero", "DATE", "The last day of horizon 0, if not the round's date.", HUB)
    ] = None
    tasks: Annotated[Path | None, flag("--tasks", "FILE", "The hub's tasks.json, to validate against.", HUB)] = None
    columns: Annotated[Many, flag("--hub-column", "NAME=VALUE", "A further column of the hub.", HUB)] = None
    season: Annotated[str | None, flag("--season", "FIRST,LAST", "The ends of a peak's first and last week.", HUB)] = (
        None
    )
    no_samples: Annotated[bool, flag("--no-samples", None, "Leave out samples, where the hub takes them.", HUB)] = False

    def settings(self, out: Path | None, is_pooled: bool = False) -> dict[str, Any]:
        """Those of `to_hub`, or none where no file is asked for."""
        if not any(vars(self).values()):
            return {}
        needed = {name: getattr(self, name) for name in ("team", "model", "reference_date", "targets")}
        needed |= {} if is_pooled else {"location": self.location}
        if missing := [f"`{name}`" for name, value in (needed | {"out": out}).items() if not value]:
            raise BayesEpiError(f"A hub's file also needs {', '.join(missing)}.")
        targets: dict[str, list[str]] = {}
        for stream, target in (values.pair(text, "--target", "'cases=wk inc flu hosp'") for text in self.targets or ()):
            targets.setdefault(stream, []).append(target)
        return {name: value for name, value in vars(self).items() if name not in ("no_samples", "location")} | {
            "total" if is_pooled else "location": self.location,
            "targets": targets,
            "season": self.season and values.items(self.season),
            "samples": not self.no_samples,
            "horizons": list(map(values.number_or_text, values.all_items(self.horizons))) or None,
            "columns": values.pairs(self.columns, "--hub-column", "age_group=65+"),
        }


@dataclass
class RegionsHub(Hub):
    """For the commands that estimate, in which --season is that of a parameter."""

    season: Annotated[
        str | None, flag("--peak-season", "FIRST,LAST", "The ends of a peak's first and last week.", HUB)
    ] = None

    def writer(self, out: Path, is_pooled: bool, days: int) -> Callable[[Any], None] | None:
        """What writes the file from the result, if one is asked for. Its forecast reaches the round's last horizon."""
        if any(vars(self).values()) and not is_pooled:
            raise BayesEpiError("A hub's file needs `by` and `pooled` here. For one place, use `bayesepi forecast`.")
        with _own_flags():
            if not (settings := self.settings(out, is_pooled)):
                return None
        from bayesepi.api.facade import internal
        from bayesepi.util.dates import as_date

        date = as_date(settings["horizon_zero"] or settings["reference_date"], "--reference-date")
        weeks = max([USUAL_HORIZONS, *(one for one in settings["horizons"] or () if isinstance(one, int))])

        def write(result: Any) -> None:
            last = max(one.problem.fitted_data.last_date for one in internal(result).members.values())
            with _own_flags():
                terminal.tell(f"Wrote {result.to_hub(out, days=max(days, (date - last).days + 7 * weeks), **settings)}")

        return write


@contextmanager
def _own_flags() -> Iterator[None]:
    try:
        yield
    except BayesEpiError as error:
        raise BayesEpiError(re.sub(r"`(\w+)`", lambda name: OWN_FLAGS.get(name[1], name[0]), str(error))) from None
