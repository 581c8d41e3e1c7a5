"""The prior mixture from which a forecast on a few weekly counts starts. `model/defaults.py` states it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from bayesepi.filtering.kalman.components import Component, Start
from bayesepi.filtering.kalman.extended_filter import ExtendedKalmanFilter
from bayesepi.filtering.kalman.initial_state import InitialState
from bayesepi.filtering.kalman.revisions import WEEK
from bayesepi.problem.problem import Problem


def endemic_start(problem: Problem) -> Start | None:
    """If the defaults have one, and the series is short and sparse enough for it to matter."""
    endemic, is_sparse = (
        problem.defaults.endemic_start,
        all(obs.usual_days >= WEEK for obs in problem.observation_models),
    )
    return Start(0.0, endemic.sd) if endemic and is_sparse and problem.days <= endemic.longest_days else None


def with_endemic_starts(
    ekf: ExtendedKalmanFilter, components: Sequence[Component], starts: Sequence[InitialState], drift_sds: Sequence[str]
) -> tuple[list[Component], float]:
    """The components, of which a share forecasts from the endemic `starts`: their posterior probability.

    The components are draws from the posterior under the model's own start. So their mean likelihood ratio is the Bayes
    factor, and the hyperparameters for the endemic start are resampled by those ratios. Also returns the log of the
    factor by which the mixture changes the marginal likelihood.
    """
    endemic = ekf.states.problem.defaults.endemic_start
    assert endemic is not None
    log_ratios = np.zeros(count := len(components))
    for at, (one, start) in enumerate(zip(components, starts, strict=True)):
        for sign, initial in ((1, start), (-1, one.initial)):
            ekf.set_initial_state(initial)
            log_ratios[at] += sign * ekf.run(one.recent).sum()
    log_weights = np.nan_to_num(log_ratios, nan=-np.inf) + np.log(endemic.probability / count)
    log_total = float(logsumexp([*log_weights, np.log1p(-endemic.probability)]))
    # Systematic resampling. A draw past the last component keeps the model's own start.
    donors = np.searchsorted(np.exp(log_weights - log_total).cumsum(), (np.arange(count) + 0.5) / count)
    found = list(components)
    for at, donor in enumerate(donors[donors < count]):
        own, other = components[at], components[donor]
        recent = other.recent | {name: other.recent[name] * own.scale / other.scale for name in drift_sds}
        found[at] = replace(own, recent=recent, recent_initial=starts[at])
    return found, log_total
