"""The model of `age_case.py` in NumPyro with diffrax, vectorized over the groups."""

from functools import partial
from typing import Any

import with_numpyro  # first, because it sets JAX up

# isort: split
import diffrax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from age_case import DAYS, PRIORS, AgeCase
from contestant import run

TUNE, DRAWS = 400, 400


def model(case: AgeCase) -> None:
    values = {
        name: numpyro.sample(name, dist.LogNormal(np.log(median), sigma).expand(np.shape(case.truth[name])))
        for name, (median, sigma) in PRIORS.items()
    }
    states = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, state, rates: case.change(state, rates, jnp)),
        diffrax.Tsit5(),
        *(0.0, float(DAYS), 1.0, case.start(values, jnp), values),
        saveat=diffrax.SaveAt(ts=jnp.arange(DAYS + 1.0)),
        stepsize_controller=diffrax.PIDController(rtol=1e-4, atol=1e-3),
        adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=128),
        max_steps=128,
        throw=False,
    ).ys
    mean = jnp.maximum(jnp.diff(states[:, 3], axis=0), 1e-9)
    numpyro.sample("cases", dist.NegativeBinomial2(mean, 1 / values["cases_dispersion"]), obs=case.cases)


def measure(variant: str, groups: str, task: str, seed: int) -> tuple[dict[str, float], dict[str, Any]]:
    case = AgeCase(int(groups))
    truth = {name: jnp.asarray(value) for name, value in case.truth.items()}
    return with_numpyro.sampled(partial(model, case), truth, (TUNE, DRAWS), task, seed)


if __name__ == "__main__":
    run(measure)
