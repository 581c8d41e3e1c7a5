"""A prior written as a PyMC distribution, usable without importing PyMC."""

import ast
import math
import re
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from bayesepi.model import distributions, expressions
from bayesepi.model.prior_families import FAMILIES, Numbers
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError, suggest

SCOPES = {"Shared": ["value"], "Pooled": ["value", "spread"]}
EXAMPLE = "Write a number, or a PyMC distribution such as 'LogNormal(mu=-1, sigma=0.5)'."


@dataclass(frozen=True)
class Prior:
    text: str
    family: str = field(compare=False)
    arguments: Numbers = field(compare=False)
    cut: tuple[float, float] = field(compare=False)  # the truncation that the text states
    # In a fit of several regions: "Shared" or "Pooled", the text within that, and the spread if it is stated.
    scope: str = field(default="", compare=False)
    within: str = field(default="", compare=False)
    spread: float | str | None = field(default=None, compare=False)

    def _scipy(self, method: str, *values: ArrayLike) -> Any:
        return distributions.evaluate(*FAMILIES[self.family].scipy(**self.arguments), method, *values)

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


def prior_syntax(text: str) -> ast.expr:
    """The text as a call, without the names of modules that PyMC code has."""
    bare = re.sub(r"\b(pm|pymc|np|numpy|pt|math)\.|\.dist\b", "", text)
    try:
        return expressions.syntax_tree(re.sub(r"""\bfloat\(\s*(["'])([+-]?inf)\1\s*\)""", r"(\2)", bare))
    except ModelError:
        raise ModelError(f"It cannot be read. {EXAMPLE}") from None


@lru_cache(maxsize=1024)
def parse_prior(text: str) -> Prior:
    call = prior_syntax(text)
    if isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and call.func.id in SCOPES:
        return _with_scope(text.strip(), call, call.func.id)
    family, given, cut = _read_call(call)
    try:
        prior = Prior(text.strip(), family, _complete(family, given), cut)
        with np.errstate(all="ignore"):
            usable = prior.support[0] < prior.support[1] and np.diff(prior._kept)[0] > 1e-9
    except ArithmeticError:
        usable = False
    if not usable:
        raise ModelError("It leaves no values to choose from. Check its size, and that lower is below upper.")
    return prior


def scoped(text: str, scope: str, spread: float | str | None = None) -> str:
    """The prior of a quantity that regions have in common."""
    return f"{scope}({text}{'' if spread is None else f', spread={spread}'})"


def without_scope(value: float | str) -> float | str:
    return parse_prior(value).within or value if isinstance(value, str) else value


def _with_scope(text: str, call: ast.Call, scope: str) -> Prior:
    nodes = _by_name(call, scope, SCOPES[scope])
    if "value" not in nodes or nodes.keys() - SCOPES[scope]:
        raise ModelError(f"{scope} takes {' and '.join(SCOPES[scope])}, as in {scope}(HalfNormal(1)).")
    within = parse_prior(ast.unparse(nodes["value"]))
    spread: float | str | None = None
    if node := nodes.get("spread"):
        spread = ast.unparse(node) if isinstance(node, ast.Call) else _number("spread", node)
        if parse_prior(spread).support[0] < 0 if isinstance(spread, str) else spread <= 0:
            raise ModelError(f"Its spread is {spread}. Give a number above 0, or a prior of such numbers.")
    if within.scope or (isinstance(spread, str) and parse_prior(spread).scope):
        raise ModelError("It has one of Shared and Pooled inside another. Keep one.")
    return replace(within, text=text, scope=scope, within=within.text, spread=spread)


def _read_call(call: ast.expr) -> tuple[str, Numbers, tuple[float, float]]:
    """The family, its own arguments, and where it is cut."""
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        raise ModelError(f"It is not a distribution. {EXAMPLE}")
    name = call.func.id
    if name == "Truncated":
        nodes = _by_name(call, name, ["dist", "lower", "upper"])
        if "dist" not in nodes or nodes.keys() - {"dist", "lower", "upper"}:
            raise ModelError("Truncated takes a distribution, lower and upper, as in Truncated(Normal(0, 1), lower=0).")
        # A cut only narrows: it never moves the bounds of the distribution inside it.
        (name, given, inner), outer = _read_call(nodes["dist"]), _cut(nodes)
        return name, given, (max(inner[0], outer[0]), min(inner[1], outer[1]))
    if name not in FAMILIES:
        raise ModelError(f"{name!r} is not a supported distribution. {suggest(name, FAMILIES, most=30)}")
    family = FAMILIES[name]
    nodes = _by_name(call, name, family.unnamed.split() or list(family.arguments))
    bounds = {key: nodes.pop(key) for key in sorted(nodes.keys() & {"lower", "upper"} - family.arguments.keys())}
    # As in PyMC, None leaves out an argument that can be stated in another way.
    optional = {key for names in family.alternatives for key in (*names, *family.positive)}
    given = {key: _number(key, node) for key, node in nodes.items() if not (key in optional and _is_none(node))}
    return name, given, _cut(bounds)


def _by_name(call: ast.Call, family: str, order: list[str]) -> dict[str, ast.expr]:
    if len(call.args) > len(order):
        raise ModelError(f"{family} takes at most {len(order)} unnamed arguments. Name the others.")
    nodes = dict(zip(order, call.args, strict=False))
    for keyword in call.keywords:
        if keyword.arg in nodes:
            raise ModelError(f"{keyword.arg!r} is given twice. Keep one.")
        nodes[str(keyword.arg)] = keyword.value
    return nodes


def _is_none(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and node.value is None


def _cut(nodes: dict[str, ast.expr]) -> tuple[float, float]:
    def bound(name: str, unbounded: float) -> float:
        if name not in nodes or _is_none(nodes[name]):
            return unbounded
        infinite = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}
        return infinite.get(ast.unparse(nodes[name])) or _number(name, nodes[name])

    return bound("lower", -math.inf), bound("upper", math.inf)


def _number(name: str, node: ast.expr) -> float:
    value = math.nan if _is_none(node) else expressions.convert(node)
    with np.errstate(all="ignore"):
        number = math.nan if expressions.occurrences(value) else float(expressions.evaluate(value, {}))
    if not math.isfinite(number):
        raise ModelError(f"{name} must be a finite number, not {ast.unparse(node)!r}.")
    return number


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
        if key in family.not_negative and value < 0:
            raise ModelError(f"{name}'s {key} must be 0 or more, not {value:g}.")
        complete[key] = float(value)
    return complete
