"""Data that could still be collected, as a longer problem with more streams than the one that was fitted."""

from dataclasses import dataclass, replace

import numpy as np

from bayesepi.model.structure import structure_of
from bayesepi.observations.series import Qualifiers
from bayesepi.problem.observation_defaults import counted_flows
from bayesepi.problem.observation_model.model import ObservationModel, stream_columns
from bayesepi.problem.observation_model.reporting import Reporting
from bayesepi.problem.problem import Problem
from bayesepi.util.arrays import FloatArray, IntArray

MORE_DAYS = 28
SURVEYED = 1000  # people
SEROSURVEY = "the serosurvey"  # no name in a model has a space
DEFAULT_DISPERSION = 0.05  # of a new stream, where no count that was fitted has one
COMPLETE = Reporting("poisson", weekday=False)


@dataclass(frozen=True)
class Measurement:
    """`kind` is `known`, `stream`, `serosurvey` or `more weeks`. `name` is that of the known value or the stream."""

    kind: str
    name: str
    text: str


class FurtherData:
    """`problem` holds every observation: `fitted` are the rows of those at hand, and `rows` of each measurement's."""

    def __init__(self, fitted: Problem) -> None:
        self._fitted, streams = fitted, fitted.observation_models
        days = max(MORE_DAYS, *(2 * _spacing(obs) for obs in streams))
        longer = [_continued(obs, fitted.days + days) for obs in streams]
        self._counts = next((obs for obs in streams if obs.likelihood.is_count and not obs.is_proportion), None)
        added = {
            Measurement("stream", obs.stream, f"another stream: {obs.stream}, counted in full over the same dates"): obs
            for obs in _other_streams(fitted)
        }
        for obs in _serosurvey(fitted):
            added[Measurement("serosurvey", "", f"a serosurvey of {SURVEYED:,} people on the last day")] = obs
        self.problem = replace(fitted, days=fitted.days + days, observation_models=(*longer, *added.values()))
        rows = [np.arange(part.start, part.stop) for _, part in self.problem.observation_slices]
        self.fitted = np.concatenate([own[: len(obs.value)] for obs, own in zip(streams, rows, strict=False)])
        self.rows: dict[Measurement, IntArray] = dict(zip(added, rows[len(streams) :], strict=True))
        more = Measurement("more weeks", "", f"{round(days / 7)} more weeks of the same data")
        self.rows[more] = np.setdiff1d(np.concatenate(rows[: len(streams)]), self.fitted)

    def vector(self, fitted: FloatArray) -> FloatArray:
        """A vector of the fitted problem, with each unknown held at its last value."""
        vector = self.problem.layout.fill(self.problem.population)[0]
        for block in self._fitted.layout.unknown:
            longer = self.problem.layout[block.name]
            vector[longer.indices] = np.pad(fitted[block.indices], (0, len(longer.values) - len(block.values)), "edge")
        return self.problem.layout.completed(vector)

    def noise_variances(self, vector: FloatArray, means: FloatArray) -> FloatArray:
        """A new stream is as overdispersed as the first count at hand, and a survey is binomial."""
        problem, variances = self.problem, self.problem.noise_variances(vector, means)
        dispersion = DEFAULT_DISPERSION
        if self._counts is not None:
            dispersion = vector[problem.indices_by_row(self._counts.scale_name)[-1]] if self._counts.scale else 0.0
        for measurement, rows in self.rows.items():
            if measurement.kind == "stream":
                variances[rows] += dispersion * means[rows] ** 2
            elif measurement.kind == "serosurvey":
                share = np.clip(means[rows] / problem.population, 1e-9, 1 - 1e-9)
                variances[rows] = problem.population**2 * share * (1 - share) / SURVEYED
        return variances


def _spacing(obs: ObservationModel) -> int:
    return int(np.median(np.diff(obs.last))) if obs.is_level and len(obs.last) > 1 else obs.usual_days


def _continued(obs: ObservationModel, last_row: int) -> ObservationModel:
    step = _spacing(obs)
    last = np.arange(last_row, max(obs.last[-1], last_row - max(MORE_DAYS, 2 * step)) + step - 1, -step)[::-1]
    first = last if obs.is_level else last - step + 1
    later = Qualifiers.none(len(last))
    later.out_of[:] = obs.usual_tests if obs.is_proportion else np.nan
    return replace(
        obs,
        first=np.append(obs.first, first),
        last=np.append(obs.last, last),
        value=np.pad(obs.value, (0, len(last))),
        reporting=replace(obs.reporting, completeness=None),
        qualifiers=obs.qualifiers and Qualifiers(*map(np.append, obs.qualifiers, later)),
    )


def _other_streams(problem: Problem) -> list[ObservationModel]:
    """Each flow that no stream counts, but for infections that show no sign until a later stage.

    The outflows of a noisy level are left out too, because a fit that is given them takes that level to be exact.
    """
    model, structure, streams = problem.model.base, structure_of(problem.model.base), problem.observation_models
    groups = len(problem.model.shares)  # each stream that is offered is a total over them
    seen = {flow // groups for obs in streams for flow in counted_flows(problem, obs)}
    infectious = set().union(*(structure.drivers[flow] for flow in structure.infections))
    latent = {flow for flow in structure.infections if structure.targets[flow] not in infectious}
    emptying = {flow for obs in streams if obs.is_level for flow in structure.outflows(obs.columns[0] // groups)}
    # Nobody can count the moves from one stage to the next, what happens outside the population, or lost immunity.
    ends = list(zip(structure.sources, structure.targets, strict=True))
    stages = [{model.compartments.index(name) for name in model.aggregates[total]} for total in model.totals]
    unseen = {flow for flow, pair in enumerate(ends) if any(own.issuperset(pair) for own in stages)}
    unseen |= {flow for flow, pair in enumerate(ends) if not any(structure.members[end] for end in pair if end >= 0)}
    unseen |= {
        f for f, (a, b) in enumerate(ends) if b in structure.susceptible and a >= 0 and a not in structure.infected
    }
    last = streams[0].last[streams[0].last > 0]
    first = np.append(1, last[:-1] + 1)[: len(last)] if streams[0].is_level else streams[0].first
    columns = {name: stream_columns(problem.model, name, problem.model.counted[name]) for name in model.flows}
    return [
        ObservationModel(name, columns[name], False, first, last, np.zeros(len(last)), COMPLETE)
        for flow, name in enumerate(model.flows)
        if flow not in seen | latent | emptying | unseen and len(last)
    ]


def _serosurvey(problem: Problem) -> list[ObservationModel]:
    """It measures the share of the population that is still susceptible."""
    structure, day = problem.structure, np.array([problem.days])
    columns = tuple(index for index in structure.susceptible if structure.members[index])
    return [ObservationModel(SEROSURVEY, columns, True, day, day, np.zeros(1), COMPLETE)] if columns else []
