"""`ObservationModel`: one stream's data, and everything between the model's events and those data.

    y_i ~ likelihood(mu_i, scale),    mu_i = sum over the days t of interval i of c_t rho_t w_t sum_d pi_d e_(t-d)

e are the events, pi the delay, rho the reported fraction, w the weekday effect and c the completeness.
`expectation.py` computes mu for a whole path, and `state_space.py` day by day for the filter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesepi.model.defaults import EarlierEvents, LaterStream, Outliers, SlowNoise
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.values import Value
from bayesepi.problem.likelihoods.base import LIKELIHOODS, Likelihood
from bayesepi.problem.observation_model.delays import delay_probabilities
from bayesepi.problem.observation_model.reporting import Reporting
from bayesepi.problem.processes.base import Process
from bayesepi.problem.processes.constant import ConstantProcess
from bayesepi.problem.processes.parsing import parse_process
from bayesepi.problem.processes.weekday import WeekdayProcess
from bayesepi.util.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class ObservationModel:
    """Observations of the sum of some `columns` of a path, each over the rows `first` to `last`.

    A path has a row for each day from the origin, and a column for each compartment and then each flow. A row holds
    the sizes at the end of its day and the flows during it. The parts from `weekday` on come from the table of
    defaults, and are None where the stream lacks them.
    """

    stream: str
    columns: tuple[int, ...]
    is_level: bool
    first: IntArray
    last: IntArray
    value: FloatArray
    reporting: Reporting  # with nothing left open
    weekday: WeekdayProcess | None = None
    weekday_from: int = 0  # where the effects are a sequential default, the row from which the data call for them
    noise_by_length: bool = False
    earlier_events: EarlierEvents | None = None
    outliers: Outliers | None = None
    slow_noise: SlowNoise | None = None
    later_stream: LaterStream | None = None

    @property
    def likelihood(self) -> Likelihood:
        return LIKELIHOODS[self.reporting.noise]

    @cached_property
    def scale(self) -> Process | None:
        """The noise's dispersion or sd."""
        return self._process(self.likelihood.scale_name)

    @cached_property
    def fraction(self) -> Process | None:
        return self._process("fraction")

    def _process(self, setting: str | None) -> Process | None:
        spec = setting and getattr(self.reporting, setting)
        return None if spec is None else parse_process(spec, f"{self.stream}_{setting}")

    @cached_property
    def delay(self) -> FloatArray:
        """The stated delay, as the chance of each lag from 0 on."""
        return delay_probabilities(self.reporting.delay)

    # The names of its quantities in results and saved files.

    @property
    def scale_name(self) -> str | None:
        return self.likelihood.scale_name and f"{self.stream}_{self.likelihood.scale_name}"

    @property
    def fraction_name(self) -> str:
        return f"{self.stream}_fraction"

    @property
    def weekday_name(self) -> str:
        return f"{self.stream}_weekday"

    @property
    def earlier_names(self) -> tuple[str, str]:
        """Of the earlier events' share and growth."""
        return f"{self.stream}_earlier_share", f"{self.stream}_earlier_growth"

    @property
    def slow_noise_name(self) -> str:
        return f"{self.stream}_slow_noise"

    @property
    def delay_name(self) -> str:
        return f"{self.stream}_delay"

    @property
    def attenuation_name(self) -> str:
        return f"{self.stream}_muting"

    @property
    def processes(self) -> dict[str, Process]:
        """Its quantities in the problem's vector, by name."""
        named = {self.scale_name: self.scale, self.fraction_name: self.fraction, self.weekday_name: self.weekday}
        if self.earlier_events:
            priors = self.earlier_events.share, self.earlier_events.growth
            named |= {name: ConstantProcess(prior) for name, prior in zip(self.earlier_names, priors, strict=True)}
        return {name: process for name, process in named.items() if name and process}

    @property
    def hyperparameters(self) -> dict[str, Value]:
        """The number or prior of each quantity of its slow noise and its learned delay, by name."""
        named: dict[str, Value] = {self.slow_noise_name: self.slow_noise.sd} if self.slow_noise else {}
        if later := self.later_stream:
            named |= {self.delay_name: later.mean_delay, self.attenuation_name: later.attenuation}
        return named

    @property
    def state_space_parts(self) -> list[str]:
        """The parts that it has and that exist only in `state_space.py`, as a refusal names them."""
        parts = {"outliers": self.outliers, "slow noise": self.slow_noise, "a learned delay": self.later_stream}
        parts_present = [name for name, part in parts.items() if part]
        return parts_present + ["drifting weekday effects"] * bool(self.weekday and self.weekday.spec.drift)

    @property
    def usual_days(self) -> int:
        """How many days an observation usually covers."""
        return int(np.median(self.last - self.first + 1)) if len(self.value) else 1

    @cached_property
    def scale_factors(self) -> FloatArray:
        """Each observation's noise scale, as a multiple of the stream's, which is that of the usual length."""
        lengths = (self.last - self.first + 1) if self.noise_by_length else np.full(len(self.value), self.usual_days)
        return self.likelihood.daily_scale(np.ones(len(lengths)), self.usual_days / lengths)

    def completeness(self, rows: int) -> FloatArray:
        """The share of each row that has been reported. The stated shares end at the stream's last value."""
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

    def draw_daily(self, mean: FloatArray, scale: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Reports for single days, where `scale` is that of an observation of the usual length."""
        return self.likelihood.draw(mean, self.likelihood.daily_scale(scale, self.usual_days), rng)


def stream_columns(model: CompartmentalModel, stream: str, flows: Sequence[int]) -> tuple[int, ...]:
    """The columns of a path that a stream counts: those of its `flows`, or without any its compartment's."""
    return tuple(len(model.compartments) + flow for flow in flows) or (model.compartments.index(stream),)
