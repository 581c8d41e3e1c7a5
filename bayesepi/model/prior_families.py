"""The prior families, under PyMC's names and arguments."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

Numbers = dict[str, float]


@dataclass(frozen=True)
class Family:
    arguments: dict[str, float | None]  # in PyMC's order, with its defaults
    positive: tuple[str, ...]
    scipy: Callable[..., tuple[str, tuple[float, ...]]]  # SciPy's name and its shapes, location and scale
    # Up to a constant; takes x, a library with log, exp and min, and the arguments.
    log_density: Callable[..., Any]
    # Other ways that PyMC accepts to state the arguments: their names, and how they convert.
    alternatives: dict[tuple[str, ...], Callable[..., Numbers]] = field(default_factory=dict)
    lower: float = -math.inf
    not_negative: tuple[str, ...] = ()
    unnamed: str = ""  # the order of arguments without names, where PyMC's is not that of `arguments`


def _square(x: Any) -> Any:
    return x * x


def _beta_from_moments(mu: float, sigma: float) -> Numbers:
    size = mu * (1 - mu) / sigma**2 - 1
    return {"alpha": mu * size, "beta": (1 - mu) * size}


def _student(x: Any, f: Any, nu: float, sigma: float, mu: float = 0.0) -> Any:
    return -(nu + 1) / 2 * f["log"](1 + _square((x - mu) / sigma) / nu)


def _normal(x: Any, f: Any, sigma: float, mu: float = 0.0) -> Any:
    return _square(x - mu) * (-0.5 / sigma**2)


def _wald(x: Any, f: Any, mu: float, lam: float, alpha: float) -> Any:
    shifted = x - alpha if alpha else x
    return -1.5 * f["log"](shifted) - lam * _square(shifted - mu) / (2 * mu**2 * shifted)


def _triangle(x: Any, f: Any, lower: float, upper: float, c: float) -> Any:
    tiny = 1e-300
    return f["log"](f["min"]((x - lower) / max(c - lower, tiny), (upper - x) / max(upper - c, tiny)))


_PRECISION: dict[tuple[str, ...], Callable[..., Numbers]] = {("tau",): lambda tau: {"sigma": tau**-0.5}}
_STUDENT_PRECISION: dict[tuple[str, ...], Callable[..., Numbers]] = {("lam",): lambda lam: {"sigma": lam**-0.5}}
_NORMAL = Family({"mu": 0, "sigma": 1}, ("sigma",), lambda mu, sigma: ("norm", (mu, sigma)), _normal, _PRECISION)

FAMILIES: dict[str, Family] = {
    "Normal": replace(_NORMAL, unnamed="mu sigma tau"),
    "TruncatedNormal": _NORMAL,
    "HalfNormal": Family(
        {"sigma": 1}, ("sigma",), lambda sigma: ("halfnorm", (0, sigma)), _normal, _PRECISION, unnamed="sigma tau"
    ),
    "LogNormal": Family(
        {"mu": 0, "sigma": 1},
        ("sigma",),
        lambda mu, sigma: ("lognorm", (sigma, 0, math.exp(mu))),
        lambda x, f, mu, sigma: _normal(f["log"](x), f, sigma, mu) - f["log"](x),
        _PRECISION,
        unnamed="mu sigma tau",
    ),
    "LogitNormal": Family(
        {"mu": 0, "sigma": 1},
        ("sigma",),
        lambda mu, sigma: ("johnsonsb", (-mu / sigma, 1 / sigma)),
        lambda x, f, mu, sigma: _normal(f["log"](x / (1 - x)), f, sigma, mu) - f["log"](x * (1 - x)),
        _PRECISION,
        unnamed="mu sigma tau",
    ),
    "Uniform": Family(
        {"lower": 0, "upper": 1}, (), lambda lower, upper: ("uniform", (lower, upper - lower)), lambda x, f, **_: 0.0
    ),
    "Triangular": Family(
        {"lower": 0, "upper": 1, "c": 0.5},
        (),
        lambda lower, upper, c: ("triang", ((c - lower) / (upper - lower), lower, upper - lower)),
        _triangle,
    ),
    "Beta": Family(
        {"alpha": None, "beta": None},
        ("alpha", "beta"),
        lambda alpha, beta: ("beta", (alpha, beta)),
        lambda x, f, alpha, beta: (alpha - 1) * f["log"](x) + (beta - 1) * f["log"](1 - x),
        {
            ("mu", "sigma"): _beta_from_moments,
            ("mu", "nu"): lambda mu, nu: {"alpha": mu * nu, "beta": (1 - mu) * nu},
        },
        unnamed="alpha beta mu sigma nu",
    ),
    "Gamma": Family(
        {"alpha": None, "beta": None},
        ("alpha", "beta"),
        lambda alpha, beta: ("gamma", (alpha, 0, 1 / beta)),
        lambda x, f, alpha, beta: (alpha - 1) * f["log"](x) - beta * x,
        {("mu", "sigma"): lambda mu, sigma: {"alpha": (mu / sigma) ** 2, "beta": mu / sigma**2}},
        unnamed="alpha beta mu sigma",
    ),
    "InverseGamma": Family(
        {"alpha": None, "beta": 1},
        ("alpha", "beta"),
        lambda alpha, beta: ("invgamma", (alpha, 0, beta)),
        lambda x, f, alpha, beta: -(alpha + 1) * f["log"](x) - beta / x,
        {("mu", "sigma"): lambda mu, sigma: {"alpha": 2 + (mu / sigma) ** 2, "beta": mu * (1 + (mu / sigma) ** 2)}},
        unnamed="alpha beta mu sigma",
    ),
    "Exponential": Family(
        {"lam": 1},
        ("lam",),
        lambda lam: ("expon", (0, 1 / lam)),
        lambda x, f, lam: -lam * x,
        {("scale",): lambda scale: {"lam": 1 / scale}},
    ),
    "ChiSquared": Family(
        {"nu": None}, ("nu",), lambda nu: ("chi2", (nu,)), lambda x, f, nu: (nu / 2 - 1) * f["log"](x) - x / 2
    ),
    "Weibull": Family(
        {"alpha": None, "beta": None},
        ("alpha", "beta"),
        lambda alpha, beta: ("weibull_min", (alpha, 0, beta)),
        lambda x, f, alpha, beta: (alpha - 1) * f["log"](x) - f["exp"](alpha * f["log"](x / beta)),
    ),
    "Wald": Family(
        {"mu": None, "lam": 1, "alpha": 0},
        ("mu", "lam"),
        lambda mu, lam, alpha: ("invgauss", (mu / lam, alpha, lam)),
        _wald,
        {
            ("mu", "phi"): lambda mu, phi: {"mu": mu, "lam": mu * phi},
            ("lam", "phi"): lambda lam, phi: {"mu": lam / phi, "lam": lam},
        },
        not_negative=("alpha",),
        unnamed="mu lam phi alpha",
    ),
    "Pareto": Family(
        {"alpha": None, "m": None},
        ("alpha", "m"),
        lambda alpha, m: ("pareto", (alpha, 0, m)),
        lambda x, f, alpha, m: -(alpha + 1) * f["log"](x),
    ),
    "StudentT": Family(
        {"nu": None, "mu": 0, "sigma": 1},
        ("nu", "sigma"),
        lambda nu, mu, sigma: ("t", (nu, mu, sigma)),
        _student,
        _STUDENT_PRECISION,
    ),
    "HalfStudentT": Family(
        {"nu": None, "sigma": 1},
        ("nu", "sigma"),
        lambda nu, sigma: ("t", (nu, 0, sigma)),
        _student,
        _STUDENT_PRECISION,
        lower=0,
        unnamed="nu sigma lam",
    ),
    "Cauchy": Family(
        {"alpha": None, "beta": None},
        ("beta",),
        lambda alpha, beta: ("cauchy", (alpha, beta)),
        lambda x, f, alpha, beta: _student(x, f, 1, beta, alpha),
    ),
    "HalfCauchy": Family(
        {"beta": None}, ("beta",), lambda beta: ("halfcauchy", (0, beta)), lambda x, f, beta: _student(x, f, 1, beta)
    ),
    "Laplace": Family(
        {"mu": None, "b": None},
        ("b",),
        lambda mu, b: ("laplace", (mu, b)),
        lambda x, f, mu, b: f["min"](x - mu, mu - x) / b,
    ),
    "Logistic": Family(
        {"mu": 0, "s": 1},
        ("s",),
        lambda mu, s: ("logistic", (mu, s)),
        lambda x, f, mu, s: (mu - x) / s - 2 * f["log"](1 + f["exp"]((mu - x) / s)),
    ),
    "Gumbel": Family(
        {"mu": None, "beta": None},
        ("beta",),
        lambda mu, beta: ("gumbel_r", (mu, beta)),
        lambda x, f, mu, beta: (mu - x) / beta - f["exp"]((mu - x) / beta),
    ),
}
