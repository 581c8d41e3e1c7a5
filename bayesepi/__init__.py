"""Bayesian inference, Rt and forecasts for compartmental epidemic models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesepi import datasets as datasets
    from bayesepi import filtering as filtering
    from bayesepi.errors import BayesEpiError as BayesEpiError
    from bayesepi.evaluation.backtests import backtest as backtest
    from bayesepi.evaluation.batches import batch as batch
    from bayesepi.evaluation.calibration import sbc as sbc
    from bayesepi.evaluation.comparison import compare as compare
    from bayesepi.evaluation.hub import to_hub as to_hub
    from bayesepi.evaluation.recovery import recover as recover
    from bayesepi.filtering.estimate import estimate_rt as estimate_rt
    from bayesepi.filtering.result import RtEstimate as RtEstimate
    from bayesepi.forecasting.forecast import Forecast as Forecast
    from bayesepi.forecasting.scenario import Scenario as Scenario
    from bayesepi.forecasting.simulation import simulate as simulate
    from bayesepi.forecasting.simulation import simulate_prior as simulate_prior
    from bayesepi.forecasting.simulation import sweep as sweep
    from bayesepi.identifiability.structural import identify as identify
    from bayesepi.inference.fitting import fit as fit
    from bayesepi.inference.least_squares import least_squares as least_squares
    from bayesepi.inference.pymc_model import build as build
    from bayesepi.inference.result import Fit as Fit
    from bayesepi.loading import load as load
    from bayesepi.model.model import Model as Model
    from bayesepi.model.vocabulary import Periods as Periods
    from bayesepi.model.vocabulary import RandomWalk as RandomWalk
    from bayesepi.model.vocabulary import Reporting as Reporting
    from bayesepi.observations.observations import Observations as Observations
    from bayesepi.observations.reader import read as read
    from bayesepi.reporting.forecasts import plot_forecasts as plot_forecasts

__version__ = "0.1.0"

# Names load on first use, so that importing the package costs nothing.
_HOMES = {
    "BayesEpiError": "errors",
    "Fit": "inference.result",
    "Forecast": "forecasting.forecast",
    "Model": "model.model",
    "Observations": "observations.observations",
    "Periods": "model.vocabulary",
    "RandomWalk": "model.vocabulary",
    "Reporting": "model.vocabulary",
    "RtEstimate": "filtering.result",
    "Scenario": "forecasting.scenario",
    "backtest": "evaluation.backtests",
    "batch": "evaluation.batches",
    "build": "inference.pymc_model",
    "compare": "evaluation.comparison",
    "estimate_rt": "filtering.estimate",
    "fit": "inference.fitting",
    "identify": "identifiability.structural",
    "least_squares": "inference.least_squares",
    "load": "loading",
    "plot_forecasts": "reporting.forecasts",
    "read": "observations.reader",
    "recover": "evaluation.recovery",
    "sbc": "evaluation.calibration",
    "simulate": "forecasting.simulation",
    "simulate_prior": "forecasting.simulation",
    "sweep": "forecasting.simulation",
    "to_hub": "evaluation.hub",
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
