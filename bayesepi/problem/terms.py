"""A fitted series on the model's clock, with its reporting settled."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesepi.arrays import FloatArray, IntArray
from bayesepi.errors import DataError, ModelError
from bayesepi.model.model import Model
from bayesepi.model.vocabulary import NOISE_SIZE, Reporting, delay_probabilities, with_default
from bayesepi.observations.series import ONE_DAY, lengths
from bayesepi.problem.streams import COUNT_NOISE, Match

DEFAULT_DISPERSION = "LogNormal(mu=-3, sigma=2)"
DEFAULT_LOG_SD = "LogNormal(mu=-1.5, sigma=1)"
DEFAULT_FRACTION = "Beta(alpha=2, beta=2)"
WEEKDAY_DAYS = 28
STUDENT_DEGREES = 4.0
# Keeps the density finite where the model expects nothing at all.
LEAST_MEAN = 1e-9


@dataclass(frozen=True, eq=False)
class Term:
    """Observations of the sum of some `columns` of a path, each over the rows `first` to `last`.

    A path has a row for each day from the origin, and a column for each compartment and then each flow. A row holds
    the sizes at the end of its day and the flows during it.
    """

    stream: str
    columns: tuple[int, ...]
    is_level: bool
    first: IntArray
    last: IntArray
    value: FloatArray
    reporting: Reporting

    @cached_property
    def delay(self) -> FloatArray:
        return delay_probabilities(self.reporting)

    @property
    def size_name(self) -> str | None:
        """The name of the quantity that sets the size of the noise."""
        kind = NOISE_SIZE[self.reporting.noise]
        return kind and f"{self.stream}_{kind}"

    @property
    def usual_days(self) -> int:
        """How many days an observation usually covers."""
        return int(np.median(self.last - self.first + 1)) if len(self.value) else 1

    @property
    def needs_earlier_events(self) -> bool:
        """Whether reports of events from before the origin reach the data."""
        return bool(not self.is_level and len(self.value) and self.delay[self.first[0] :].sum() > 0.01)

    def completeness(self, rows: int) -> FloatArray:
        """The share of each row that has been reported. The stated shares end at the stream's last value."""
        shares = np.ones(rows)
        if self.reporting.completeness and len(self.value):
            stated = np.repeat(self.reporting.completeness, self.usual_days)[-(self.last[-1] + 1) :]
            shares[self.last[-1] + 1 - len(stated) : self.last[-1] + 1] = stated
        return shares


def make_term(model: Model, match: Match, reporting: Reporting, zero: np.datetime64) -> tuple[Term, list[str]]:
    """The series from the origin on, and notes. `zero` is the date at whose end the clock starts."""
    is_level = not match.flows
    first, last = (((days - zero) / ONE_DAY).astype(np.int64) for days in match.values[:2])
    kept = first >= (0 if is_level else 1)
    if not kept.any():
        raise DataError(f"{match.stream} has no value after the origin, {zero}. Choose an earlier `origin`.")
    notes = (
        [] if kept.all() else [f"{match.stream}: {(~kept).sum()} of its values precede the origin, and are left out."]
    )
    value = match.values.value[kept]
    _check_values(match.stream, value, match.values.end[kept], reporting.noise)
    # Four single days a week will do: many sources report a weekend as one count.
    single_days = 0 if match.stream in model.compartments else np.sum(lengths(match.values)[kept] == 1)
    span = last[-1] - first[kept][0] + 1
    long_enough = bool(span >= WEEKDAY_DAYS and single_days >= span / 2)
    settled = settle(match.stream, reporting, np.abs(value).mean(), long_enough)
    return Term(match.stream, columns_of(model, match), is_level, first[kept], last[kept], value, settled), notes


def columns_of(model: Model, match: Match) -> tuple[int, ...]:
    return tuple(len(model.compartments) + flow for flow in match.flows) or (model.compartments.index(match.stream),)


def unobserved_term(model: Model, stream: str, reporting: Reporting) -> Term:
    """A stream that is simulated, and has no data yet."""
    if NOISE_SIZE[reporting.noise] == "sd" and reporting.sd is None:
        raise ModelError(f"`observe` gives {stream} {reporting.noise} noise but no `sd`. Give it a number or a prior.")
    flows = model._counted.get(stream, ())
    columns = tuple(len(model.compartments) + flow for flow in flows) or (model.compartments.index(stream),)
    none = np.zeros(0, np.int64)
    return Term(stream, columns, not flows, none, none, np.zeros(0), settle(stream, reporting, 1, False))


def settle(stream: str, reporting: Reporting, scale: float, weekday: bool) -> Reporting:
    """Fill in whatever the user left open. `scale` is the size of a typical value."""
    settled = replace(reporting, weekday=weekday if reporting.weekday is None else bool(reporting.weekday))
    if reporting.fraction is not None:
        settled = replace(settled, fraction=with_default(reporting.fraction, DEFAULT_FRACTION, f"{stream}_fraction"))
    if reporting.noise == "negative_binomial":
        return replace(settled, dispersion=with_default(reporting.dispersion, DEFAULT_DISPERSION, stream))
    if reporting.noise == "poisson":
        return settled
    on_data_scale = f"LogNormal(mu={np.log(0.1 * (scale or 1)):.2f}, sigma=1.5)"
    default = DEFAULT_LOG_SD if reporting.noise == "lognormal" else on_data_scale
    return replace(settled, sd=with_default(reporting.sd, default, stream))


def _check_values(stream: str, values: FloatArray, dates: np.ndarray, noise: str) -> None:
    impossible = values < 0 if noise in COUNT_NOISE else (values <= 0) & (noise == "lognormal")
    if impossible.any():
        at = int(np.argmax(impossible))
        remedy = "let `be.read` repair negative values" if values[at] < 0 else "leave that value blank"
        raise DataError(
            f"{stream} is {values[at]:g} on {dates[at]}, which {noise} noise cannot produce. "
            f"Choose other noise in `observe`, or {remedy}."
        )
