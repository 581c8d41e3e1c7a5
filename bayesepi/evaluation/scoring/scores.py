"""Proper scores of forecasts, and their summaries. Lower is better for every score."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import BayesEpiError, suggest

WIS_PARTS = ("dispersion", "underprediction", "overprediction")
SCALES = {"wis": "relative_wis", "wis_log": "relative_wis_log"}
AVERAGED = (
    *("wis", *WIS_PARTS),
    *("wis_log", *(f"{part}_log" for part in WIS_PARTS)),
    *("crps", "coverage_50", "coverage_95"),
)


def log_scale(values: ArrayLike) -> FloatArray:
    """log(x + 1). A negative value, which only a revision makes, counts as 0."""
    return np.log1p(np.maximum(np.asarray(values, dtype=np.float64), 0))


def weighted_interval_score(observed: FloatArray, quantiles: FloatArray, levels: FloatArray) -> dict[str, FloatArray]:
    """WIS and its three parts, for a row of `quantiles` to each observation. The levels are symmetric about 0.5."""
    import scoringrules

    def score(outcome: FloatArray) -> FloatArray:
        return 2 * scoringrules.quantile_score(outcome[:, None], quantiles, levels).mean(axis=1)

    median = quantiles[:, len(levels) // 2]
    # An outcome at the median lies inside every interval, so it is charged for their widths alone.
    wis, dispersion = score(observed), score(median)
    miss = np.maximum(wis - dispersion, 0)
    parts = dispersion, np.where(observed > median, miss, 0), np.where(observed < median, miss, 0)
    return {"wis": wis, **dict(zip(WIS_PARTS, parts, strict=True))}


def crps(observed: ArrayLike, draws: ArrayLike) -> FloatArray:
    """The continuous ranked probability score of the draws' own distribution; a row of draws to each observation."""
    import scoringrules

    return scoringrules.crps_ensemble(np.asarray(observed, float), np.asarray(draws, float))


def inside(observed: FloatArray, quantiles: FloatArray, levels: FloatArray, mass: float) -> FloatArray:
    """1 where the central interval of this mass holds the observation, ends included; NaN without its levels."""
    lower, upper = (np.flatnonzero(np.isclose(levels, 0.5 + side * mass / 2)) for side in (-1, 1))
    if not len(lower):
        return np.full(len(observed), np.nan)
    return ((quantiles[:, lower[0]] <= observed) & (observed <= quantiles[:, upper[0]])).astype(np.float64)


def score_arrays(observed: ArrayLike, quantiles: ArrayLike, levels: ArrayLike) -> pd.DataFrame:
    """Every score that quantiles allow, a row for each observation."""
    y, q, tau = (np.asarray(given, dtype=np.float64) for given in (observed, quantiles, levels))
    if len(tau) % 2 == 0 or not np.allclose(tau + tau[::-1], 1) or tau[0] <= 0 or (np.diff(tau) <= 0).any():
        raise BayesEpiError(
            f"The levels {tau.tolist()} do not form central intervals. Give 0.5 and pairs such as 0.025 and 0.975."
        )
    if not (np.isfinite(y).all() and np.isfinite(q).all()):
        raise BayesEpiError("A quantile or an observation is missing or infinite. Give every forecast all the levels.")
    if (np.diff(q, axis=1) < 0).any():
        raise BayesEpiError(
            "A forecast's values fall as the level rises, so they are not quantiles. Check their order."
        )
    logged = weighted_interval_score(log_scale(y), log_scale(q), tau)
    return pd.DataFrame(
        {
            "observed": y,
            "median": q[:, len(tau) // 2],
            **weighted_interval_score(y, q, tau),
            **{f"{name}_log": values for name, values in logged.items()},
            "coverage_50": inside(y, q, tau, 0.5),
            "coverage_95": inside(y, q, tau, 0.95),
        }
    )


def by_level(table: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """A long table of quantiles made wide: indexed by `keys` and `observed`, with a column for each level."""
    for column in (*keys, "observed", "quantile", "value"):
        if column not in table:
            raise BayesEpiError(f"The forecasts have no column {column!r}. {suggest(column, table.columns)}")
    if (twice := table.duplicated([*keys, "quantile"])).any():
        first = table.loc[twice, [*keys, "quantile"]].iloc[0].to_dict()
        raise BayesEpiError(f"The forecasts give {first} twice. Add the column that tells them apart.")
    return table.pivot(index=[*keys, "observed"], columns="quantile", values="value")


def score_quantiles(table: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Score a long table with the columns `quantile, value, observed`, in which `keys` tell the forecasts apart."""
    wide = by_level(table, keys)
    labels = wide.index.to_frame(index=False)
    return labels[list(keys)].join(score_arrays(labels["observed"], wide, wide.columns))


def calibration(table: pd.DataFrame, keys: Sequence[str], by: Sequence[str]) -> pd.DataFrame:
    """For each central interval of a long table of quantiles, the share of observations that it held."""
    wide = by_level(table, keys)
    labels, levels = wide.index.to_frame(index=False), wide.columns.to_numpy(np.float64)
    observed = labels["observed"].to_numpy(np.float64)
    held = pd.concat(
        labels[list(by)].assign(interval=mass, coverage=inside(observed, wide.to_numpy(np.float64), levels, mass))
        for mass in np.round(1 - 2 * levels[levels < 0.5], 10)
    )
    return held.groupby([*by, "interval"])["coverage"].agg(coverage="mean", forecasts="size").reset_index()


def summarise(scores: pd.DataFrame, by: Sequence[str], *, keys: Sequence[str], baseline: str) -> pd.DataFrame:
    """Mean scores, the median's RMSE, and relative WIS, for each model and each group of `by`.

    Relative WIS is a model's summed WIS over the `baseline` model's, on the forecasts that both made; `keys` say
    which forecasts are the same.
    """
    groups = list(dict.fromkeys(["model", *by]))
    reference = scores.loc[scores["model"] == baseline, [*keys, *SCALES]]
    paired = scores.merge(reference, on=list(keys), how="left", suffixes=("", "_baseline"), validate="many_to_one")
    paired["squared_error"] = (paired["median"] - paired["observed"]) ** 2
    grouped = paired.groupby(groups)
    shared = paired.dropna(subset="wis_baseline").groupby(groups)
    summary = grouped.size().to_frame("forecasts")
    for score, relative in SCALES.items():
        summary[relative] = shared[score].sum() / shared[f"{score}_baseline"].sum()
    summary["rmse"] = np.sqrt(grouped["squared_error"].mean())
    return summary.join(grouped[[name for name in AVERAGED if name in paired]].mean())
