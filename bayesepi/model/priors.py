"""A prior written as a PyMC distribution, usable without importing PyMC."""

import ast
import math
import re
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesepi.model import expressions
from bayesepi.model.prior_families import FAMILIES, Numbers
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError, suggest

EXAMPLE = "Write a number, or a PyMC distribution such as 'LogNormal(mu=-1, sigma=0.5)'."


@dataclass(frozen=True)
class Prior:
    text: str
    family: str = field(compare=False)
    arguments: Numbers = field(compare=False)
    cut: tuple[float, float] = field(compare=False)  # the truncation that the text states

    def _scipy(self, method: str, *values: ArrayLike) -> Any:
        from scipy import stats

        name, arguments = FAMILIES[self.family].scipy(**self.arguments)
        return getattr(getattr(stats, name), method)(*values, *arguments)

    @cached_property
    def support(self) -> tuple[float, float]:
        lower, upper = self._scipy("support")
        return float(max(lower, self.cut[0], FAMILIES[self.family].lower)), float(min(upper, self.cut[1]))

    @cached_property
    def _kept(self) -> FloatArray:
        """The uncut distribution's cumulative probability at each end of the support."""
        return self._scipy("cdf", self.support)

    @cached_property
    def median(self) -> float:
        return float(self.quantile(0.5))

    def quantile(self, level: ArrayLike) -> FloatArray:
        low, high = self._kept
        return np.clip(self._scipy("ppf", low + np.asarray(level) * (high - low)), *self.support)

    def cdf(self, value: ArrayLike) -> FloatArray:
        low, high = self._kept
        return np.clip((self._scipy("cdf", value) - low) / (high - low), 0, 1)

    def normal_score(self, value: ArrayLike) -> FloatArray:
        """Phi^-1(F(value)), which is standard normal under the prior. It is cut at 7, where F loses its digits."""
        from scipy.special import ndtri

        return np.clip(ndtri(self.cdf(value)), -7, 7)

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        return self.quantile(rng.uniform(1e-12, 1 - 1e-12, size))

    def log_density(self, value: Any, library: expressions.Library = expressions.NUMPY) -> Any:
        """Up to a constant, inside the support."""
        return FAMILIES[self.family].log_density(value, library, **self.arguments)

    def normalized_log_density(self, value: ArrayLike) -> FloatArray:
        return self._scipy("logpdf", value) - np.log(np.diff(self._kept)[0])

    def __str__(self) -> str:
        return self.text


@lru_cache(maxsize=1024)
def parse_prior(text: str) -> Prior:
    try:
        call = expressions.syntax_tree(re.sub(r"\b(pm|pymc)\.|\.dist\b", "", text))
    except ModelError:
        raise ModelError(f"It cannot be read. {EXAMPLE}") from None
    family, given = _read_call(call)
    arguments = FAMILIES[family].arguments
    cut = (
        -math.inf if "lower" in arguments else given.pop("lower", -math.inf),
        math.inf if "upper" in arguments else given.pop("upper", math.inf),
    )
    try:
        prior = Prior(text.strip(), family, _complete(family, given), cut)
        with np.errstate(all="ignore"):
            usable = prior.support[0] < prior.support[1] and np.diff(prior._kept)[0] > 1e-9
    except ArithmeticError:
        usable = False
    if not usable:
        raise ModelError("It leaves no values to choose from. Check its size, and that lower is below upper.")
    return prior


def _read_call(call: ast.expr) -> tuple[str, Numbers]:
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        raise ModelError(f"It is not a distribution. {EXAMPLE}")
    family, positional = call.func.id, call.args
    given: Numbers = {}
    if family == "Truncated" and positional:
        family, given = _read_call(positional[0])
        positional, order = positional[1:], ["lower", "upper"]
    elif family in FAMILIES:
        order = list(FAMILIES[family].arguments)
    else:
        raise ModelError(f"{family!r} is not a supported distribution. {suggest(family, FAMILIES, most=30)}")
    if len(positional) > len(order):
        raise ModelError(f"{family} takes at most {len(order)} unnamed arguments. Name the others.")
    for name, node in [*zip(order, positional, strict=False), *((str(k.arg), k.value) for k in call.keywords)]:
        if name in given:
            raise ModelError(f"{name!r} is given twice. Keep one.")
        value = expressions.convert(node)
        with np.errstate(all="ignore"):
            given[name] = math.nan if expressions.occurrences(value) else float(expressions.evaluate(value, {}))
        if not math.isfinite(given[name]):
            raise ModelError(f"{name} must be a finite number, not {ast.unparse(node)!r}.")
    return family, given


def _complete(name: str, given: Numbers) -> Numbers:
    family = FAMILIES[name]
    for names, to_standard in family.alternatives.items():
        if all(key in given for key in names):
            stated = [given.pop(key) for key in names]
            if min(stated) <= 0:
                raise ModelError(f"{' and '.join(names)} must be above 0.")
            converted = to_standard(*stated)
            if converted.keys() & given.keys():
                raise ModelError(f"Give {name} either {' and '.join(names)} or {' and '.join(converted)}, not both.")
            given |= converted
    ways = " or ".join(", ".join(names) for names in (family.arguments, *family.alternatives))
    for key in given.keys() - family.arguments.keys():
        raise ModelError(f"{name} cannot use {key!r} here. It takes {ways}.")
    complete: Numbers = {}
    for key, default in family.arguments.items():
        value = given.get(key, default)
        if value is None:
            raise ModelError(f"{name} needs {key!r}. It takes {ways}.")
        if key in family.positive and value <= 0:
            raise ModelError(f"{name}'s {key} must be above 0, not {value:g}.")
        complete[key] = float(value)
    return complete
