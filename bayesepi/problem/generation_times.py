"""The generation time that a model implies, over draws of its parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.model.generation_time import generation_time
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.structure import structure_of
from bayesepi.model.values import resolve
from bayesepi.problem.declaration import ModelLike, Params, get_model, reparametrise, with_params
from bayesepi.problem.transmission import infection_inputs
from bayesepi.util.errors import ModelError
from bayesepi.util.random_streams import random_stream
from bayesepi.util.summaries import interval

PRIOR_DRAWS = 4000
MOST_INFECTED_AT_EACH_DRAW = 24  # compartments over all groups; with more, each draw is slow and they are thinned
POPULATION = 1e6  # the generation time does not depend on it


def generation_time_table(model: CompartmentalModel, values: Mapping[str, Any]) -> pd.DataFrame | None:
    """The rows `mean` and `sd`, with `median, lower, upper` over draws. None if it has no finite value.

    What `values` leaves out is as in a population that is all susceptible.
    """
    structure = structure_of(model.base).require_infections()
    is_susceptible = np.isin(np.arange(len(model.base.compartments)), structure.susceptible)
    sizes = np.kron(is_susceptible * POPULATION / len(structure.susceptible or [0]), model.shares)
    fresh = dict(zip(model.compartments, sizes, strict=True)) | {"N": np.float64(POPULATION), "t": np.float64(0.5)}
    step = max(len(structure.infected) * len(model.shares) // MOST_INFECTED_AT_EACH_DRAW, 1) ** 2 if model.strata else 1
    values = {name: one[::step] if np.ndim(one) else one for name, one in values.items()}
    draws = np.array([np.atleast_1d(one) for one in generation_time(model, fresh | dict(values))])
    if (is_finite := np.isfinite(draws).all(axis=0)).mean() < 0.5:
        return None
    return pd.DataFrame(interval(draws[:, is_finite].T), pd.Index(["mean", "sd"], name="generation_time"))


def prior_generation_time(model: ModelLike, params: Params) -> pd.DataFrame:
    """The table under the priors of each parameter's first value."""
    declared, given = reparametrise(get_model(model), params)
    # The size of transmission does not matter, so it needs no value.
    unset = [name for name in infection_inputs(declared) if declared.params.get(name, 0) is None and name not in given]
    model, processes = with_params(
        declared, dict.fromkeys(unset, 1.0) | {name: one.spec for name, one in given.items()}
    )
    values = {
        name: first
        if isinstance(first := resolve(one.stated[0]), float)
        else first.draw(random_stream(0, name), PRIOR_DRAWS)
        for name, one in processes.items()
    }
    if (table := generation_time_table(model, {name: np.asarray(one) for name, one in values.items()})) is None:
        raise ModelError(f"{model.name} has no generation time at these values: nobody infects, or nobody ever stops.")
    return table
