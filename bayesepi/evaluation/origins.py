"""One forecast from one origin, made from nothing that came later."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.dates import DAY, as_date, iso
from bayesepi.errors import BayesEpiError
from bayesepi.evaluation.engines import run_engine
from bayesepi.evaluation.targets import Target, quantile_table
from bayesepi.model.vocabulary import Periods, check_reporting, check_spec
from bayesepi.observations.observations import Observations


def forecast_at_origin(
    engine: str, known: Observations, arguments: Mapping[str, Any], days: int, targets: Sequence[Target], seed: int
) -> pd.DataFrame:
    """Quantiles of the targets that the model has, with `ok` and `warnings` in `attrs`. The engine sees no target."""
    result = run_engine(engine, known, without_later_periods(arguments, known), seed)
    forecast = result.forecast(days)
    paths = {str(stream): np.asarray(draws.transpose("draw", "date")) for stream, draws in forecast.draws.items()}
    if not (shared := [target for target in targets if target.stream in paths]):
        raise BayesEpiError(f"The model forecasts {', '.join(paths)}, none of which is scored. Check `streams`.")
    forecasts = []
    for target in shared:
        first, last = ((day - known.last_date).days for day in (target.start - DAY, target.end))
        draws = target.so_far + paths[target.stream][:, max(first, 0) : last].sum(axis=1, dtype=np.float64)
        if not np.isfinite(draws).all():
            raise BayesEpiError(f"The forecast of {target.stream} is not finite on {iso(target.end)}.")
        forecasts.append((target, draws))
    table = quantile_table(forecasts)
    table.attrs = {"ok": bool(forecast.ok), "warnings": list(forecast.warnings)}
    return table


def without_later_periods(arguments: Mapping[str, Any], known: Observations) -> dict[str, Any]:
    """The arguments without the changes that lie past the data: nobody knew of them, and nothing informs them."""
    start = known.first_date if arguments.get("origin") is None else as_date(arguments["origin"], "origin")

    def cut(spec: Any, place: str) -> Any:
        if spec is None or not isinstance(spec := check_spec(spec, place), Periods):
            return spec
        dates = [start + date * DAY if isinstance(date, int) else pd.Timestamp(date) for date in spec.dates]
        kept = sum(date <= known.last_date for date in dates)
        if isinstance(spec.prior, tuple):
            return Periods(spec.dates[:kept], spec.prior[: kept + 1]) if kept else spec.prior[0]
        return Periods(spec.dates[:kept], spec.prior) if kept else spec.prior

    result = dict(arguments)
    own = {name: spec for name, spec in arguments["model"].params.items() if isinstance(spec, Periods)}
    if isinstance(given := arguments.get("params") or {}, Mapping) and (own or given):
        params = {name: cut(spec, name) for name, spec in own.items()}
        params |= {name: kept for name, spec in given.items() if (kept := cut(spec, name)) is not None}
        result["params"] = params
    if isinstance(arguments.get("observe"), Mapping):
        reports = {stream: check_reporting(one, stream) for stream, one in arguments["observe"].items()}
        result["observe"] = {
            stream: replace(one, **{name: cut(getattr(one, name), name) for name in ("dispersion", "sd", "fraction")})
            for stream, one in reports.items()
        }
    return result
