"""`ObservationModel`: one stream's data, and everything between the model's events and those data.

    y_i ~ likelihood(mu_i, scale),    mu_i = sum over the days t of interval i of c_t rho_t w_t sum_d pi_d e_(t-d)

e are the events, pi the delay, rho the reported fraction, w the weekday effect and c the completeness.
`expectation.py` computes mu for a whole path, and `state_space.py` day by day for the filter. Three parts that the
defaults may add have a file each: `later_stream.py`, `slow_noise.py` and `outliers.py`.

For a count with a denominator n, that sum gives a proportion as `proportions.py` says, and mu is n times it.
`censoring.py` deals with values of which only a range is known.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesepi.model.defaults import EarlierEvents, LaterStream, Outliers, SlowNoise
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.values import Value
from bayesepi.observations.series import Qualifiers
from bayesepi.problem.likelihoods.base import LIKELIHOODS, Likelihood, Noise
from bayesepi.problem.observation_model.censoring import censored_variance
from bayesepi.problem.observation_model.delays import delay_probabilities
from bayesepi.problem.observation_model.outliers import Contaminated
from bayesepi.problem.observation_model.proportions import proportion
from bayesepi.problem.observation_model.reporting import Reporting
from bayesepi.problem.processes.base import Process
from bayesepi.problem.processes.completeness import CompletenessProcess, LateReports
from bayesepi.problem.processes.constant import ConstantProcess
from bayesepi.problem.processes.parsing import parse_process
from bayesepi.problem.processes.weekday import WeekdayProcess
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.group_labels import stem_of

LATEST_VALUES = 4  # whose median denominator a forecast takes
# What a group's stream may share with the other groups: the size of its noise, its reported fraction, and the rest.
NOISE, FRACTION, TIMING = "noise", "fraction", "timing"


@dataclass(frozen=True, eq=False)
class ObservationModel:
    """Observations of the sum of some `columns` of a path, each over the rows `first` to `last`.

    A path has a row for each day from the origin, and a column for each compartment, each flow and each observed
    expression. A row holds the sizes at the end of its day and the flows during it. The parts from `weekday` to
    `later_stream` come from the table of defaults, and are None where the stream lacks them.
    """

    stream: str
    columns: tuple[int, ...]
    is_level: bool
    first: IntArray
    last: IntArray
    value: FloatArray  # with a stand-in for each censored one
    reporting: Reporting  # with nothing left open
    weekday: WeekdayProcess | None = None
    weekday_from: int = 0  # where the effects are a sequential default, the row from which the data call for them
    noise_by_length: bool = False
    earlier_events: EarlierEvents | None = None
    outliers: Outliers | None = None
    slow_noise: SlowNoise | None = None
    later_stream: LaterStream | None = None
    qualifiers: Qualifiers | None = None
    people: float | None = (
        None  # only for a proportion: the population, or 1 for an expression, which is a share already
    )

    shared: tuple[str, ...] = ()
    late: LateReports | None = None  # from a nowcast, where no completeness is stated

    @cached_property
    def cells(self) -> Qualifiers:
        """Each observation's range and denominator, or NaN."""
        return self.qualifiers or Qualifiers.none(len(self.value))

    @property
    def is_proportion(self) -> bool:
        return self.people is not None

    @property
    def is_odds(self) -> bool:
        return self.reporting.scaling is not None

    @cached_property
    def likelihood(self) -> Likelihood:
        family = LIKELIHOODS[self.reporting.noise]
        return family.given(self.cells.out_of) if self.is_proportion else family

    def noise(self, outlier_probability: FloatArray | None) -> Noise:
        """The distribution of a report. Without a probability of outliers it is the `likelihood` alone."""
        if outlier_probability is None or self.outliers is None:
            return self.likelihood
        return Contaminated(self.likelihood, outlier_probability, self.outliers.dispersion)

    @cached_property
    def scale(self) -> Process | None:
        """The noise's dispersion or sd."""
        return self._process(self.likelihood.scale_name)

    @cached_property
    def fraction(self) -> Process | None:
        """rho: the reported fraction, or the scaling that takes its place."""
        return self._process("scaling" if self.is_odds else "fraction")

    def _process(self, setting: str | None) -> Process | None:
        spec = setting and getattr(self.reporting, setting)
        return None if spec is None else parse_process(spec, f"{self.stream}_{setting}")

    @cached_property
    def delay(self) -> FloatArray:
        """The stated delay, as the chance of each lag from 0 on."""
        return delay_probabilities(self.reporting.delay)

    # The names of its quantities in results and saved files.

    def _name(self, part: str, suffix: str) -> str:
        return f"{stem_of(self.stream) if part in self.shared else self.stream}_{suffix}"

    @property
    def scale_name(self) -> str | None:
        return self.likelihood.scale_name and self._name(NOISE, self.likelihood.scale_name)

    @property
    def fraction_name(self) -> str:
        return self._name(FRACTION, "scaling" if self.is_odds else "fraction")

    @property
    def weekday_name(self) -> str:
        return self._name(TIMING, "weekday")

    @property
    def completeness_name(self) -> str:
        return f"{self.stream}_completeness_factor"

    @property
    def earlier_names(self) -> tuple[str, str]:
        """Of the earlier events' share and growth."""
        return self._name(TIMING, "earlier_share"), self._name(TIMING, "earlier_growth")

    @property
    def slow_noise_name(self) -> str:
        return self._name(TIMING, "slow_noise")

    @property
    def gain_name(self) -> str:
        return self._name(TIMING, "slow_noise_gain")

    @property
    def outlier_name(self) -> str:
        return self._name(TIMING, "outlier_probability")

    @property
    def delay_name(self) -> str:
        return self._name(TIMING, "delay")

    @property
    def attenuation_name(self) -> str:
        return self._name(TIMING, "muting")

    @property
    def processes(self) -> dict[str, Process]:
        """Its quantities in the problem's vector, by name."""
        named = {self.scale_name: self.scale, self.fraction_name: self.fraction, self.weekday_name: self.weekday}
        if self.earlier_events:
            priors = self.earlier_events.share, self.earlier_events.growth
            named |= {name: ConstantProcess(prior) for name, prior in zip(self.earlier_names, priors, strict=True)}
        named |= {name: ConstantProcess(value) for name, value in self.learned.items()}
        if self.late and len(self.late.uncertain.last):
            named[self.completeness_name] = CompletenessProcess(self.late.uncertain)
        return {name: process for name, process in named.items() if name and process}

    @property
    def learned(self) -> dict[str, Value]:
        """By name, the quantities of its outliers, slow noise and learned delay that stand in the vector."""
        named: dict[str, Value] = {}
        if self.outliers and isinstance(self.outliers.probability, str):
            named[self.outlier_name] = self.outliers.probability
        if self.slow_noise and self.slow_noise.gain:
            named[self.gain_name] = self.slow_noise.gain
        if (later := self.later_stream) and later.earlier_share:
            named |= {self.delay_name: later.mean_delay, self.earlier_names[0]: later.earlier_share}
        return named

    @property
    def hyperparameters(self) -> dict[str, Value]:
        """For the filter: the number or prior of each quantity of its slow noise and its learned delay, by name."""
        sd = self.slow_noise and self.slow_noise.sd
        named: dict[str, Value] = {self.slow_noise_name: sd} if sd else {}
        if later := self.later_stream:
            named |= {self.delay_name: later.mean_delay, self.attenuation_name: later.attenuation}
        return named

    @property
    def state_space_parts(self) -> list[str]:
        """The parts that it has in a form that only the filter computes, as a refusal names them."""
        parts = {
            "outliers of a fixed probability": self.outliers and self.outlier_name not in self.learned,
            "slow noise as a state": self.slow_noise and self.gain_name not in self.learned,
            "a learned delay that starts in steady growth": self.later_stream and self.delay_name not in self.learned,
            "attenuation": self.later_stream and self.later_stream.attenuation,
            "drifting weekday effects": self.weekday and self.weekday.spec.drift,
        }
        return [name for name, is_present in parts.items() if is_present]

    @property
    def usual_days(self) -> int:
        """How many days an observation usually covers."""
        return int(np.median(self.last - self.first + 1)) if len(self.value) else 1

    @property
    def is_weekly_count(self) -> bool:
        return self.likelihood.is_count and not (self.is_level or self.is_proportion) and self.usual_days == 7

    @cached_property
    def scale_factors(self) -> FloatArray:
        """Each observation's noise scale, as a multiple of the stream's, which is that of the usual length."""
        lengths = (self.last - self.first + 1) if self.noise_by_length else np.full(len(self.value), self.usual_days)
        return self.likelihood.daily_scale(np.ones(len(lengths)), self.usual_days / lengths)

    def completeness(self, rows: int, z: float = 0.0) -> FloatArray:
        """The share of each row that has been reported. The stated shares end at the stream's last value.

        Learned shares are at their medians, or else at this value of their common factor.
        """
        if self.late:
            return np.exp(self.late.by_row(self.late.mean + z * self.late.loading, rows))
        shares = np.ones(rows)
        if self.reporting.completeness and len(self.value):
            stated = np.repeat(self.reporting.completeness, self.usual_days)[-(self.last[-1] + 1) :]
            shares[self.last[-1] + 1 - len(stated) : self.last[-1] + 1] = stated
        return shares

    def events(self, paths: FloatArray) -> FloatArray:
        """e: what the stream counts, from paths whose last axis runs over the columns."""
        return paths[..., list(self.columns)].sum(axis=-1)

    def by_observation(self, daily: FloatArray) -> FloatArray:
        """Draw by observation, from draw by row: a count is summed over its interval, and a level taken on its day."""
        if self.is_level:
            return daily[:, self.last]
        totals = daily.cumsum(axis=1)
        return totals[:, self.last] - totals[:, self.first - 1]

    def per_person(self, days: IntArray | int) -> FloatArray | float:
        """What turns a proportion's sum over so many days into z. Odds follow the events of one day."""
        return 1 / (self.people or 1) / (days if self.is_odds else np.ones_like(days))

    def expected(self, sums: FloatArray) -> FloatArray:
        """mu, from each observation's sum of reported events, along the last axis."""
        if not self.is_proportion:
            return sums
        return self.cells.out_of * proportion(sums * self.per_person(self.last - self.first + 1), self.is_odds)

    @cached_property
    def implied_sums(self) -> FloatArray:
        """Roughly the inverse of `expected` at the data, for starting values."""
        if not self.is_proportion:
            return self.value
        share = (self.value + 0.5) / (self.cells.out_of + 1)
        return (share / (1 - share) if self.is_odds else share) / self.per_person(self.last - self.first + 1)

    def nearest(self, means: FloatArray) -> FloatArray:
        """The values, with each censored one at the place in its range that is nearest to its mean."""
        at_least, at_most, _ = self.cells.whole() if self.likelihood.is_count else self.cells
        return np.where(self.cells.is_censored, np.clip(means, at_least, at_most), self.value)

    def log_likelihood(self, noise: Noise, means: FloatArray, scales: FloatArray) -> FloatArray:
        """Of each observation, along the last axis, with all its constants."""
        found = noise.log_density(self.value, means, scales)
        if (rows := self.cells.is_censored).any():
            at_least, at_most, out_of = self.cells.at(rows)
            found[..., rows] = noise.given(out_of).log_probability(
                at_least, at_most, means[..., rows], scales[..., rows]
            )
        return found

    def variance(self, means: FloatArray, scales: FloatArray) -> FloatArray:
        """`Likelihood.variance` of each observation. A censored one says less, and so has more."""
        found = self.likelihood.variance(means, scales)
        if (rows := self.cells.is_censored).any():
            found[..., rows] = censored_variance(
                self.likelihood, self.cells.at(rows), means[..., rows], scales[..., rows]
            )
        return found

    @property
    def usual_tests(self) -> float:
        """A proportion's denominator where there are no data."""
        return float(self.reporting.tests or np.ceil(np.median(self.cells.out_of[-LATEST_VALUES:])))

    def daily_proportion(self, reports: FloatArray) -> FloatArray:
        """The p of an observation of the usual length, if each of its days had these expected reports."""
        return proportion(reports * self.usual_days * self.per_person(self.usual_days), self.is_odds)

    def draw_daily(
        self, mean: FloatArray, scale: FloatArray, rng: np.random.Generator, outliers: FloatArray | None = None
    ) -> FloatArray:
        """Reports for single days, where `scale` is that of an observation of the usual length.

        `outliers` is their probability. A single day of a longer count has it too, and the same added dispersion, so
        that the days' total has less of that than the count would.
        """
        return self.noise(outliers).draw(mean, self.likelihood.daily_scale(scale, self.usual_days), rng)


def stream_columns(model: CompartmentalModel, stream: str, flows: Sequence[int]) -> tuple[int, ...]:
    """The columns of a path that a stream counts: those of its `flows`, or without any its own."""
    return tuple(len(model.compartments) + flow for flow in flows) or (model.columns.index(stream),)
