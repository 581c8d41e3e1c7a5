"""`Process`: how a quantity varies in time. `ParameterBlock`: its values in one problem's vector.

The base class is a quantity that is constant between given times, with a number or a prior for each value. A subclass
overrides whatever it does otherwise. Values that the process itself gives a distribution are called latent.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal, Protocol

import numpy as np
import pandas as pd

from bayesepi.model.defaults import DampedTrend
from bayesepi.model.expressions import NUMPY, Library
from bayesepi.model.priors import Prior
from bayesepi.model.values import Spec, Value, plain, typical
from bayesepi.problem.processes.bijectors import TINY, Bijector, Link
from bayesepi.problem.processes.last_state import LastState
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.errors import ModelError
from bayesepi.util.timeline import Timeline

Role = Literal["parameter", "initial", "reporting", "drift"]
# Every process that users can state, by the key that names it in TOML and JSON.
PROCESSES: dict[str, type["Process"]] = {}


@dataclass(frozen=True)
class Increments:
    """Says of a block that, on the scale of `link`, each value is the one before plus a step with the given sd."""

    sd: "ParameterBlock"
    every: int  # days between values
    link: Link
    degrees: float | None = None  # of freedom, where the steps are Student t and not normal

    def weights(self, standardized: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For steps in sds, two precisions in units of 1 / sd**2: of a normal stand-in, and of the density itself.

        The first is the weight of iteratively reweighted least squares, with half an sd**2 added for the step's own
        uncertainty. The second is the curvature of the log density, which is negative for a large Student t step.
        """
        if self.degrees is None:
            return np.ones_like(standardized), np.ones_like(standardized)
        spread = self.degrees - 2 + standardized**2
        return (self.degrees + 1) / (spread + 0.5), (self.degrees + 1) * (spread - 2 * standardized**2) / spread**2


@dataclass(frozen=True, eq=False)
class ParameterBlock:
    """A named run of the vector. Each of its `values` is a number, a prior, or None where it is latent."""

    name: str
    role: Role
    process: "Process"
    timeline: Timeline
    offset: int
    values: tuple[float | Prior | None, ...]
    starts: tuple[int, ...] = (0,)  # the time from which each value holds
    increments: Increments | None = None
    parts: tuple["ParameterBlock", ...] = ()  # from which its values are computed, with the level first
    is_share: bool = False  # whether those parts act on its odds
    is_shared: bool = False  # whether its latent values are the same in all regions; a prior says that of its own value

    @property
    def indices(self) -> slice:
        return slice(self.offset, self.offset + len(self.values))

    @property
    def is_fixed(self) -> bool:
        if self.parts:
            return all(part.is_fixed for part in self.parts)
        return all(isinstance(value, float) for value in self.values)

    @property
    def level(self) -> "ParameterBlock":
        """The block that carries its level, which is itself unless it has parts."""
        return self.parts[0].level if self.parts else self

    @property
    def stored(self) -> list["ParameterBlock"]:
        """The blocks behind it that have priors or numbers of their own, in the vector's order."""
        if self.parts:
            return [block for part in self.parts for block in part.stored]
        return [self.increments.sd, self] if self.increments else [self]

    @property
    def priors(self) -> dict[int, Prior]:
        """The stated priors, by index in the vector."""
        return {index: value for index, value in enumerate(self.values, self.offset) if isinstance(value, Prior)}

    @property
    def scope(self) -> str:
        """ "Shared" or "Pooled", if other regions have a part in any of its unknowns."""
        scopes = [prior.scope for prior in self.priors.values() if prior.scope]
        return scopes[0] if scopes else "Shared" * (self.is_shared and None in self.values and not self.parts)

    def indices_by_row(self, rows: int) -> IntArray:
        """For each row of a path, the index in the vector of the value that holds then."""
        return self.offset + self.process.positions_by_row(self, rows)


@dataclass(frozen=True)
class LogLinearTerm:
    """The factor exp(covariates @ effects). Without a block of effects there is one covariate, whose effect is 1."""

    effects: ParameterBlock | None
    covariates: FloatArray  # row by effect


@dataclass(frozen=True)
class Effect:
    """What a process has learned about one influence on its quantity. Each array is by draw."""

    # A change on a date, a covariate of 0 and 1 such as a lockdown, any other covariate, or a season.
    kind: Literal["change", "measure", "covariate", "season"]
    block: ParameterBlock  # of the quantity
    ratio: FloatArray  # after over before, for one unit of a covariate, or the season's highest over its lowest
    time: FloatArray | None = None  # of a change's middle, or of a season's peak
    label: str = ""  # of a covariate
    prior: Prior | None = None  # of a change's time, or of the log of a covariate's ratio
    period: float | None = None  # of a season
    is_seen: bool = True  # whether a covariate ever changed in the data


