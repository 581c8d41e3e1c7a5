"""Which nowcasts a backtest makes, and how their outcomes join those of its forecasts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayesepi.evaluation.backtesting.nowcasts import (
    NowcastScoring,
    nowcast_origins,
    nowcasts_at_origin,
    release_dates,
    settling_days,
    uncorrected,
)
from bayesepi.evaluation.backtesting.track_record import BASELINE
from bayesepi.nowcasting.result import NOWCAST
from bayesepi.observations.observations import Observations, has_releases
from bayesepi.parallel.tasks import Failure, Task
from bayesepi.util.dates import DAY, iso
from bayesepi.util.errors import DataError, whole_number


@dataclass
class NowcastPlan:
    """`settling` is the delay after which a count is final enough for a forecast to be scored against it."""

    scoring: NowcastScoring
    settling: int
    releases: pd.DatetimeIndex
    # By origin and region: the data as known then, and what their counts became.
    calls: dict[pd.Timestamp, dict[str, tuple[Observations, dict[str, pd.Series]]]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        regions: Mapping[str, Observations],
        max_delay: int | None,
        days: int,
        week_end: Callable[[Observations], int | None],
        streams: Sequence[str] | None,
        is_required: bool,
    ) -> "NowcastPlan | None":
        """None if the data have no releases."""
        if not len(releases := release_dates(regions.values())):
            if is_required or max_delay is not None:
                raise DataError("Nowcasts need report dates or releases. Read the data with `reported` or `as_of`.")
            return None
        settling = settling_days(regions.values())
        delay = settling if max_delay is None else whole_number(max_delay, "`max_delay`, in days,")
        return cls(NowcastScoring(delay, days, week_end(next(iter(regions.values()))), streams), settling, releases)

    def default_origins(self, count: int, ahead: int) -> list[pd.Timestamp]:
        """Weekly releases, early enough for their nowcasts, and for forecasts `ahead` by so many days, to be scored."""
        wait = max(self.scoring.max_delay, self.settling + ahead)
        if not (origins := nowcast_origins(self.releases, self.releases[-1] - wait * DAY, count)):
            raise DataError(
                f"The releases run from {iso(self.releases[0])} to {iso(self.releases[-1])}, which leaves no origin "
                f"with enough before it and {wait} days after it. Give `origins`, or lower `days` or `max_delay`."
            )
        return origins

    def add(self, region: str, origin: pd.Timestamp, truth: Observations, known: Observations) -> None:
        if has_releases(known):
            self.calls.setdefault(origin, {})[region] = known, self.scoring.outcomes(truth, origin)

    def tasks(self, is_pooled: bool) -> dict[tuple[str, ...], Task]:
        tasks: dict[tuple[str, ...], Task] = {}
        for origin, calls in self.calls.items():
            for names in [list(calls)] if is_pooled else ([name] for name in calls):
                known, outcomes = ({name: calls[name][part] for name in names} for part in (0, 1))
                if any(outcomes.values()):
                    arguments = {"known": known, "outcomes": outcomes, "scoring": self.scoring, "origin": origin}
                    tasks[(NOWCAST, "" if is_pooled else names[0], iso(origin))] = Task(nowcasts_at_origin, arguments)
        return tasks

    def take_apart(
        self,
        tasks: Mapping[tuple[str, ...], Task],
        results: dict[Any, pd.DataFrame],
        failures: dict[Any, Failure],
        baselines: dict[Any, pd.DataFrame],
    ) -> None:
        """Replace each task's outcome by one for each of its regions, and add the uncorrected counts to `baselines`."""
        for name, task in tasks.items():
            table, why = results.pop(name, None), failures.pop(name, None)
            for region in task.arguments["known"]:
                outcome = {} if table is None else table.attrs["regions"].get(region, {})
                if why or "failed" in outcome:
                    failures[NOWCAST, region, name[-1]] = why or Failure("failed", outcome["failed"])
                elif outcome and table is not None:
                    own, key = pd.DataFrame(dict(table[table["region"] == region])), (BASELINE, region, name[-1])
                    baselines[key] = pd.concat([uncorrected(own), *([baselines[key]] if key in baselines else [])])
                    own.attrs, results[NOWCAST, region, name[-1]] = outcome, own
