"""Leave-one-date-out cross-validation over the observations that several fits share."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.core.result import HasDraws
from bayesepi.problem.labels import SAMPLE
from bayesepi.util.progress import step

COLUMNS = ["elpd", "se", "elpd_diff", "dse", "p_loo", "pareto_k_max", "pareto_k_high", "dates"]
LEAST_DRAWS = 100


def shared_streams(fits: Mapping[str, HasDraws]) -> tuple[list[str], list[str]]:
    """The streams whose likelihoods are of the very same observations in every fit, and notes on the others."""
    forms: dict[str, list[tuple[Any, ...]]] = {}
    for fit in fits.values():
        for obs in fit.problem.observation_models:
            dates = tuple(fit.problem.dates(np.append(obs.first, obs.last)))
            # A probability and a density have different units, so their logarithms do not compare.
            form = (dates, tuple(obs.value), obs.is_level, obs.likelihood.is_count, np.nan_to_num(obs.cells).tobytes())
            forms.setdefault(obs.stream, []).append(form)
    everywhere = [stream for stream, found in forms.items() if len(found) == len(fits)]
    shared = [stream for stream in everywhere if len(set(forms[stream])) == 1]
    notes = (
        [f"LOO covers {', '.join(shared)}, summed by date."] if shared else ["There is no LOO: no stream is shared."]
    )
    if unlike := [stream for stream in everywhere if stream not in shared]:
        notes.append(
            f"LOO leaves out {', '.join(unlike)}: the fits differ in its dates or values, or in whether it is a count."
        )
    return shared, notes


def by_date(fit: HasDraws, streams: list[str]) -> xr.DataArray:
    """The log likelihood by chain, draw and date. The streams of one date are left out together."""
    parts = [fit.inference_data()["log_likelihood"][stream].rename({f"{stream}_date": "date"}) for stream in streams]
    return xr.concat(xr.align(*parts, join="outer", fill_value=0.0), "stream").sum("stream").transpose(*SAMPLE, "date")


@step("Cross-validating")
def cross_validate(fits: Mapping[str, HasDraws], streams: list[str]) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The table, best first; Pareto k by date; and a caution for each fit with a k that is too high."""
    import arviz_stats

    rows, pointwise, shapes, cautions = {}, {}, {}, []
    for name, fit in fits.items():
        likelihood = by_date(fit, streams)
        tree = xr.DataTree.from_dict({"log_likelihood": xr.Dataset({"shared": likelihood})})
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            loo = arviz_stats.loo(tree, pointwise=True, reff=_efficiency(likelihood))
        pointwise[name], shapes[name] = loo.elpd_i.to_numpy(), loo.pareto_k.to_series()
        high = int((~(shapes[name] <= loo.good_k)).sum())
        rows[name] = {"elpd": loo.elpd, "se": loo.se, "p_loo": loo.p, "pareto_k_max": shapes[name].max()}
        rows[name] |= {"pareto_k_high": high, "dates": len(shapes[name])}
        if high:
            cautions.append(
                f"{name}: Pareto k is above {loo.good_k:.2g} on {high} of {len(shapes[name])} dates, so its LOO is "
                "too hopeful. Judge by a hold-out or a backtest."
            )
    best = pointwise[max(rows, key=lambda name: rows[name]["elpd"])]
    for name, values in pointwise.items():
        rows[name] |= {"elpd_diff": (values - best).sum(), "dse": np.sqrt(len(best) * np.var(values - best))}
    table = pd.DataFrame.from_dict(rows, orient="index")[COLUMNS].sort_values("elpd", ascending=False)
    return table.rename_axis("model"), pd.DataFrame(shapes), cautions


def _efficiency(likelihood: xr.DataArray) -> float:
    """Effective draws as a share of all draws, which sets how much of the weights' tail is smoothed."""
    from arviz_stats.base import array_stats

    total = likelihood.sum("date").to_numpy()
    share = float(array_stats.ess(total, chain_axis=0, draw_axis=1, method="mean")) / total.size
    return float(np.clip(np.nan_to_num(share, nan=1.0), 0.05, 1))
