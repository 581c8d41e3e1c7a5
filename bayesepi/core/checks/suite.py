"""All the checks of a model against its data, in the order in which they are shown."""

import numpy as np

from bayesepi.core.checks.check import Check
from bayesepi.core.checks.inputs import CheckInputs
from bayesepi.core.checks.priors import priors_check
from bayesepi.core.checks.streams import stream_checks
from bayesepi.core.checks.susceptibles import susceptibles_check
from bayesepi.util.phrases import amount, counted

LEAST_EVENTS, LEAST_VALUES = 20, 3


def model_checks(inputs: CheckInputs) -> list[Check]:
    with np.errstate(all="ignore"):
        streams = [check for residuals in inputs.residuals for check in stream_checks(inputs, residuals)]
        return [_enough_data(inputs), susceptibles_check(inputs), *streams, priors_check(inputs), *inputs.further]


def _enough_data(inputs: CheckInputs) -> Check:
    """With a handful of cases, chance decides who infects whom, and a differential equation leaves that out."""
    streams = inputs.problem.observation_models
    values = len({row for obs in streams for row in obs.last.tolist()})
    # A level holds the same people day after day, and a measurement such as a concentration has no natural unit.
    are_counts = all(obs.likelihood.is_count or (obs.value == obs.value.round()).all() for obs in streams)
    events = sum(np.abs(obs.value).max() if obs.is_level else np.abs(obs.value).sum() for obs in streams)
    held = f"{amount(round(events))} events on " * are_counts + counted(values, "date")
    wanted = f"at least {f'{LEAST_EVENTS} events and ' * are_counts}{LEAST_VALUES} dates"
    if values >= LEAST_VALUES and (events >= LEAST_EVENTS or not are_counts):
        return Check("enough cases", True, f"The data hold {held}.", wanted)
    found = f"There are too few cases to go on: the data hold {held}, so chance and the priors decide the answer."
    return Check("enough cases", False, found, wanted, "Fit a longer series or a larger region, or add another stream.")
