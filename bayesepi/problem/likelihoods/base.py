"""`Likelihood`: the distribution of an observation y, given its expected value and the scale of its noise.

A family has a NumPy form, a PyMC form and three compiled kernels, all in its own file. The kernels are plain
functions on numbers and pointers. They are compiled when first used, and other kernels call them by address.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal, Protocol

import numpy as np

from bayesepi.util.arrays import BoolArray, FloatArray
from bayesepi.util.compilation import DOUBLES, FLOAT, INTEGER, VOID, caller, exported, inner

# Keeps the density finite where the model expects nothing at all.
LEAST_MEAN = 1e-9
LIKELIHOODS: dict[str, "Likelihood"] = {}

SUM_SIGNATURE = FLOAT(DOUBLES, DOUBLES, INTEGER, FLOAT, DOUBLES, DOUBLES)
PAIR_SIGNATURE = VOID(FLOAT, FLOAT, FLOAT, DOUBLES)
call_sum_kernel, call_pair_kernel = caller(SUM_SIGNATURE), caller(PAIR_SIGNATURE)


@inner
def floored(mean: float) -> tuple[float, float]:
    """max(mean, LEAST_MEAN), and its derivative in the mean."""
    return (LEAST_MEAN, 0.0) if mean < LEAST_MEAN else (mean, 1.0)


class Noise(Protocol):
    """The distribution of an observation: a `Likelihood`, which describes these methods, or a mixture of them."""

    def log_density(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray: ...

    def cdf(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray: ...

    def draw(self, mean: FloatArray, scale: FloatArray | float, rng: np.random.Generator) -> FloatArray: ...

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

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            LIKELIHOODS[cls.name] = cls()

    @abstractmethod
    def default_scale(self, typical_value: float) -> str | None:
        """The prior of the scale where the user gives none, for observations of about `typical_value`."""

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
    def log_likelihood_kernel(values: Any, means: Any, count: int, scale: float, scratch: Any, gscale: Any) -> float:
        """For NUTS: the sum of `count` log densities, less any terms in y alone.

        It replaces each mean by the sum's derivative in that mean, and adds the derivative in the scale to
        `gscale[0]`. `scratch` has room for `count` numbers.
        """

    @staticmethod
    @abstractmethod
    def derivatives_kernel(value: float, log_mean: float, scale: float, out: Any) -> None:
        """For the filter: write the log density's slope in the log mean, and a curvature that is not negative."""

    @staticmethod
    @abstractmethod
    def deviance_kernel(value: float, log_mean: float, scale: float, out: Any) -> None:
        """For the filter: write half the deviance, and the saturated log density, where the mean is y itself."""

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
