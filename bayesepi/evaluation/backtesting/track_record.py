"""Forecasts from past origins, and how they scored."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from bayesepi.evaluation.scoring.scores import calibration, score_quantiles, summarise
from bayesepi.util.dates import iso
from bayesepi.util.errors import BayesEpiError, suggest
from bayesepi.util.phrases import counted

BASELINE = "baseline"
FORECAST_KEYS = ["region", "origin", "stream", "horizon", "date"]
KEYS = ["model", *FORECAST_KEYS]
NOT_OK = "not ok"


@dataclass(frozen=True, eq=False, repr=False)
class TrackRecord:
    """The flat baseline appears as the model `baseline`. What `be.backtest` returns is its public face."""

    _table: pd.DataFrame
    fits: pd.DataFrame
    every: str

    @property
    def forecasts(self) -> pd.DataFrame:
        """The quantiles: `model, region, origin, stream, horizon, date, quantile, value, observed, ok`."""
        return self._table[[*KEYS, "quantile", "value", "observed", "ok"]]

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each forecast: WIS and its parts on both scales, CRPS, and whether each interval held."""
        return score_quantiles(self._table, KEYS).merge(self._table[[*KEYS, "crps", "ok"]].drop_duplicates(KEYS))

    @property
    def ok(self) -> bool:
        """Whether every fit that was tried finished and passed its checks."""
        return bool(self.fits["status"].isin(["ok", "skipped"]).all())

    @property
    def warnings(self) -> list[str]:
        """For each model, how many fits were not ok, and the first cause of each kind."""
        totals = self.fits["model"].value_counts()
        lines = []
        for (model, status), fits in self.fits[self.fits["status"] != "ok"].groupby(["model", "status"]):
            first, fate = fits.iloc[0], "scored all the same" if status == NOT_OK else "not scored"
            lines.append(
                f"{model}: {len(fits)} of {counted(totals[model], 'fit')} {status}, {fate}. "
                f"The first is {first['region']} at {iso(first['origin'])}: {first['message']}"
            )
        return lines

    def summary(self, by: str | Sequence[str] = "stream") -> pd.DataFrame:
        """Mean scores, RMSE, coverage and WIS relative to the baseline's, for each model and each group of `by`.

        `by` takes `stream`, `horizon`, `region`, `origin` and `date`. `fits_not_ok` and `fits_failed` count the
        model's fits (within the region or origin, when grouped by those).
        """
        groups = _groups(by)
        table = summarise(self.scores, groups, keys=FORECAST_KEYS, baseline=BASELINE).reset_index()
        per = [name for name in groups if name in self.fits]
        status = self.fits["status"]
        flags = self.fits.assign(fits_not_ok=status == NOT_OK, fits_failed=~status.isin(["ok", NOT_OK, "skipped"]))
        counts = flags.groupby(per, as_index=False)[["fits_not_ok", "fits_failed"]].sum()
        # An outer join keeps in view a model that has no forecast at all.
        table = table.merge(counts, on=per, how="outer")
        whole = ["forecasts", "fits_not_ok", "fits_failed"]
        table[whole] = table[whole].fillna(0).astype(int)
        return table.set_index(groups)

    def calibration(self, by: str | Sequence[str] = "stream") -> pd.DataFrame:
        """For each central `interval`, the share of outcomes that it held. An honest forecast makes the two equal."""
        return calibration(self._table, KEYS, _groups(by))

    def __repr__(self) -> str:
        shown = ["forecasts", "relative_wis", "relative_wis_log", "rmse", "coverage_50", "coverage_95"]
        ahead = self._table["horizon"].max()
        heading = (
            f"Backtest of {counted(self.fits['region'].nunique(), 'region')} at "
            f"{counted(self.fits['origin'].nunique(), 'origin')}"
            + f", up to {counted(ahead, self.every)} ahead"
            * bool(ahead > 0)
        )
        table = self.summary()[shown].to_string(float_format="{:,.2f}".format, na_rep="")
        return "\n".join([heading, table, *(f"Warning: {line}" for line in self.warnings)])


def _groups(by: str | Sequence[str]) -> list[str]:
    names = [by] if isinstance(by, str) else list(by)
    for name in set(names) - set(KEYS):
        raise BayesEpiError(f"Scores cannot be grouped by {name!r}. {suggest(name, FORECAST_KEYS)}")
    return list(dict.fromkeys(["model", *names]))
