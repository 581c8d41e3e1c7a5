"""All the checks of a model against its data, in the order in which they are shown."""

import numpy as np

from bayesepi.core.checks.check import Check, convergence_check
from bayesepi.core.checks.inputs import CheckInputs
from bayesepi.core.checks.priors import priors_check
from bayesepi.core.checks.remedies import cutting_after
from bayesepi.core.checks.streams import stream_checks
from bayesepi.core.checks.susceptibles import susceptibles_check
from bayesepi.observations.observations import series_of
from bayesepi.problem.chance import events_held
from bayesepi.util.dates import iso
from bayesepi.util.phrases import amount, counted

LEAST_EVENTS, LEAST_VALUES = 20, 3
LARGE_WEEK, WEEK = 500, 7  # events, and days
LEAST_COMPLETE = 0.01  # below this share, zeros are to be expected


def model_checks(inputs: CheckInputs) -> list[Check]:
    with np.errstate(all="ignore"):
        streams = [check for residuals in inputs.residuals for check in stream_checks(inputs, residuals)]
        of_data = [_enough_data(inputs), _no_sudden_end(inputs), *_delay_learned(inputs)]
        return [*of_data, susceptibles_check(inputs), *streams, priors_check(inputs), *inputs.further]


def _enough_data(inputs: CheckInputs) -> Check:
    """With a handful of cases, chance decides who infects whom, and a differential equation leaves that out."""
    problem = inputs.problem
    values, events = len({row for obs in problem.observation_models for row in obs.last.tolist()}), events_held(problem)
    least = 1 if problem.defaults.stochastic else LEAST_EVENTS
    held, wanted = counted(values, "date"), f"{LEAST_VALUES} dates"
    if events is not None:
        held, wanted = f"{amount(round(events))} events on {held}", f"{counted(least, 'event')} and {wanted}"
    is_few = events is not None and events < least
    if values >= LEAST_VALUES and not is_few:
        return Check("enough cases", True, f"The data hold {held}.", f"at least {wanted}")
    found = f"There are too few cases to go on: the data hold {held}, so chance and the priors decide the answer."
    remedy = "Fit a longer series or a larger region, or add another stream."
    if is_few and not problem.defaults.stochastic:
        remedy += " Or allow for chance: use be.fit with stochastic=True."
    return Check("enough cases", False, found, f"at least {wanted}", remedy)


def _delay_learned(inputs: CheckInputs) -> list[Check]:
    data, checks = inputs.problem.fitted_data, []
    for obs in inputs.problem.observation_models:
        if obs.late and (learned := series_of(data, obs.stream).completeness):
            outcome = "converged" if learned.has_converged else "did not converge"
            found = f"The model of the delay in {obs.stream} {outcome}."
            remedy = "State its `completeness` in `observe`, or give a later `start`."
            checks.append(
                convergence_check(f"{obs.stream}: nowcast", learned.has_converged, found, "convergence", remedy)
            )
    return checks


def _no_sudden_end(inputs: CheckInputs) -> Check:
    """A large outbreak fades over weeks. A model with drift would follow a fall to 0, and put Rt near 0 before it."""
    problem, wanted = inputs.problem, f"no fall from {LARGE_WEEK} a week to a week of zeros"
    for obs in problem.observation_models:
        if obs.is_level or obs.is_proportion or not obs.likelihood.is_count or not obs.value.any():
            continue
        if obs.completeness(problem.days + 1)[obs.last[-WEEK:]].max() < LEAST_COMPLETE:
            continue
        last = np.flatnonzero(obs.value)[-1]
        before = (obs.last > obs.last[last] - WEEK) & (obs.last <= obs.last[last])
        weekly = WEEK * obs.value[before].sum() / (obs.last - obs.first + 1)[before].sum()
        if (zeros := obs.last[-1] - obs.last[last]) >= WEEK and weekly >= LARGE_WEEK:
            date = iso(problem.dates([obs.last[last]])[0])
            found = (
                f"After {date}, the values of {obs.stream} fall from {weekly:,.0f} a week to 0 for {zeros:,} days. "
                "That is more like the end of reporting than of an outbreak."
            )
            remedy = f"If reporting stopped, {cutting_after(problem.fitted_data, date)}."
            return Check("sudden end", False, found, wanted, remedy, stream=obs.stream)
    return Check("sudden end", True, "No stream falls at once from large counts to 0.", wanted)
