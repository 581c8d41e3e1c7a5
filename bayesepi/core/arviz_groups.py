"""A fit's ArviZ groups, from its draws and their expected observations."""

import warnings
from collections.abc import Callable
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from bayesepi.problem.labels import SAMPLE, as_dataset, observation_dates, observed_columns
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.observation_model.slow_noise import replicates
from bayesepi.problem.problem import Problem
from bayesepi.util.arrays import FloatArray

PRIOR_DRAWS = 1000


def data_groups(problem: Problem) -> dict[str, xr.Dataset]:
    """`observed_data`, with NaN for a censored value, and `constant_data` if there are ranges or denominators."""
    observed, constant = dict[str, xr.DataArray](), dict[str, xr.DataArray]()
    for obs in problem.observation_models:
        dates, columns = observation_dates(problem, obs), observed_columns(obs)
        observed[obs.stream] = xr.DataArray(columns.pop("observed"), dates)
        constant |= {f"{obs.stream}_{name}": xr.DataArray(values, dates) for name, values in columns.items()}
    groups = {"observed_data": with_whole_counts(problem, xr.Dataset(observed))}
    return groups | ({"constant_data": xr.Dataset(constant)} if constant else {})


def _by_observation(
    problem: Problem,
    vectors: FloatArray,
    means: FloatArray,
    function: Callable[[ObservationModel, FloatArray, FloatArray], FloatArray],
) -> xr.Dataset:
    """`function(obs, vectors, means)` for each stream, by chain, draw and date.

    `vectors` is chain by draw by index, and `means` has a row of expected observations for each of them.
    """
    flat = vectors.reshape(-1, vectors.shape[2])
    variables = {}
    for obs, part in problem.observation_slices:
        dates = observation_dates(problem, obs)
        with np.errstate(all="ignore"):
            values = function(obs, flat, means[:, part])
        variables[obs.stream] = xr.DataArray(values.reshape(*vectors.shape[:2], -1), dates, (*SAMPLE, *dates))
    return xr.Dataset(variables, {name: np.arange(size) for name, size in zip(SAMPLE, vectors.shape, strict=False)})


def log_likelihood_group(problem: Problem, vectors: FloatArray, means: FloatArray) -> xr.Dataset:
    """log p(y_i | the vector and the earlier observations), with all its constants, for each draw and observation."""

    def function(obs: ObservationModel, flat: FloatArray, own: FloatArray) -> FloatArray:
        return obs.log_likelihood(problem.noise(obs, flat), own, problem.noise_scales(obs, flat))

    return _by_observation(problem, vectors, means, function)


def predictive_group(problem: Problem, vectors: FloatArray, means: FloatArray, rng: np.random.Generator) -> xr.Dataset:
    """One replicate of the data for each vector."""

    def function(obs: ObservationModel, flat: FloatArray, curves: FloatArray) -> FloatArray:
        noise, scales = problem.noise(obs, flat), problem.noise_scales(obs, flat)
        if obs.slow_noise:
            return replicates(obs, noise, curves, scales, flat[:, problem.layout[obs.gain_name].indices], rng)
        return noise.draw(curves, scales, rng)

    return _by_observation(problem, vectors, means, function)


def log_prior(problem: Problem, vectors: FloatArray) -> xr.Dataset:
    """Each unknown's log prior density on its own scale, with all its constants. They add up to the joint one."""
    densities = {block.name: block.process.log_prior(block, vectors) for block in problem.layout.unknown}
    labels = {block.name: block.process.labels(block) for block in problem.layout.unknown}
    return as_dataset({name: (own, labels[name]) for name, own in densities.items() if own is not None}, vectors.shape)


def draws_from_prior(problem: Problem, rng: np.random.Generator) -> FloatArray:
    """A fit gives no weight to initial sizes that pass the population, so those are drawn again, up to 20 times."""
    vectors = problem.layout.fill(problem.population, PRIOR_DRAWS, rng)
    for _ in range(20):
        if not (over := problem.initial_states(vectors)[:, 0] < 0).any():
            break
        vectors[over] = problem.layout.fill(problem.population, int(over.sum()), rng)
    return vectors


def with_whole_counts(problem: Problem, group: xr.Dataset) -> xr.Dataset:
    """Counts as integers, by which ArviZ knows that they are discrete. Fractions that a repair has left stay floats."""
    counts = {obs.stream: group[obs.stream] for obs in problem.observation_models if obs.likelihood.is_count}
    whole = {name: own for name, own in counts.items() if ((own == own.round()) & (abs(own) < 2**63)).all()}
    return group.assign({name: own.astype(np.int64) for name, own in whole.items()})


def for_arviz(tree: xr.DataTree) -> Any:
    """A copy, as an `InferenceData` if ArviZ is from before its version 1."""
    tree = tree.copy(deep=True)
    if int(metadata.version("arviz").partition(".")[0]) >= 1:
        return tree
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # it announces its successor
        import arviz
    return arviz.InferenceData(attrs=tree.attrs, **{name: node.to_dataset() for name, node in tree.children.items()})