@dataclass(frozen=True)
class StateSpaceForm:
    """A block's level as one state of the Kalman filter: Gaussian on the scale of `link`, and at first `values[0]`."""

    link: Link
    restarts: tuple[tuple[int, float | Prior | None], ...] = ()  # each row on which it starts afresh, and from what
    terms: tuple[LogLinearTerm, ...] = ()  # which multiply the level; each effect is one more state


class PyMCBackend(Protocol):
    """What a process needs to state itself in PyMC, which this layer does not import."""

    pm: Any  # pymc
    pt: Any  # pytensor.tensor
    library: Mapping[str, Any]  # the functions of a model's expressions, in PyTensor
    variables: dict[str, Any]  # of the blocks before this one, by name

    def prior(self, name: str, prior: Prior, **options: Any) -> Any: ...

    def dims(self, block: ParameterBlock) -> tuple[str, ...] | None: ...

    def named(self, name: str, value: Any, dims: tuple[str, ...] | None = None) -> Any:
        """The value as a deterministic variable, unless the user's model has that name already."""


class Process(ABC):
    """`spec` is the quantity as the user states it, such as a `be.Periods`. A process never changes."""

    declared_by: ClassVar[tuple[type, ...]] = ()  # the types of `spec`
    keys: ClassVar[tuple[str, ...]] = ()  # of its table in TOML and JSON; the first names the process
    varies: bool = True  # in time
    argument: str = "prior"  # as a part of another process, the argument of that one which gives its priors
    is_data: ClassVar[bool] = False  # its values were measured, so it is no part of what the model explains
    is_constrained: ClassVar[bool] = False  # its values are tied to each other, and have meaning only together
    is_external: ClassVar[bool] = False  # its values and their prior come from outside the problem
    is_computed: ClassVar[bool] = False  # its values follow from other blocks, and are no unknowns of their own
    carries_level: ClassVar[bool] = True  # as a walk in a product, it can take over the product's level
    is_random: ClassVar[bool] = False  # a simulation draws its values, where it takes other priors' medians

    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    def __init_subclass__(cls) -> None:
        if cls.keys:
            PROCESSES[cls.keys[0]] = cls
        for declaration in cls.declared_by if cls.varies else ():
            plain.register(declaration, lambda spec: cls.declared(spec, "A quantity").to_plain())

    # As it is stated and saved.

    @classmethod
    def declared(cls, spec: Spec, place: str) -> "Process":
        """The process of a spec of one of the types `declared_by`."""
        return cls(spec)

    @classmethod
    def parse(cls, table: Mapping[str, Any], folder: Path) -> Spec:
        """The spec from its table in TOML or JSON. A file that the table names is looked for in `folder`."""
        raise NotImplementedError(f"{cls.__name__} has `keys`, so it needs `parse`.")

    def to_plain(self) -> Any:
        """The inverse of `parse`. By default the spec's fields, in order, stand under `keys`."""
        held = zip(self.keys, (getattr(self.spec, field.name) for field in fields(self.spec)), strict=True)
        return {key: plain(value) for key, value in held if value is not None}

    def to_code(self) -> str:
        """The spec as Python."""
        if not is_dataclass(self.spec):
            return repr(self.spec)
        given = ((field.name, getattr(self.spec, field.name)) for field in fields(self.spec))
        return f"be.{type(self.spec).__name__}({', '.join(f'{key}={one!r}' for key, one in given if one is not None)})"

    @abstractmethod
    def describe(self) -> str:
        """What is assumed, for a report."""

    @property
    @abstractmethod
    def stated(self) -> tuple[Value, ...]:
        """The numbers and priors that are stated for its values, the earliest first."""

    @property
    def typical(self) -> float:
        """Its first value, or the median of that value's prior."""
        return typical(self.stated[0])

    @property
    def values_to_check(self) -> tuple[float, ...]:
        """Values besides the typical one at which the model's rates must be defined, and not negative."""
        return ()

    @property
    def fixed_value(self) -> float | None:
        """The number, if it is one number at all times."""
        return None

    @property
    def constant_prior(self) -> str | None:
        """The prior, if it is one unknown at all times."""
        return None

    @property
    def change_points(self) -> tuple[str | int, ...]:
        """The dates, or day numbers, on which it takes a new value that is a parameter in its own right."""
        return ()

    @property
    def changes_by_itself(self) -> bool:
        """Whether its level takes new values over time, apart from whatever follows the calendar or other data."""
        return self.varies and not self.is_data

    @property
    def repeats_every(self) -> float | None:
        """The length in days of its season, if it has one."""
        return None

    @property
    def hyperparameters(self) -> dict[str, Value | None]:
        """Whatever sets the distribution of its latent values. None is left to the defaults."""
        return {}

    def with_default(self, default: Value | None, place: str) -> "Process":
        """With `default` for any value that is not stated."""
        return self

    def with_level(self, level: Value) -> "Process":
        """With this number or prior for its first value."""
        raise self.refusal("A factor", "a product")

    def relative(self) -> "Process":
        """As a later factor of a product, which starts from 1."""
        if self.stated not in ((), (1,)):
            raise ModelError(
                f"A product's level comes from its first factor, but a later one has the prior "
                f"{self.stated[0]!r}. Move that to the first factor."
            )
        return self.with_level(1.0)

    def with_default_step_sd(self, weekly_prior: str, fixed: bool = False) -> "Process":
        """With a prior for the sd of its steps, if it has steps and states none. `fixed` takes the prior's median."""
        return self

    def with_student_steps(self, degrees: float | None) -> "Process":
        """With steps that are Student t, if it has steps. With None they are normal."""
        return self

    def factors_of(self) -> list["Process"]:
        """The processes whose product it is."""
        return [self]

    def in_region(self, region: str) -> "Process":
        """With this region's part of whatever is given by region."""
        return self

    def without_scope(self) -> tuple[Spec | None, str]:
        """What stands within `be.Shared` or `be.Pooled`, and which of those it is, if either."""
        return self.spec, ""

    def until(self, last: pd.Timestamp, origin: pd.Timestamp) -> Spec | None:
        """The spec as it could be known on the date `last`, a backtest's origin. None leaves it to the model."""
        return self.spec

    def without_values(self) -> Spec | None:
        """What a fit may know of a simulation's truth: when it changes, and not to what."""
        return None

    # Its unknowns, and their values by day.

    @abstractmethod
    def blocks(self, name: str, role: Role, timeline: Timeline, offset: int, is_share: bool) -> list[ParameterBlock]:
        """Its blocks from `offset` on: any hyperparameters, and then its values. A share stays below 1."""

    def notes(self, block: ParameterBlock, first_day: int, days: int) -> list[str]:
        """What it has to assume over the `days` days after the row `first_day`."""
        return []

    def positions_by_row(self, block: ParameterBlock, rows: int) -> IntArray:
        """Which of its values holds on each day. Row 0, the origin, goes with the first day."""
        return np.searchsorted(block.starts, np.maximum(np.arange(rows) - 1, 0), side="right") - 1

    def daily(self, block: ParameterBlock, vectors: Any, rows: IntArray, library: Library) -> Any:
        """Its values on these rows, along the last axis. `vectors` may hold numbers, nodes of a tape or PyMC's."""
        return vectors[..., block.indices_by_row(int(rows.max()) + 1)[rows]]

    def is_proportional_to_level(self, block: ParameterBlock) -> bool:
        """Whether each day's value is a multiple of the one value of `block.level` that holds on that day."""
        return True

    def parts_giving(self, block: ParameterBlock, daily: FloatArray) -> FloatArray | None:
        """The values of its parts, in the vector's order, where just one choice of them gives these daily values."""
        return None

    def learned_effects(self, block: ParameterBlock, vectors: FloatArray) -> Iterator[Effect]:
        """What draws of the vector say of each change, covariate or season that it has."""
        return iter(())

    def labels(self, block: ParameterBlock) -> pd.Index | None:
        """The axis of its values in results, or None where it has one value."""
        return block.timeline.opening_dates(block.name, block.starts)

    def span(self, block: ParameterBlock, position: int) -> tuple[float, float]:
        """The times between which one of its values holds."""
        edges = (*block.starts, 1 if block.role == "initial" else np.inf)
        return edges[position], edges[position + 1]

    # The prior of its latent values. Stated priors are dealt with alike for every process.

    def draw_latent(self, block: ParameterBlock, vectors: FloatArray, rng: np.random.Generator | None) -> None:
        """Write draws of the latent values into `vectors`, given the rest. Without `rng`, write their centre."""
        return

    def latent_bijectors(self, block: ParameterBlock) -> dict[int, Bijector]:
        """The support of each latent value that gets a sampling coordinate, by index in the vector."""
        return {}

    def latent_log_prior(self, block: ParameterBlock, values: list[Any]) -> Any:
        """The latent values' log density up to a constant, on the tape. It completes any that are constrained."""
        return 0.0

    def log_prior(self, block: ParameterBlock, vectors: FloatArray) -> FloatArray | None:
        """Each value's log prior density given those before it, with its constants. None if it has no prior here."""
        if not block.priors:
            return None
        densities = np.zeros_like(vectors[..., block.indices])
        for index, prior in block.priors.items():
            densities[..., index - block.offset] = prior.normalized_log_density(vectors[..., index])
        return densities

    def prior_factor(self, block: ParameterBlock, position: int, vector: FloatArray, sd: float) -> FloatArray:
        """One column of a square root of the prior's covariance near `vector`. `sd` is that value's marginal one."""
        return np.where(np.arange(len(block.values)) == position, sd, 0.0)

    # Its forms in forecasts, in PyMC and in the filter.

    def forecast(self, block: ParameterBlock, vectors: FloatArray, first_day: int, days: int, seed: int) -> FloatArray:
        """Draw by day: its values on the `days` days after the row `first_day`."""
        return vectors[:, block.indices_by_row(first_day + days + 1)[first_day + 1 :]]

    def to_pymc(self, block: ParameterBlock, backend: PyMCBackend) -> Any:
        """Its values as a variable of the PyMC model in context, under the block's name."""
        if None in block.values:
            raise self.refusal(block.name, "be.build")
        if isinstance(first := block.values[0], Prior) and len(set(block.values)) == 1:
            return backend.prior(block.name, first, dims=backend.dims(block))
        stacked = backend.pt.stack(self.stated_in_pymc(block, backend))
        return backend.pm.Deterministic(block.name, stacked, dims=backend.dims(block))

    def stated_in_pymc(self, block: ParameterBlock, backend: PyMCBackend) -> list[Any]:
        """A variable or a constant for each value that is not latent."""
        return [
            backend.prior(f"{block.name}_{position}", value)
            if isinstance(value, Prior)
            else backend.pt.constant(np.float64(value))
            for position, value in enumerate(block.values)
            if value is not None
        ]

    def state_space(self, block: ParameterBlock) -> StateSpaceForm:
        """Its state in the filter, on a scale that covers all its values' supports."""
        if None in block.values:
            raise self.refusal(block.name, "the filter")
        ends = np.array([value.support if isinstance(value, Prior) else (value, value) for value in block.values])
        # A number has no width to give the scale, so it gets one with room on both sides.
        has_number = (ends[:, 0] == ends[:, 1]).any()
        link = Link(0.0 if ends.min() >= 0 else -np.inf) if has_number else Link(float(ends.min()), float(ends.max()))
        return StateSpaceForm(
            link, tuple((start + 1, x) for start, x in zip(block.starts, block.values, strict=True))[1:]
        )

    def terms(self, block: ParameterBlock) -> list[LogLinearTerm]:
        """Its form in the filter as a later factor of a product."""
        if not block.is_fixed:
            raise ModelError(
                f"The filter cannot take a {type(self.spec).__name__} as a further factor of a product. It takes one "
                "RandomWalk, or Periods as the first factor, times any Seasonal, Regression and Input. Use be.fit."
            )
        vector = np.ones(block.stored[-1].indices.stop)
        for part in block.stored:
            vector[part.indices] = part.values
        known = self.daily(block, vector, np.arange(block.timeline.days + 1), NUMPY)
        return [LogLinearTerm(None, np.log(np.maximum(known, TINY))[:, None])]

    def forecast_from_state(
        self, block: ParameterBlock, state: LastState, days: int, seed: int, trend: DampedTrend
    ) -> FloatArray:
        """Draw by day: its values after the last day, under a damped trend."""
        return np.broadcast_to(state.value[:, None], (len(state.value), days))

    def refusal(self, name: str, engine: str) -> ModelError:
        return ModelError(f"{name} is a {type(self.spec).__name__}, which {engine} cannot take. Use be.fit.")


def describe_value(value: Value) -> str:
    return value if isinstance(value, str) else f"{value:,.8g}"
