"""The check that the answer does not rest on running out of susceptibles, against the data."""

import numpy as np

from bayesepi.core.checks.check import Check
from bayesepi.core.checks.inputs import CheckInputs
from bayesepi.problem.observation_defaults import follows_another
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.problem import Problem
from bayesepi.util import words
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import iso

# A filter is approximate, so its infections may exceed the susceptible by this share; by more if the data are falling.
OVERDRAWN, OVERDRAWN_IN_DECLINE = 0.1, 0.5
FEW_LEFT, LARGEST_RISE = 0.25, 2.0
# With fewer infections than this in the last days, the outbreak is over, and nothing says what transmission is.
LEAST_INFECTIONS, RECENT_DAYS = 20, 28
BURNT_OUT = 0.1  # the share of the susceptible that is left
FALLING, WEEK = 0.7, 7
REMEDY = (
    "Check `population` and any reported fraction, or let immunity wane, with a flow such as "
    "waning = 'R -> S : R/180' in the model."
)
WANTED = f"at least {FEW_LEFT:.0%} left, or transmission that has not doubled"


def _accounts(problem: Problem, path: FloatArray) -> tuple[FloatArray, FloatArray]:
    """By row: how many are left to infect, and how many ever were.

    Both come from the flows, because a filter's update moves each compartment without conserving the population.
    """
    susceptible = list(problem.structure.susceptible)
    initial, changes = path[0, susceptible].sum(), problem.structure.changes[susceptible].sum(axis=0)
    totals = path[:, len(problem.model.compartments) :][:, : len(changes)].cumsum(axis=0)
    return initial + totals @ changes, initial + totals @ np.maximum(changes, 0)


def share_left(problem: Problem, path: FloatArray | None) -> float | None:
    """The susceptible on the last day, as a share of those at the origin. None where there are none to count."""
    structure = problem.structure
    if path is None or structure.fault or not structure.susceptible:
        return None
    left = _accounts(problem, path)[0]
    return float(left[-1] / left[0]) if left[0] > 0 else None


def _is_falling(obs: ObservationModel) -> bool:
    """Whether the last week's values, or in a short series the last quarter's, are well below those just before."""
    days = obs.last - obs.first + 1
    count = max(min(int(np.sum(obs.last > obs.last[-1] - WEEK)), len(days) // 4), 1)
    if len(days) < 2 * count:
        return False
    earlier, last = (obs.implied_sums[part].sum() / days[part].sum() for part in np.split(np.arange(-2 * count, 0), 2))
    return bool(last <= FALLING * earlier)


def _is_ending(problem: Problem) -> bool:
    """Deaths and recoveries go on for a while after the cases, so they are not asked."""
    return all(_is_falling(obs) for obs in problem.observation_models if not follows_another(problem, obs))


def has_burnt_out(inputs: CheckInputs) -> bool:
    """Whether the model has nearly nobody left to infect, and the data agree that the outbreak is ending."""
    share = share_left(inputs.problem, inputs.path)
    return share is not None and share < BURNT_OUT and _is_ending(inputs.problem)


def _rise_in_transmission(problem: Problem, path: FloatArray, left: FloatArray) -> float:
    """Infections per susceptible and infectious person on the last day, over their median across all infections."""
    structure = problem.structure
    infections = path[1:, [len(problem.model.compartments) + flow for flow in structure.infections]].sum(axis=1)
    if infections[-RECENT_DAYS:].sum() < LEAST_INFECTIONS:
        return 1.0
    drivers = set().union(*(structure.drivers[flow] for flow in structure.infections)) & set(structure.infected)
    pairs = np.maximum(left, 1) * np.maximum(path[:, sorted(drivers)].sum(axis=1), 1)
    rates = infections / np.sqrt(pairs[1:] * pairs[:-1])
    order = np.argsort(rates)
    return float(rates[-1] / rates[order[np.searchsorted(infections[order].cumsum(), infections.sum() / 2)]])


def susceptibles_check(inputs: CheckInputs) -> Check:
    """An epidemic may well burn out. The fault is one that goes on in the data while the model has few left."""
    problem, path, share = inputs.problem, inputs.path, share_left(inputs.problem, inputs.path)
    if share is None or path is None:
        return Check("susceptibles", True, "There are no susceptibles to count.", WANTED)
    left, ever = _accounts(problem, path)
    goes_on = not _is_ending(problem)
    if (left < -(OVERDRAWN if goes_on else OVERDRAWN_IN_DECLINE) * ever).any():
        date = iso(problem.dates([np.argmax(left < 0)])[0])
        found = (
            f"Running out of susceptibles drives the answer: the model has nobody left to infect from about {date}, "
            f"and follows the data only by infecting {words.count(-left.min())} people more than it has."
        )
        return Check("susceptibles", False, found, WANTED, REMEDY)
    if share < FEW_LEFT and goes_on and (rise := _rise_in_transmission(problem, path, left)) > LARGEST_RISE:
        found = (
            f"Running out of susceptibles drives the answer: the model has about {words.count(max(left[-1], 0))} "
            f"people left to infect ({max(share, 0):.1%}), and could follow the last reports only with transmission at "
            f"{words.number(rise, 2)} times its earlier level."
        )
        return Check("susceptibles", False, found, WANTED, REMEDY)
    return Check("susceptibles", True, f"{max(share, 0):.0%} of the susceptible are left.", WANTED)
