"""Bayesian inference, Rt and forecasts for compartmental epidemic models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesepi.util.version import __version__ as __version__

if TYPE_CHECKING:
    from bayesepi import datasets as datasets
    from bayesepi import filtering as filtering
    from bayesepi.api.backtests import backtest as backtest
    from bayesepi.api.batches import batch as batch
    from bayesepi.api.calibration import recover as recover
    from bayesepi.api.calibration import sbc as sbc
    from bayesepi.api.comparison import compare as compare
    from bayesepi.api.estimating import estimate_rt as estimate_rt
    from bayesepi.api.fit import Fit as Fit
    from bayesepi.api.forecast import Forecast as Forecast
    from bayesepi.api.forecast import to_hub as to_hub
    from bayesepi.api.identifiability import identify as identify
    from bayesepi.api.least_squares import least_squares as least_squares
    from bayesepi.api.likelihood import log_likelihood as log_likelihood
    from bayesepi.api.loading import load as load
    from bayesepi.api.model import Model as Model
    from bayesepi.api.nowcasts import nowcast as nowcast
    from bayesepi.api.overlays import plot_forecasts as plot_forecasts
    from bayesepi.api.pymc_models import build as build
    from bayesepi.api.pymc_models import sample as sample
    from bayesepi.api.rt import RtEstimate as RtEstimate
    from bayesepi.api.sampling import fit as fit
    from bayesepi.api.simulation import simulate as simulate
    from bayesepi.api.simulation import simulate_prior as simulate_prior
    from bayesepi.api.simulation import sweep as sweep
    from bayesepi.forecasting.scenario import Scenario as Scenario
    from bayesepi.observations.observations import Observations as Observations
    from bayesepi.observations.reading.reader import read as read
    from bayesepi.problem.observation_model.reporting import Reporting as Reporting
    from bayesepi.problem.processes.across_regions import Pooled as Pooled
    from bayesepi.problem.processes.across_regions import Shared as Shared
    from bayesepi.problem.processes.change_points import ChangePoints as ChangePoints
    from bayesepi.problem.processes.known_input import Input as Input
    from bayesepi.problem.processes.periods import Periods as Periods
    from bayesepi.problem.processes.random_walk import RandomWalk as RandomWalk
    from bayesepi.problem.processes.regression import Regression as Regression
    from bayesepi.problem.processes.seasonal import Seasonal as Seasonal
    from bayesepi.problem.processes.spline import Spline as Spline
    from bayesepi.util.errors import BayesEpiError as BayesEpiError

# Names load on first use, so that importing the package costs nothing.
_HOMES = {
    "BayesEpiError": "util.errors",
    "ChangePoints": "problem.processes.change_points",
    "Fit": "api.fit",
    "Forecast": "api.forecast",
    "Input": "problem.processes.known_input",
    "Model": "api.model",
    "Observations": "observations.observations",
    "Periods": "problem.processes.periods",
    "Pooled": "problem.processes.across_regions",
    "RandomWalk": "problem.processes.random_walk",
    "Regression": "problem.processes.regression",
    "Reporting": "problem.observation_model.reporting",
    "RtEstimate": "api.rt",
    "Scenario": "forecasting.scenario",
    "Seasonal": "problem.processes.seasonal",
    "Shared": "problem.processes.across_regions",
    "Spline": "problem.processes.spline",
    "backtest": "api.backtests",
    "batch": "api.batches",
    "build": "api.pymc_models",
    "compare": "api.comparison",
    "estimate_rt": "api.estimating",
    "fit": "api.sampling",
    "identify": "api.identifiability",
    "least_squares": "api.least_squares",
    "load": "api.loading",
    "log_likelihood": "api.likelihood",
    "nowcast": "api.nowcasts",
    "plot_forecasts": "api.overlays",
    "read": "observations.reading.reader",
    "recover": "api.calibration",
    "sample": "api.pymc_models",
    "sbc": "api.calibration",
    "simulate": "api.simulation",
    "simulate_prior": "api.simulation",
    "sweep": "api.simulation",
    "to_hub": "api.forecast",
}
_SUBPACKAGES = ("datasets", "filtering")

__all__ = [*_HOMES, *_SUBPACKAGES]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
