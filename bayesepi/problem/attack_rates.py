"""How many have been infected in each group, from paths. Each array of people is by draw and group."""

from collections.abc import Iterable

import pandas as pd

from bayesepi.model.model import CompartmentalModel
from bayesepi.model.structure import reachable
from bayesepi.problem.problem import Problem
from bayesepi.util.arrays import FloatArray
from bayesepi.util.summaries import interval

EVERYONE = "all"


def _by_group(problem: Problem, values: FloatArray, positions: Iterable[int]) -> FloatArray:
    """Whatever a compartment or a flow has, each of its groups has."""
    return values[:, sorted(positions)].reshape(len(values), -1, len(problem.model.shares)).sum(axis=1)


def _after_infection(problem: Problem) -> set[int]:
    structure = problem.structure.require_infections()
    return reachable(
        [structure.targets[flow] for flow in structure.infections], structure.moves(), structure.susceptible
    )


def new_infections(problem: Problem, paths: FloatArray) -> FloatArray:
    flows = paths[:, :, len(problem.model.compartments) :].sum(axis=1)
    return _by_group(problem, flows, problem.structure.require_infections().infections)


def ever_infected(problem: Problem, paths: FloatArray) -> FloatArray:
    """With those who were infected or had recovered at the origin. A reinfection counts again."""
    return _by_group(problem, paths[:, 0], _after_infection(problem)) + new_infections(problem, paths)


def still_infected(problem: Problem, rows: FloatArray) -> FloatArray:
    return _by_group(problem, rows, _after_infection(problem).intersection(problem.structure.infected))


def shown_groups(model: CompartmentalModel) -> dict[str | None, list[int]]:
    """Everyone, without a label; then the groups of each stratification, and last their combinations."""
    return {one.label: list(one.groups) for one in model.strata.selections} if model.strata else {None: [0]}


def attack_rate_table(problem: Problem, paths: FloatArray) -> pd.DataFrame:
    """By group: its `population`, and the `median, lower, upper` of its infections over that."""
    infections, people = ever_infected(problem, paths), problem.population * problem.model.shares
    rows = [
        {"population": (size := people[groups].sum()), **interval(infections[:, groups].sum(axis=1) / size)}
        for groups in shown_groups(problem.model).values()
    ]
    return pd.DataFrame(rows, pd.Index([label or EVERYONE for label in shown_groups(problem.model)], name="group"))
