"""`Likelihood`: the distribution of an observation y, given its expected value and the scale of its noise.

A family has a NumPy form, a PyMC form and four compiled kernels, all in its own file. The kernels are plain
functions on numbers and pointers. They are compiled when first used, and other kernels call them by address.
"""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any, ClassVar, Literal, Protocol, Self

import numpy as np

from bayesepi.util.arrays import BoolArray, FloatArray
from bayesepi.util.compilation import DOUBLES, FLOAT, INTEGER, VOID, address, caller, doubles, entry, exported, inner
from bayesepi.util.errors import ModelError

# Keeps the density finite where the model expects nothing at all.
LEAST_MEAN = 1e-9
LIKELIHOODS: dict[str, "Likelihood"] = {}

SUM_SIGNATURE = FLOAT(DOUBLES, DOUBLES, INTEGER, FLOAT, DOUBLES, DOUBLES, DOUBLES)
PAIR_SIGNATURE = VOID(FLOAT, FLOAT, FLOAT, FLOAT, DOUBLES)
RANGE_SIGNATURE = FLOAT(FLOAT, FLOAT, FLOAT, FLOAT, FLOAT)
call_range_kernel = caller(RANGE_SIGNATURE)
call_sum_kernel, call_pair_kernel = caller(SUM_SIGNATURE), caller(PAIR_SIGNATURE)


@inner
def floored(mean: float) -> tuple[float, float]:
    """max(mean, LEAST_MEAN), and its derivative in the mean."""
    return (LEAST_MEAN, 0.0) if mean < LEAST_MEAN else (mean, 1.0)


