"""One nowcast from data to files, as a study file or a command states it."""

from dataclasses import dataclass
from pathlib import Path

from bayesepi.api.nowcasts import Nowcast, nowcast
from bayesepi.observations.observations import Observations
from bayesepi.studies.analysis import REPORT
from bayesepi.studies.sources import Regions
from bayesepi.util.phrases import Tell

SAVED = "nowcast.nc"


@dataclass(frozen=True)
class NowcastStudy:
    """`file` is where the data came from."""

    data: Observations | Regions
    file: Path | str
    max_delay: int | None
    seed: int | None
    title: str | None = None

    def carry_out(self, out: Path, tell: Tell) -> tuple[Nowcast, Path]:
        """Nowcast, save and report."""
        tell("Learning the reporting delay ...")
        made = nowcast(self.data, self.max_delay, self.seed)
        made.save(out / SAVED)
        tell("Scoring earlier nowcasts, and writing the report ...")
        return made, made.report(out / REPORT, title=self.title)
