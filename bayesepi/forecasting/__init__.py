"""Scenarios, simulation, and the `Forecast` that every engine returns."""