class Noise(Protocol):
    """The distribution of an observation: a `Likelihood`, which describes these methods, or a mixture of them."""

    def log_density(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray: ...

    def cdf(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray: ...

    def log_probability(self, lower: Any, upper: Any, mean: FloatArray, scale: FloatArray) -> FloatArray: ...

    def draw(self, mean: FloatArray, scale: FloatArray | float, rng: np.random.Generator) -> FloatArray: ...

    def given(self, trials: FloatArray | float) -> Self: ...

    def to_pymc(self, pm: Any, pt: Any, name: str, mean: Any, scale: Any, **observed: Any) -> None: ...


class Likelihood(ABC):
    """A subclass with a `name` is a family that users can choose. Arrays broadcast against each other."""

    name: ClassVar[str]  # as in `Reporting(noise=name)`
    scale_name: ClassVar[Literal["dispersion", "sd"] | None]  # the setting of `Reporting` that holds its scale
    is_count: ClassVar[bool] = False  # it gives probabilities of whole numbers, and not a density
    allows_zero_scale: ClassVar[bool] = False
    allows_negative: ClassVar[bool] = False  # observations
    allows_zero: ClassVar[bool] = True
    is_quadratic_in_log_mean: ClassVar[bool] = False  # so that one full Newton step finds the peak
    needs_denominator: ClassVar[bool] = False
    with_denominator: ClassVar[str | None] = None  # the family that takes its place where a count has one
    trials: FloatArray | float = np.nan  # the denominators, once they are `given`

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            LIKELIHOODS[cls.name] = cls()

    def given(self, trials: FloatArray | float) -> Self:
        """The family for counts out of so many. A mean is still the expected count, and not the proportion."""
        own = copy(self)
        own.trials = trials
        return own

    def log_probability(self, lower: Any, upper: Any, mean: FloatArray, scale: FloatArray) -> FloatArray:
        """log P(lower <= y <= upper | mean, scale): the likelihood of a censored value. `range_kernel` computes it."""
        arguments = np.stack(np.broadcast_arrays(lower, upper, mean, scale, self.trials), axis=-1, dtype=np.float64)
        arguments, found = np.ascontiguousarray(arguments), np.empty(arguments.shape[:-1])
        if found.size:
            _each_range(self.range_address(), found.size, address(arguments), address(found.reshape(-1)))
        return found

    @abstractmethod
    def default_scale(self, typical_value: float) -> str | None:
        """The prior of the scale where the user gives none, for observations of about `typical_value`.

        For a family that needs a denominator, that is a proportion.
        """

    @abstractmethod
    def log_density(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        """log p(y | mean, scale), with all its constants."""

    @abstractmethod
    def cdf(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        """P(y <= value | mean, scale)."""

    @abstractmethod
    def variance(self, mean: FloatArray, scale: FloatArray) -> FloatArray:
        """The inverse of one observation's Fisher information about its mean. For most families it is Var(y)."""

    @abstractmethod
    def scale_information(self, mean: FloatArray, scale: FloatArray) -> FloatArray:
        """One observation's Fisher information about the scale. An approximation will do: it only guides a search."""

    @abstractmethod
    def draw(self, mean: FloatArray, scale: FloatArray | float, rng: np.random.Generator) -> FloatArray:
        """Observations. The random numbers used must not depend on `mean`, so that two scenarios can share them."""

    @abstractmethod
    def daily_scale(self, scale: FloatArray, days: FloatArray | int) -> FloatArray:
        """The scale for single days at which their total over `days` days has noise of the given scale.

        It is `scale` times a power of `days`, which need not be whole.
        """

    @abstractmethod
    def to_pymc(self, pm: Any, pt: Any, name: str, mean: Any, scale: Any, **observed: Any) -> None:
        """Add the observed variable to the PyMC model in context. `observed` holds its values and dims."""

    @staticmethod
    @abstractmethod
    def log_likelihood_kernel(
        values: Any, means: Any, count: int, scale: float, trials: Any, scratch: Any, gscale: Any
    ) -> float:
        """For NUTS: the sum of `count` log densities, less any terms in y alone.

        It replaces each mean by the sum's derivative in that mean, and adds the derivative in the scale to
        `gscale[0]`. `scratch` has room for `count` numbers. Every kernel is given the `trials`, which are NaN for an
        observation without a denominator.
        """

    @staticmethod
    @abstractmethod
    def derivatives_kernel(value: float, log_mean: float, scale: float, trials: float, out: Any) -> None:
        """For the filter: write the log density's slope in the log mean, and a curvature that is not negative."""

    @staticmethod
    @abstractmethod
    def deviance_kernel(value: float, log_mean: float, scale: float, trials: float, out: Any) -> None:
        """For the filter: write half the deviance, and the saturated log density, where the mean is y itself."""

    @staticmethod
    def range_kernel(lower: float, upper: float, mean: float, scale: float, trials: float) -> float:
        """For every engine: log P(lower <= y <= upper). A lower bound of 0 also takes in whatever is negative."""
        raise NotImplementedError

    def range_address(self) -> int:
        if self.range_kernel is Likelihood.range_kernel:
            raise ModelError(f"{self.name} noise cannot take censored values. Choose other noise in `observe`.")
        return exported(self.range_kernel, RANGE_SIGNATURE).address

    def log_likelihood_address(self) -> int:
        return exported(self.log_likelihood_kernel, SUM_SIGNATURE).address

    def filter_addresses(self) -> tuple[int, int]:
        """Of the derivatives and the deviance."""
        derivatives, deviance = (
            exported(one, PAIR_SIGNATURE) for one in (self.derivatives_kernel, self.deviance_kernel)
        )
        return derivatives.address, deviance.address

    def cannot_produce(self, values: FloatArray) -> BoolArray:
        return ((values < 0) & (not self.allows_negative)) | ((values == 0) & (not self.allows_zero))


@entry
def _each_range(kernel: int, count: int, arguments: int, results: int) -> None:
    given = doubles(arguments)
    for i in range(count):
        at = 5 * i
        doubles(results)[i] = call_range_kernel(
            kernel, given[at], given[at + 1], given[at + 2], given[at + 3], given[at + 4]
        )
