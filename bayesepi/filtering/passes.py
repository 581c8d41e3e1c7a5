"""Passes of the compiled filter and smoother. This side owns every array."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from bayesepi import limits
from bayesepi.arrays import FloatArray
from bayesepi.filtering import kernels, pass_kernels, settings
from bayesepi.filtering.beginning import Beginning
from bayesepi.filtering.noise_kernels import FAMILIES
from bayesepi.filtering.states import TINY, States, StreamStates
from bayesepi.solver.compiled import kernel_address
from bayesepi.solver.native import Record, address

FARTHEST = 15.0  # that a quantity may move from its prior, on its unbounded scale


@dataclass(frozen=True)
class Moments:
    """The core states by row."""

    mean: FloatArray
    covariance: FloatArray


def delay_pace(mean_days: FloatArray | float) -> FloatArray | float:
    """The share that leaves each stage of a learned delay in a day."""
    return settings.DELAY_STAGES / (settings.DELAY_STAGES + mean_days)


class Filter:
    """`sizes` below hold the noise and drift sizes by name. Each pass overwrites the last one's arrays."""

    def __init__(self, states: States) -> None:
        self.states, problem = states, states.problem
        rows, n, core, streams = problem.days + 1, states.count, states.core, len(states.streams)
        self._streams = [self._stream_record(stream) for stream in states.streams]
        self._plan = self._plan_record()
        replaced = len(states.tracked) + sum(1 + one.stages + (one.lags > 1) for one in states.streams)
        self._tape = Record(
            kernels.TAPE,
            days=problem.days,
            n=n,
            core=core,
            replaced=replaced,
            streams=streams,
            keep=np.ones((rows, n)),
            rows=np.zeros((rows, replaced), np.int64),
            slopes=np.zeros((rows, replaced, n)),
            means=np.zeros((rows, core)),
            covariances=np.zeros((rows, core, n)),
            gains=np.zeros((rows, streams, n)),
            observed=np.array([stream.total for stream in states.streams], np.int64),
            scores=np.zeros((rows, streams, kernels.SCORES)),
        )
        self.scores: FloatArray = self._tape.kept["scores"]
        self.steps = np.zeros((rows, core, 2))  # the smoother's slope and curvature for each random step
        self.last = Moments(np.zeros(n), np.zeros((n, n)))

    def _stream_record(self, stream: StreamStates) -> Record:
        term, problem = stream.term, self.states.problem
        rows = problem.days + 1
        value, edges = np.full(rows, np.nan), np.zeros(rows + 1)
        value[term.last] = term.value
        np.add.at(edges, term.first + 1, 1)
        np.add.at(edges, term.last + 1, -1)
        return Record(
            pass_kernels.STREAM,
            family=FAMILIES[term.reporting.noise],
            **{name: getattr(stream, name) for name in ("total", "queue", "lags", "stages", "weekday", "slow")},
            fraction=self.states.place.get(f"{term.stream}_fraction", -1),
            columns=np.bincount(term.columns, minlength=len(problem.columns)).astype(np.float64),
            delay=term.delay,
            value=value,
            carries=edges.cumsum(),
            completeness=term.completeness(rows),
            noise=np.zeros(4),
        )

    def _plan_record(self) -> Record:
        states, problem = self.states, self.states.problem
        model, structure, n = problem.model, problem.structure, states.count
        births = np.isin(np.arange(len(model.flows)), structure.infections).astype(np.float64)
        seeded = np.isin(states.tracked, [structure.targets[flow] for flow in structure.infections])
        restart, restart_variance = self._restarts()
        return Record(
            pass_kernels.PLAN,
            advance=kernel_address(model, "advance"),
            retreat=kernel_address(model, "retreat"),
            size=len(model.compartments),
            width=len(problem.columns),
            params=len(model.params),
            tracked=len(states.tracked),
            active=len(structure.active),
            first_weekday=int(problem.weekdays(np.zeros(1, np.int64))[0]),
            most_steps=limits.STEPS_PER_DAY // 8,
            stream_records=np.concatenate([record.array for record in self._streams]),
            outliers=np.array([settings.OUTLIER_CHANCE, settings.OUTLIER_DISPERSION]),
            values=np.zeros(len(states.names)),
            sizes=np.zeros(len(model.compartments)),
            sources=np.array(structure.sources, np.int64),
            targets=np.array(structure.targets, np.int64),
            births=births,
            places=np.array([*states.tracked, *map(states.names.index, states.place)], np.int64),
            lower=np.array([link.lower for link in states.links]),
            upper=np.array([link.upper for link in states.links]),
            imports=seeded * settings.IMPORTS * min(1, problem.population / 1000),
            **{name: np.zeros(n) for name in ("least", "most", "drift", "home", "widest")},
            keep=self._keep(),
            unrest=np.ones((problem.days + 1, n)),
            restart=restart,
            restart_variance=restart_variance,
        )

    def _restarts(self) -> tuple[FloatArray, FloatArray]:
        """States that are set afresh: known compartments, and quantities at the start of each period."""
        states, problem = self.states, self.states.problem
        means, variances = np.full((problem.days + 1, states.count), np.nan), np.zeros((problem.days + 1, states.count))
        means[:, : len(states.tracked)] = np.log(np.maximum(problem.known_sizes[:, states.tracked], TINY))
        for quantity in (quantity for quantity in states.moving if quantity.kind == "periods"):
            at = states.place[quantity.name]
            for start, value in zip(quantity.starts[1:], quantity.values[1:], strict=True):
                means[start + 1, at], sd = states.links[at].gaussian(value)
                variances[start + 1, at] = sd**2
        return means, variances

    def _keep(self) -> FloatArray:
        states, rows = self.states, np.arange(self.states.problem.days + 1)
        keep = np.ones((len(rows), states.count))
        keep[:, [stream.slow for stream in states.streams if stream.slow >= 0]] = settings.SLOW_NOISE_KEPT
        covered = np.zeros(len(rows), bool)
        for record in self._streams:
            covered |= np.isfinite(record.kept["value"]) | (record.kept["carries"][1:] > 0)
        # Growth carried blindly across a long gap would burn through the population.
        latest = np.maximum.accumulate(np.where(covered, rows, -1))
        adrift = (latest >= 0) & (rows - latest > settings.GAP_DAYS)
        for walk in states.walks:
            if walk.name in states.transmission:
                keep[adrift, states.place[walk.name]] = settings.GAP_KEPT
        return keep

    def begin(self, beginning: Beginning) -> None:
        """Use this beginning, and its constants, for the passes that follow."""
        states, plan, problem = self.states, self._plan.kept, self.states.problem
        self._beginning, tracked, core = beginning, len(states.tracked), states.core
        plan["values"][:] = [beginning.constants[name] for name in states.names]
        plan["sizes"][:] = [beginning.constants[name] for name in problem.model.compartments]
        plan["least"][:], plan["most"][:], plan["widest"][:], plan["home"][:] = 2 * np.log(TINY), 100, np.inf, 0
        plan["most"][:tracked][problem.structure.members[states.tracked] & states.closed] = np.log(problem.population)
        for at, link in enumerate(states.links[tracked:core], tracked):
            if link.lower == -np.inf:
                plan["least"][at], plan["most"][at] = -np.inf, np.inf
        for walk in states.walks:
            at = states.place[walk.name]
            plan["home"][at] = centre = beginning.mean[at]
            plan["least"][at], plan["most"][at] = centre - FARTHEST, centre + FARTHEST
            plan["widest"][at] = max(beginning.covariance[at, at], settings.WIDEST_SD**2)
            if walk.name in states.transmission:
                plan["home"][at] -= np.log(beginning.rt)
                if walk.ceiling == np.inf:
                    plan["most"][at] = max(plan["home"][at] + np.log(settings.HIGHEST_RT), centre + 2)

    def run(
        self,
        sizes: Mapping[str, float],
        *,
        taped: bool = False,
        days: int | None = None,
        flat: Collection[str] = (),
        unrest: FloatArray | float = 1.0,
    ) -> FloatArray:
        """One pass over `days` days, which gives each row's log density.

        The streams `flat` get no weekday pattern. `unrest` multiplies the variance of drift, by row and state.
        """
        states, drift = self.states, self._plan.kept["drift"]
        self._plan.kept["unrest"][:] = unrest
        mean, covariance = self._beginning.mean.copy(), self._beginning.covariance.copy()
        for walk in states.walks:
            drift[states.place[walk.name]] = sizes[walk.sd_name] ** 2 / walk.every
        for stream, record in zip(states.streams, self._streams, strict=True):
            name, size = stream.term.stream, sizes.get(str(stream.term.size_name), 0.0)
            pace, muting = delay_pace(sizes.get(f"{name}_delay", 0.0)), sizes.get(f"{name}_muting", 0.0)
            record.kept["noise"][:] = size, pace, 1 / settings.USUAL_DAYS, muting
            if stream.slow >= 0:
                covariance[stream.slow, stream.slow] = variance = sizes[f"{name}_slow_noise"] ** 2
                drift[stream.slow] = variance * (1 - settings.SLOW_NOISE_KEPT**2)
            if stream.weekday >= 0:
                week, counted = slice(stream.weekday, stream.weekday + 7), record.kept["family"] == FAMILIES["poisson"]
                drift[week] = settings.WEEKDAY_DRIFT * min(size, 1.0) * (counted and name not in flat)
                covariance[week, week] *= name not in flat
        last = states.problem.days if days is None else days
        pass_kernels.run_filter(
            self._plan.address, self._tape.address, last, int(taped), address(mean), address(covariance)
        )
        self.last = Moments(mean, covariance)
        return self.scores[: last + 1, :, kernels.LOG_DENSITY].sum(axis=1)

    def filtered(self) -> Moments:
        """After a taped pass."""
        return Moments(self._tape.kept["means"].copy(), self._tape.kept["covariances"][:, :, : self.states.core].copy())

    def smoothed(self) -> tuple[Moments, FloatArray]:
        """After a whole taped pass. Also, by row and stream, the mean and variance of an observation's log mean."""
        rows, core = self._tape.kept["means"].shape
        mean, covariance = np.empty((rows, core)), np.empty((rows, core, core))
        fitted = np.full((rows, len(self._streams), 2), np.nan)
        kernels.smooth(self._tape.address, address(mean), address(covariance), address(fitted), address(self.steps))
        return Moments(np.clip(mean, *(self._plan.kept[end][:core] for end in ("least", "most"))), covariance), fitted

    def path(self, mean: FloatArray) -> FloatArray:
        """The compartments and flows by row that go with these core states."""
        states, problem = self.states, self.states.problem
        size, path = len(problem.model.compartments), np.zeros((len(mean), len(problem.columns)))
        pass_kernels.replay(self._plan.address, len(mean) - 1, states.core, address(mean), address(path))
        first = [self._beginning.constants[name] for name in problem.model.compartments]
        path[:, :size] = np.maximum(first + path[:, size:].cumsum(axis=0) @ problem.structure.changes.T, 0)
        path[:, states.tracked] = np.exp(mean[:, : len(states.tracked)])
        path[:, :size] = np.where(np.isnan(problem.known_sizes), path[:, :size], problem.known_sizes)
        return path
