"""The checks of each stream. One fails when a misfit is both beyond chance and large enough to mislead."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesepi.core.checks import remedies, significance
from bayesepi.core.checks.check import Check
from bayesepi.core.checks.inputs import CheckInputs
from bayesepi.core.checks.remedies import cutting_after
from bayesepi.core.checks.residuals import StreamResiduals
from bayesepi.core.checks.significance import Departure
from bayesepi.core.checks.susceptibles import has_burnt_out
from bayesepi.util import words
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.dates import iso
from bayesepi.util.phrases import counted

# How often each test may fail a right model, shared among the streams. docs/checks.md gives the rate of all together.
LEVELS = {"runs": 0.02, "trend": 0.03, "step": 0.03, "last weeks": 0.01, "total": 0.02, "intervals": 0.004}
MOST_DATES = 128  # on which a change is looked for
LARGEST_STATED = 3.0  # the log of a step; its estimate is a linear one, and means nothing beyond this
MOST_TURNING_POINTS = 40  # values; in a longer series the autocorrelation is the stronger test
LAST_DAYS, LEAST_LAST_DAYS, LEAST_LAST_VALUES = 21, 3, 2
TOTAL_RATIO, LEAST_DIFFERENCE = 1.5, 10  # the second is in events
# An epidemic that has burnt out may be missed by this much, as sum |data - model| / sum |data|, in a series this short.
# A longer one gives bands so narrow that the same misfit misleads.
CLOSE_ENOUGH, SHORT_SERIES = 0.25, 20


@dataclass(frozen=True)
class Tolerance:
    """The largest misfit that passes, however sure it is."""

    autocorrelation: float
    ratio: float  # between the data and the model, after a change or in the last weeks
    variance: float  # of the residuals, over the noise's
    level: float = 1.0  # a factor on `LEVELS`


# With steady transmission, bands are so narrow that any sure misfit misleads. Drift follows a lasting change and
# widens the bands, and a filter also allows for outliers and for slow noise. The residuals of a filter and of a point
# estimate are only roughly normal, so their p-values are trusted less. Those of a particle filter are normal.
TOLERANCES = {
    "posterior": Tolerance(autocorrelation=0.3, ratio=1.02, variance=2.0),
    "drifting posterior": Tolerance(autocorrelation=0.5, ratio=1.5, variance=2.0),
    "predictions": Tolerance(autocorrelation=0.65, ratio=2.0, variance=3.0, level=0.04),
    "particles' predictions": Tolerance(autocorrelation=0.3, ratio=1.2, variance=2.0),
    "curve": Tolerance(autocorrelation=0.3, ratio=1.02, variance=2.0, level=0.1),
}


def stream_checks(inputs: CheckInputs, residuals: StreamResiduals) -> list[Check]:
    own, obs = _StreamChecks(inputs, residuals), residuals.obs
    shape = [own.runs(), own.change(), own.last_weeks()]
    error = np.abs(residuals.observed - residuals.expected).sum() / np.abs(residuals.observed).sum()
    is_close = error < CLOSE_ENOUGH and len(obs.value) <= SHORT_SERIES
    if is_close and not all(check.passed for check in shape) and has_burnt_out(inputs):
        # No compartment empties quite as real illnesses end, and by now that changes neither Rt nor the forecast.
        harmless = (
            f" That is harmless here: the epidemic has burnt out, and the curve is off by {error:.0%} on average."
        )
        shape = [
            one if one.passed else replace(one, passed=True, found=one.found + harmless, remedy="") for one in shape
        ]
    return [*shape, own.total(), own.intervals()]


@dataclass(frozen=True)
class _StreamChecks:
    inputs: CheckInputs
    residuals: StreamResiduals

    @property
    def stream(self) -> str:
        return self.residuals.obs.stream

    @cached_property
    def tolerance(self) -> Tolerance:
        source = self.inputs.source
        if self.inputs.problem.defaults.stochastic:
            return TOLERANCES["particles' predictions"]
        return TOLERANCES["drifting posterior" if source == "posterior" and self.inputs.drifts else source]

    def _is_beyond_chance(self, test: str, p_value: float) -> bool:
        return p_value < LEVELS[test] * self.tolerance.level / len(self.inputs.residuals)

    def _check(self, name: str, found: str, wanted: str, remedy: str = "") -> Check:
        return Check(f"{self.stream}: {name}", not remedy, found, wanted, remedy, stream=self.stream)

    def _date(self, position: int) -> str:
        return iso(self.inputs.problem.dates([self.residuals.obs.first[position]])[0])

    def _opening_date(self, position: int) -> str | None:
        """The date on which an observation begins, if a new period could open on it."""
        return self._date(position) if position and self.residuals.obs.first[position] > 1 else None

    def _misfit_remedy(self) -> str:
        is_bent = self._is_beyond_chance("trend", self._trend.p_value)
        date = self._opening_date(self._dates[self._trend.position]) if is_bent else None
        return remedies.for_misfit(self.inputs, self.residuals.obs, date)

    def runs(self) -> Check:
        found, p_value = significance.autocorrelation(self.residuals)
        wanted = f"at most {self.tolerance.autocorrelation:g}, or within chance"
        # A filter's innovations are smooth wherever it trails a smooth curve, which does no harm.
        if self.inputs.source != "predictions" and len(self.residuals.z) <= MOST_TURNING_POINTS:
            p_value = min(p_value, significance.turning_points(self.residuals))
        if found > self.tolerance.autocorrelation and self._is_beyond_chance("runs", p_value):
            fault = (
                f"The model does not fit {self.stream}: it misses on the same side many times running "
                f"(autocorrelation {found:.2f})."
            )
            return self._check("runs", fault, wanted, self._misfit_remedy())
        return self._check("runs", f"The autocorrelation of the misses is {words.ratio(found)}.", wanted)

    @cached_property
    def _recent(self) -> IntArray:
        """The observations from which the last weeks may be counted."""
        obs = self.residuals.obs
        days = obs.last[-1] - obs.first + 1
        is_recent = (days <= LAST_DAYS) | (np.arange(len(days))[::-1] < LEAST_LAST_VALUES)
        return np.flatnonzero(is_recent & (days >= LEAST_LAST_DAYS))

    @cached_property
    def _dates(self) -> IntArray:
        """The observations from which a change may hold."""
        days = self.residuals.obs.last[-1] - self.residuals.obs.first + 1
        last = max(int(np.sum(days >= LEAST_LAST_DAYS)) - 1, 0)
        return np.unique(np.linspace(0, last, MOST_DATES).round().astype(np.int64))

    def _steps(self, starts: IntArray) -> Departure:
        return significance.strongest_departure(self.residuals, 1.0 * (np.c_[: len(self.residuals.z)] >= starts))

    @cached_property
    def _bends(self) -> FloatArray:
        """Observation by date: the days since that date, which a change of the growth rate multiplies."""
        obs = self.residuals.obs
        return np.maximum((obs.first + obs.last)[:, None] / 2 - obs.first[self._dates] + 1, 0)

    @cached_property
    def _trend(self) -> Departure:
        """A change of the growth rate. Where transmission drifts, the fit has made any that the data call for."""
        if self.inputs.drifts or self.inputs.source == "predictions":
            return Departure()
        return significance.strongest_departure(self.residuals, self._bends / self._bends[-1])

    def _is_large(self, departure: Departure) -> bool:
        return abs(departure.coefficient) > np.log(self.tolerance.ratio)

    def change(self) -> Check:
        """A change of transmission bends the log of the curve, and a change of reporting shifts it."""
        obs, trend, step = self.residuals.obs, self._trend, self._steps(self._dates)
        wanted = f"none beyond both chance and {self.tolerance.ratio - 1:.0%}"
        is_step = self._is_beyond_chance("step", step.p_value) and self._is_large(step)
        is_trend = self._is_beyond_chance("trend", trend.p_value) and self._is_large(trend)
        if is_step and (step.p_value < trend.p_value or not is_trend):
            date = self._date(start := self._dates[step.position])
            size = f"about {np.exp(step.coefficient):.2f} times"
            if abs(step.coefficient) > LARGEST_STATED:
                size = f"far {'above' if step.coefficient > 0 else 'below'}"
            fault = (
                f"From about {date}, the values of {self.stream} are {size} the model's course ({_p(step.p_value)})."
            )
            reporting = remedies.for_step(self.inputs, obs, self._opening_date(start))
            return self._check("change", fault, wanted, f"{reporting} {self._misfit_remedy()}".strip())
        if is_trend:
            date = self._date(self._dates[trend.position])
            weekly = np.exp(7 * trend.coefficient / self._bends[-1, trend.position])
            fault = (
                f"From about {date}, the values of {self.stream} {'gain' if weekly > 1 else 'lose'} about "
                f"{words.number(100 * abs(weekly - 1), 2)}% a week against the model's course ({_p(trend.p_value)})."
            )
            return self._check("change", fault, wanted, self._misfit_remedy())
        clearest = min(trend, step, key=lambda departure: departure.p_value)
        what, date = "trend" if clearest is trend else "level", self._date(self._dates[clearest.position])
        found = f"The clearest is of the {what}, on {date} ({_p(clearest.p_value)})"
        return self._check("change", f"{found}{', and it is small' * (not self._is_large(clearest))}.", wanted)

    def last_weeks(self) -> Check:
        """Today's Rt and the forecast rest on them, and a long series can hide their misfit."""
        obs, step = self.residuals.obs, self._steps(self._recent)
        start = self._recent[step.position] if len(self._recent) else 0
        found = (
            f"In the last {counted(obs.last[-1] - obs.first[start] + 1, 'day')}, {self._against_model(start)} "
            f"({_p(step.p_value)})."
        )
        wanted = f"within chance, or {self.tolerance.ratio - 1:.0%}"
        if not (self._is_beyond_chance("last weeks", step.p_value) and self._is_large(step)):
            return self._check("last weeks", found, wanted)
        remedy = self._misfit_remedy()
        if (
            step.coefficient < 0
            and not (obs.is_level or obs.is_proportion)
            and not self._is_beyond_chance("trend", self._trend.p_value)
        ):
            problem = self.inputs.problem
            cut = cutting_after(problem.fitted_data, iso(problem.dates([obs.first[start] - 1])[0]))
            remedy = f"If those reports are still coming in, {cut}. {remedy}"
        return self._check("last weeks", found, wanted, remedy)

    def _against_model(self, start: int) -> str:
        obs = self.residuals.obs
        both = [
            own[start:].mean() if obs.is_level else own[start:].sum()
            for own in (self.residuals.observed, self.residuals.expected)
        ]
        observed, expected = (f"{one:,.0f}" if abs(one) >= 10 else f"{one:.2g}" for one in both)
        what = "mean" if obs.is_level else "total"
        return f"the {what} of {self.stream} is {observed}, where the model expects {expected}"

    def total(self) -> Check:
        """A wrong curve can pass the other checks by calling its misses noise, but its total gives it away."""
        low, high = sorted(abs(values.sum()) for values in (self.residuals.observed, self.residuals.expected))
        ratio = max(TOTAL_RATIO, self.tolerance.ratio)
        is_large = high > ratio * low + LEAST_DIFFERENCE * self.residuals.obs.likelihood.is_count
        p_value = significance.total_p_value(self.residuals)
        if self.inputs.source == "predictions":
            # A filter's first predictions are far less sure than the noise, which only its innovations allow for.
            p_value = self._steps(self._dates[:1]).p_value
        fails = is_large and self._is_beyond_chance("total", p_value)
        found = f"Over the whole series, {self._against_model(0)}."
        wanted = f"within a factor of {ratio:g}, or within chance"
        return self._check("total", found, wanted, self._misfit_remedy() if fails else "")

    def intervals(self) -> Check:
        wanted = f"at most {self.tolerance.variance:g} times, or within chance"
        if self.inputs.source == "curve":
            return self._check("intervals", "A point estimate has no intervals.", wanted)
        ratio, p_value = significance.excess_variance(self.residuals)
        found = f"The misses of {self.stream} have {ratio:.2f} times the variance that the noise allows"
        if ratio > self.tolerance.variance and self._is_beyond_chance("intervals", p_value):
            remedy = remedies.for_narrow_noise(self.residuals.obs) or self._misfit_remedy()
            return self._check("intervals", f"{found}, so the intervals are too narrow.", wanted, remedy)
        return self._check("intervals", f"{found}.", wanted)


def _p(p_value: float) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"
