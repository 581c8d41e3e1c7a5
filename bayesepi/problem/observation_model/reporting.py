"""`be.Reporting`: how the user says that a stream is reported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from bayesepi.model.values import Spec, is_list, plain, require_positive
from bayesepi.problem.likelihoods.base import LIKELIHOODS
from bayesepi.problem.observation_model.delays import delay_probabilities
from bayesepi.problem.processes.parsing import parse_process
from bayesepi.util.errors import ModelError, finite_number, positive_number, suggest, whole_number

# The settings that may vary in time, as parameters do.
QUANTITIES = ("dispersion", "sd", "fraction", "scaling")


@dataclass(frozen=True)
class Reporting:
    """The observation model of one stream: how the model's events or sizes become the numbers that are reported.

    Give it by stream in `observe`. `dispersion`, `sd`, `fraction` and `scaling` may each be a number, a prior,
    `be.Periods`, a `be.RandomWalk` or a `be.Input`. docs/methods.md gives the equations and the default priors.

    Parameters
    ----------
    noise
        The distribution of a report around its expected value: `negative_binomial`, `poisson`, `gamma`, `normal`,
        `lognormal` (for which the model gives the median) or `student_t` (with 4 degrees of freedom). A count with a
        denominator has `beta_binomial` in place of the first, and `binomial` in place of the second.
    dispersion
        The overdispersion of negative binomial noise, whose variance is mean + dispersion * mean², or of gamma noise,
        whose variance is dispersion * mean². For beta-binomial noise it is 1 / (alpha + beta). By default it is
        learned.
    sd
        The scale of normal or Student's t noise, or the standard deviation of the log for `lognormal`. By default it is
        learned.
    fraction
        The share of events that is reported. By default it is 1.
    delay
        The days from an event to its report: a distribution such as `"Gamma(mu=5, sigma=2)"`, or a list of the
        probabilities of 0, 1, 2, ... days. By default there is none, except that `be.estimate_rt` and `auto=True` may
        learn one for a count that follows another, as deaths follow cases.
    weekday
        Whether to learn a factor for each day of the week. By default it does so for daily counts that span four weeks
        or more.
    completeness
        The share of each of the last values that has come in so far, oldest first, such as `[0.9, 0.6, 0.2]`. By
        default all are complete.
    scaling
        For a proportion among people who were tested because they were ill: the odds of a positive, divided by the
        daily events per person. A flow's proportion learns it by default, unless it has a `fraction`, which says that
        those tested are a sample of the population. A compartment or an expression has none by default.
    detection_limit
        Values below this, such as zeros that stand for non-detects, count only as lying below it.
    tests
        The denominator of a proportion in simulations and forecasts. A forecast's default is that of the latest data.

    Examples
    --------
    >>> start = {"population": 1e6, "days": 60, "params": {"beta": 0.6, "gamma": 0.3}, "initial": {"I": 1000}}
    >>> reported = be.simulate("sir", observe={"cases": be.Reporting("poisson", fraction=0.3)}, seed=1, **start)
    >>> float(round(reported["cases"].sum() / be.simulate("sir", **start)["cases"].sum(), 1))
    0.3
    """

    noise: str = "negative_binomial"
    dispersion: Spec | None = None
    sd: Spec | None = None
    fraction: Spec | None = None
    delay: str | Sequence[float] | None = None
    weekday: bool | None = None
    completeness: Sequence[float] | None = None
    scaling: Spec | None = None
    detection_limit: float | None = None
    tests: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.noise, str) or self.noise not in LIKELIHOODS:
            raise ModelError(f"Reporting noise {self.noise!r} is not known. {suggest(self.noise, LIKELIHOODS)}")
        likelihood = LIKELIHOODS[self.noise]
        for name in QUANTITIES:
            if getattr(self, name) is None:
                continue
            if name not in ("fraction", "scaling", likelihood.scale_name):
                remedy = f"Use `{likelihood.scale_name}`" if likelihood.scale_name else "Leave it out"
                raise ModelError(f"Reporting: {self.noise} noise has no `{name}`. {remedy}, or choose other noise.")
            process = parse_process(getattr(self, name), f"Reporting {name}")
            is_fraction = name == "fraction"
            require_positive(
                process.stated,
                f"Reporting {name}",
                or_zero=name == likelihood.scale_name and likelihood.allows_zero_scale,
            )
            for value in process.stated if is_fraction else ():
                if not isinstance(value, str) and value > 1:
                    raise ModelError(
                        f"Reporting fraction is {value:g}. Give a share of at most 1, such as 0.3 for 30%."
                    )
            object.__setattr__(self, name, process.spec)
        if self.fraction is not None and self.scaling is not None:
            raise ModelError("Reporting has both `fraction` and `scaling`, and only their product matters. Keep one.")
        if self.detection_limit is not None:
            object.__setattr__(
                self, "detection_limit", positive_number(self.detection_limit, "Reporting detection_limit")
            )
        if self.tests is not None:
            object.__setattr__(self, "tests", whole_number(self.tests, "Reporting tests"))
        if self.weekday not in (None, True, False):
            raise ModelError(f"Reporting weekday must be True or False, not {self.weekday!r}.")
        if self.completeness is not None:
            shares = _numbers(self.completeness, "Reporting completeness")
            if not all(0 < share <= 1 for share in shares):
                raise ModelError(f"Reporting completeness {list(shares)} must hold shares above 0 and at most 1.")
            object.__setattr__(self, "completeness", shares)
        if self.delay is not None and not isinstance(self.delay, str):
            object.__setattr__(self, "delay", _numbers(self.delay, "Reporting delay"))
        delay_probabilities(self.delay)


def _numbers(values: Any, place: str) -> tuple[float, ...]:
    if not is_list(values):
        raise ModelError(f"{place} must be a list of numbers, not {values!r}.")
    return tuple(finite_number(value, place) for value in values)


@plain.register
def _plain_reporting(reporting: Reporting) -> dict[str, Any]:
    return {name: plain(value) for name, value in vars(reporting).items() if value is not None}


def check_reporting(value: object, place: str, folder: Path = Path()) -> Reporting:
    """A `Reporting`, or its table in TOML or JSON. A file that the table names is looked for in `folder`."""
    if isinstance(value, Reporting):
        return value
    if not isinstance(value, Mapping):
        raise ModelError(f"{place} must be a Reporting, such as Reporting(noise='poisson'), not {value!r}.")
    names = [field.name for field in fields(Reporting)]
    for key in value.keys() - names:
        raise ModelError(f"{place}: {key!r} is not a setting. {suggest(key, names)}")
    varying = [name for name in QUANTITIES if isinstance(value.get(name), Mapping)]
    return Reporting(
        **{**value, **{name: parse_process(value[name], f"Reporting {name}", folder).spec for name in varying}}
    )
