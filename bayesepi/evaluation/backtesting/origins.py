"""One forecast from one origin, made from nothing that came later."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.core.engine import Engine
from bayesepi.evaluation.backtesting.targets import Target, quantile_table
from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.forecasting.projection import latest_counts
from bayesepi.model.values import Spec
from bayesepi.observations.observations import Observations, has_releases
from bayesepi.problem.observation_model.reporting import QUANTITIES, check_reporting
from bayesepi.problem.processes.parsing import parse_process
from bayesepi.problem.regions import TABLES
from bayesepi.util.dates import DAY, as_date, iso
from bayesepi.util.errors import BayesEpiError


def forecast_at_origin(
    engine: Engine[Any],
    known: Observations,
    arguments: Mapping[str, Any],
    days: int,
    targets: Sequence[Target],
    seed: int,
) -> pd.DataFrame:
    """Quantiles of the targets that the model has, with `ok` and `warnings` in `attrs`. The engine sees no target."""
    result = engine.fit(data=known, seed=seed, **as_known(arguments, known))
    return _target_quantiles(result.forecast(days), known, targets)


def pooled_forecasts_at_origin(
    engine: Engine[Any], calls: Mapping[str, Mapping[str, Any]], options: Mapping[str, Any], seed: int
) -> pd.DataFrame:
    """The same for regions that are estimated together, with a `region` column and each one's outcome in `attrs`.

    `calls` holds each region's arguments of `forecast_at_origin`. One without targets only informs the others.
    """
    own = {region: as_known(call["arguments"], call["known"]) for region, call in calls.items()}
    by_region: dict[str, Any] = {
        name: {region: one.get(name) or ({} if name in TABLES else None) for region, one in own.items()}
        for name in engine.settings
    }
    pooled = engine.fit_regions(
        seed=seed, regions={region: call["known"] for region, call in calls.items()}, **options, **by_region
    )
    tables, outcomes = [], {region: {"failed": failure.message} for region, failure in pooled.failures.items()}
    for region, result in pooled.results.items():
        call = calls[region]
        try:
            if call["targets"]:
                tables.append(_target_quantiles(result.forecast(call["days"]), call["known"], call["targets"]))
                tables[-1]["region"], outcomes[region], tables[-1].attrs = region, tables[-1].attrs, {}
        except BayesEpiError as error:
            outcomes[region] = {"failed": str(error)}
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame({"region": []})
    table.attrs = {"regions": outcomes}
    return table


def _target_quantiles(forecast: ForecastDraws, known: Observations, targets: Sequence[Target]) -> pd.DataFrame:
    paths = {str(stream): np.asarray(draws.transpose("draw", "date")) for stream, draws in forecast.draws.items()}
    if not (shared := [target for target in targets if target.stream in paths]):
        raise BayesEpiError(f"The model forecasts {', '.join(paths)}, none of which is scored. Check `streams`.")
    streams = forecast.problem.observation_models if has_releases(known) else ()
    forecasts, late = [], {obs.stream: obs for obs in streams if obs.late}
    for target in shared:
        first, last = ((day - known.last_date).days for day in (target.start - DAY, target.end))
        so_far: Any = target.so_far
        if first < 0 and target.stream in late:
            so_far = latest_counts(forecast.state, late[target.stream])[:, first:].sum(axis=1)
        draws = so_far + paths[target.stream][:, max(first, 0) : last].sum(axis=1, dtype=np.float64)
        if not np.isfinite(draws).all():
            raise BayesEpiError(f"The forecast of {target.stream} is not finite on {iso(target.end)}.")
        forecasts.append((target, target.weight * draws))
    table = quantile_table(forecasts)
    table.attrs = {"ok": bool(forecast.ok), "warnings": list(forecast.warnings)}
    return table


def as_known(arguments: Mapping[str, Any], known: Observations) -> dict[str, Any]:
    """The arguments, with every process cut to what could be known on the last day of the data."""
    start = known.first_date if arguments.get("origin") is None else as_date(arguments["origin"], "origin")

    def cut(spec: Spec | None, place: str) -> Spec:
        return None if spec is None else parse_process(spec, place).until(known.last_date, start)

    result, own = dict(arguments), arguments["model"].params
    if isinstance(given := arguments["model"].respelled(arguments.get("params") or {}, "params"), Mapping):
        params = {name: kept for name, spec in own.items() if (kept := cut(spec, name)) != spec}
        result["params"] = params | {
            name: kept for name, spec in given.items() if (kept := cut(spec, name)) is not None
        }
    if isinstance(arguments.get("observe"), Mapping):
        reports = {stream: check_reporting(one, stream) for stream, one in arguments["observe"].items()}
        result["observe"] = {
            stream: replace(one, **{name: cut(getattr(one, name), name) for name in QUANTITIES})
            for stream, one in reports.items()
        }
    return result
