"""Bayesian inference, Rt and forecasts for compartmental epidemic models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that importing the package costs nothing.
_HOMES = {
    "BayesEpiError": "errors",
    "Forecast": "forecasting.forecast",
    "Model": "model.model",
    "Observations": "observations.observations",
    "Periods": "model.vocabulary",
    "RandomWalk": "model.vocabulary",
    "Reporting": "model.vocabulary",
    "backtest": "evaluation.backtests",
    "batch": "evaluation.batches",
    "estimate_rt": "filtering.estimate",
    "identify": "identifiability.structural",
    "RtEstimate": "filtering.result",
    "Scenario": "forecasting.scenario",
    "Fit": "inference.result",
    "build": "inference.pymc_model",
    "fit": "inference.fitting",
    "least_squares": "inference.least_squares",
    "compare": "evaluation.comparison",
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

__all__ = [*_HOMES, *_SUBPACKAGES]  # noqa: PLE0604


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
