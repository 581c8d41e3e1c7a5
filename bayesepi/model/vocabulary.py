"""How users state a quantity: a number, a prior, `Periods` or a `RandomWalk`; and how a stream is reported."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from bayesepi.dates import DateLike, as_date, iso
from bayesepi.errors import ModelError, finite_number, suggest, whole_number
from bayesepi.model.priors import EXAMPLE, Prior, parse_prior

Value = float | str
NOISE_SIZE = {
    "negative_binomial": "dispersion",
    "poisson": None,
    "normal": "sd",
    "lognormal": "sd",
    "student_t": "sd",
}
LONGEST_DELAY = 180


def check_value(value: object, place: str) -> Value:
    if isinstance(value, str):
        try:
            parse_prior(value)
        except ModelError as error:
            raise ModelError(f"{place} = {value!r}: {error}") from None
        return value
    if not isinstance(value, Real):
        raise ModelError(f"{place} = {value!r}: it is not a number or a text. {EXAMPLE}")
    return finite_number(value, place)


def resolve(value: Value) -> float | Prior:
    return parse_prior(value) if isinstance(value, str) else value


def typical(value: Value) -> float:
    return parse_prior(value).median if isinstance(value, str) else value


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def check_moment(value: object, place: str) -> str | int:
    """A date as ISO text, or a whole number of days since the origin."""
    return whole_number(value, place, least=0) if isinstance(value, Real) else iso(as_date(value, place))


@dataclass(frozen=True, init=False)
class Periods:
    """A quantity that changes on the given dates. A date opens the new period.

    Parameters
    ----------
    dates
        Dates, or whole numbers of days since the origin.
    prior
        The prior of every period, or a list with a prior or a number for each. By default the model's own.

    Examples
    --------
    >>> Periods([20], prior=[0.4, 0.1])
    Periods(dates=(20,), prior=(0.4, 0.1))
    """

    dates: tuple[str | int, ...]
    prior: Value | tuple[Value, ...] | None

    def __init__(
        self, dates: DateLike | int | Iterable[DateLike | int], prior: Value | Sequence[Value] | None = None
    ) -> None:
        listed: Any = dates if _is_list(dates) else [dates]
        moments: list[Any] = [check_moment(date, "Periods") for date in listed]
        if not moments or len({type(moment) for moment in moments}) > 1:
            raise ModelError("Periods needs one or more dates, or one or more day numbers, and not a mix.")
        if moments != sorted(set(moments)):
            raise ModelError(f"Periods {moments}: the dates must rise. Sort them and give each once.")
        checked: Any = prior
        if _is_list(prior):
            checked = tuple(check_value(value, "Periods prior") for value in checked)
            if len(checked) != len(moments) + 1:
                raise ModelError(
                    f"Periods {moments} makes {len(moments) + 1} periods, but `prior` lists {len(checked)}. "
                    "Give one for each period, the one before the first date included."
                )
        elif prior is not None:
            checked = check_value(prior, "Periods prior")
        object.__setattr__(self, "dates", tuple(moments))
        object.__setattr__(self, "prior", checked)


@dataclass(frozen=True)
class RandomWalk:
    """A quantity that drifts on the log scale (the log-odds scale, when its prior is for a share).

    Parameters
    ----------
    every
        Days between steps. The Kalman filter takes the same drift in daily steps.
    sd
        The standard deviation of one step: a number or a prior. By default it is learned.
    prior
        The first value: a number or a prior. By default the model's own.
    """

    every: int = 7
    sd: Value | None = None
    prior: Value | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "every", whole_number(self.every, "RandomWalk every"))
        for name in ("sd", "prior"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check_value(value, f"RandomWalk {name}"))
                require_positive(value, f"RandomWalk {name}")


Spec = Value | Periods | RandomWalk


def stated_values(spec: Spec | None) -> list[Value]:
    stated = spec.prior if isinstance(spec, Periods | RandomWalk) else spec
    return [] if stated is None else list(stated) if isinstance(stated, tuple) else [stated]


def require_positive(spec: Spec, place: str, *, or_zero: bool = False) -> None:
    for value in stated_values(spec):
        if isinstance(value, str):
            if parse_prior(value).support[0] < 0:
                raise ModelError(f"{place} = {value!r} allows negative values. Cut it with lower=0.")
        elif value < 0 or (value == 0 and not or_zero):
            raise ModelError(f"{place} must be {'0 or more' if or_zero else 'above 0'}, not {value:g}.")


def check_spec(value: object, place: str) -> Spec:
    """Accept the vocabulary, or its plain form in TOML and JSON."""
    if isinstance(value, Periods | RandomWalk):
        return value
    if not isinstance(value, Mapping):
        return check_value(value, place)
    allowed = ("periods", "prior") if "periods" in value else ("random_walk", "sd", "prior")
    for key in value.keys() - allowed:
        raise ModelError(f"{place}: {key!r} is not a key here. {suggest(key, {'periods', *allowed} - set(value))}")
    try:
        if "periods" in value:
            return Periods(value["periods"], value.get("prior"))
        if "random_walk" in value:
            every = 7 if value["random_walk"] is True else value["random_walk"]
            return RandomWalk(every, value.get("sd"), value.get("prior"))
    except ValueError as error:
        raise ModelError(f"{place}: {error}") from None
    return check_value(value.get("prior"), place)


def plain(value: Any) -> Any:
    """The form of a spec, or of a `Reporting`, that JSON and TOML can hold."""
    if isinstance(value, Periods | RandomWalk | Reporting):
        renamed = {"dates": "periods", "every": "random_walk"}
        held = {field.name: getattr(value, field.name) for field in fields(value)}
        return {renamed.get(name, name): plain(item) for name, item in held.items() if item is not None}
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, datetime.date):
        return iso(value)
    return [plain(item) for item in value] if isinstance(value, tuple | list) else value


def with_default(spec: Spec | None, default: Spec | None, place: str) -> Spec:
    """`spec`, with whatever it leaves open taken from `default`."""
    fallback = next(iter(stated_values(default)), None)
    if spec is None and default is not None:
        return with_default(default, None, place)
    if spec is None or (not stated_values(spec) and fallback is None):
        raise ModelError(f"{place} has no value and the model gives it no prior. Give it a number or a prior.")
    if isinstance(spec, Periods) and spec.prior is None:
        if not isinstance(fallback, str):
            raise ModelError(f"{place} is fixed in the model, so its periods would all be alike. Give Periods a prior.")
        return Periods(spec.dates, fallback)
    if isinstance(spec, RandomWalk) and spec.prior is None and fallback is not None:
        require_positive(fallback, f"A random walk's first value: {place}")
        return RandomWalk(spec.every, spec.sd, fallback)
    return spec


def _numbers(values: Any, place: str) -> tuple[float, ...]:
    if not _is_list(values):
        raise ModelError(f"{place} must be a list of numbers, not {values!r}.")
    return tuple(finite_number(value, place) for value in values)


@dataclass(frozen=True)
class Reporting:
    """How a stream is reported.

    Parameters
    ----------
    noise
        `negative_binomial` (variance = mean + dispersion * mean**2), `poisson`, `normal`, `lognormal` or
        `student_t` (4 degrees of freedom).
    dispersion, sd
        The size of the noise, learned by default. `sd` is on the log scale for `lognormal`.
    fraction
        The share of events that is reported; 1 by default.
    delay
        Days from an event to its report: a distribution such as `"Gamma(mu=5, sigma=2)"`, or the
        probabilities of 0, 1, 2, ... days.
    weekday
        Whether to learn a weekday pattern. By default, for daily counts that span four weeks or more.
    completeness
        The share of each of the last days that has come in so far, oldest first: `[0.9, 0.6, 0.2]`.
    """

    noise: str = "negative_binomial"
    dispersion: Spec | None = None
    sd: Spec | None = None
    fraction: Spec | None = None
    delay: str | Sequence[float] | None = None
    weekday: bool | None = None
    completeness: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.noise, str) or self.noise not in NOISE_SIZE:
            raise ModelError(f"Reporting noise {self.noise!r} is not known. {suggest(self.noise, NOISE_SIZE)}")
        for name in ("dispersion", "sd", "fraction"):
            if getattr(self, name) is None:
                continue
            if name not in ("fraction", size := NOISE_SIZE[self.noise]):
                remedy = f"Use `{size}`" if size else "Leave it out"
                raise ModelError(f"Reporting: {self.noise} noise has no `{name}`. {remedy}, or choose other noise.")
            spec = check_spec(getattr(self, name), f"Reporting {name}")
            require_positive(spec, f"Reporting {name}", or_zero=name == "dispersion")
            object.__setattr__(self, name, spec)
        for value in stated_values(self.fraction):
            if not isinstance(value, str) and value > 1:
                raise ModelError(f"Reporting fraction is {value:g}. Give a share of at most 1, such as 0.3 for 30%.")
        if self.weekday not in (None, True, False):
            raise ModelError(f"Reporting weekday must be True or False, not {self.weekday!r}.")
        if self.completeness is not None:
            shares = _numbers(self.completeness, "Reporting completeness")
            if not all(0 < share <= 1 for share in shares):
                raise ModelError(f"Reporting completeness {list(shares)} must hold shares above 0 and at most 1.")
            object.__setattr__(self, "completeness", shares)
        if self.delay is not None and not isinstance(self.delay, str):
            object.__setattr__(self, "delay", _numbers(self.delay, "Reporting delay"))
        delay_probabilities(self)


def delay_probabilities(reporting: Reporting) -> np.ndarray:
    """The chance that an event is reported 0, 1, 2, ... days after its own day."""
    delay = reporting.delay
    if delay is None:
        return np.ones(1)
    if not isinstance(delay, str):
        chances = np.array(delay)
        if not 0 < len(chances) <= LONGEST_DELAY or chances.min() < 0 or abs(chances.sum() - 1) > 0.02:
            raise ModelError(
                f"Reporting delay must list at most {LONGEST_DELAY} probabilities that add up to 1; these add up to "
                f"{chances.sum():g}. Divide them by their sum, and state any loss as `fraction`."
            )
        return chances / chances.sum()
    require_positive(check_value(delay, "Reporting delay"), "Reporting delay")
    distribution = parse_prior(delay)
    longest = float(distribution.quantile(0.999))
    if longest > LONGEST_DELAY:
        raise ModelError(f"Reporting delay {delay!r} runs past the limit of {LONGEST_DELAY} days. Cut it with upper=.")
    # An event falls anywhere in its day; averaging over that keeps the stated mean.
    within_day = (np.arange(50) + 0.5) / 50
    reported_by = distribution.cdf(np.arange(int(longest) + 2)[:, None] + within_day).mean(axis=1)
    return np.diff(reported_by, prepend=0) / reported_by[-1]


def check_reporting(value: object, place: str) -> Reporting:
    if isinstance(value, Reporting):
        return value
    if not isinstance(value, Mapping):
        raise ModelError(f"{place} must be a Reporting, such as Reporting(noise='poisson'), not {value!r}.")
    names = [field.name for field in fields(Reporting)]
    for key in value.keys() - names:
        raise ModelError(f"{place}: {key!r} is not a setting. {suggest(key, names)}")
    return Reporting(**value)


def check_names(given: object, known: Iterable[str], place: str, kind: str) -> dict[str, Any]:
    """`given` as a dictionary whose keys are all known."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ModelError(f"`{place}` must map names to values, not be {given!r}.")
    names = list(known)
    for name in given:
        if name not in names:
            raise ModelError(f"`{place}` names {name!r}, which is not {kind}. {suggest(name, names)}")
    return dict(given)
