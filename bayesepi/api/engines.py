"""The table of engines, each with its row of the table of defaults."""

from typing import Any

from bayesepi.api.defaults import DEFAULT_MODEL, DEFAULTS, LONG_SERIES, SEASONAL
from bayesepi.core.engine import Engine
from bayesepi.filtering.kalman.engine import FilterEngine
from bayesepi.inference.engine import NutsEngine
from bayesepi.nonlinear_least_squares.engine import LeastSquaresEngine
from bayesepi.util.errors import BayesEpiError, suggest

ENGINES: dict[str, Engine[Any]] = {
    "filter": FilterEngine(DEFAULTS["filter"], DEFAULT_MODEL, seasonal=SEASONAL),
    "nuts": NutsEngine(DEFAULTS["nuts"], long_series=LONG_SERIES),
    "least_squares": LeastSquaresEngine(DEFAULTS["least_squares"]),
}


def engine_named(name: object) -> Engine[Any]:
    if not isinstance(name, str) or name not in ENGINES:
        raise BayesEpiError(f"There is no engine {name!r}. {suggest(name, ENGINES)}")
    return ENGINES[name]
