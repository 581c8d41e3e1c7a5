"""The table of engines, each with its row of the table of defaults."""

from collections.abc import Mapping
from typing import Any

from bayesepi.api.defaults import DEFAULT_MODEL, DEFAULTS, LONG_SERIES, LONG_STOCHASTIC_SERIES, SEASONAL
from bayesepi.core.engine import Engine
from bayesepi.filtering.kalman.engine import FilterEngine
from bayesepi.inference.engine import NutsEngine
from bayesepi.nonlinear_least_squares.engine import LeastSquaresEngine
from bayesepi.particles.engine import ParticleEngine
from bayesepi.particles.filter import check_particles
from bayesepi.solver.stochastic_paths import check_steps
from bayesepi.util.errors import BayesEpiError, suggest

ENGINES: dict[str, Engine[Any]] = {
    "filter": FilterEngine(DEFAULTS["filter"], DEFAULT_MODEL, seasonal=SEASONAL),
    "nuts": NutsEngine(DEFAULTS["nuts"], long_series=LONG_SERIES),
    "least_squares": LeastSquaresEngine(DEFAULTS["least_squares"]),
}
ENGINES["particles"] = ParticleEngine(DEFAULTS["particles"], ode=ENGINES["nuts"], long_series=LONG_STOCHASTIC_SERIES)


def engine_named(name: object) -> Engine[Any]:
    if not isinstance(name, str) or name not in ENGINES:
        raise BayesEpiError(f"There is no engine {name!r}. {suggest(name, ENGINES)}")
    return ENGINES[name]


def with_chance(engine: Engine[Any], arguments: Mapping[str, Any]) -> tuple[Engine[Any], dict[str, Any]]:
    """The engine that `stochastic` asks for in place of this one, and the other arguments."""
    given, particles = dict(arguments), ENGINES["particles"]
    stochastic = given.pop("stochastic", engine is particles)
    check_steps(stochastic, given.get("steps_per_day"))
    check_particles(stochastic, given.get("particles"))
    if stochastic and engine.description.verb != particles.description.verb:
        raise engine.description.refusal("be `stochastic`", "Use be.fit, or leave that out.")
    if stochastic and given.get("target_accept") is not None:
        raise BayesEpiError("`target_accept` is for NUTS. A stochastic fit tunes its own proposal, so leave it out.")
    idle = ("target_accept",) if stochastic else ("steps_per_day", "particles")
    chosen = particles if stochastic else ENGINES["nuts"] if engine is particles else engine
    return chosen, {name: value for name, value in given.items() if name not in idle}
