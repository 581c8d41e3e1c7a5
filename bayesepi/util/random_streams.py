"""Seeds, and a stream of random numbers for each purpose."""

import numpy as np

from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import whole_number


def random_stream(seed: int, *purpose: str) -> np.random.Generator:
    """Random numbers of their own for each purpose, so that one part's use cannot shift another's."""
    return np.random.default_rng([seed, *"/".join(purpose).encode()])


def check_seed(seed: int | None) -> int:
    """The seed, or a fresh one that is recorded so that the run can be repeated."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    return whole_number(seed, "seed", least=0, most=2**63 - 1)


def student_t_steps(seed: int, name: str, degrees: float, days: int, draws: int) -> FloatArray:
    """Day by draw: steps of variance 1. Each draw has one scale for all its days, so its path is multivariate t."""
    rng = random_stream(seed, "drift", name)
    scale = np.sqrt((degrees - 2) / rng.chisquare(degrees, draws))
    return scale * rng.standard_normal((days, draws))
