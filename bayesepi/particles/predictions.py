"""What the filter predicts of each observation from the earlier ones, and where its particles collapse."""

from dataclasses import dataclass

import numpy as np

from bayesepi.core.checks.check import Check, convergence_check
from bayesepi.particles.filter import ParticleFilter
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import iso
from bayesepi.util.variates import new_key

RUNS, DRAWS_PER_RUN = 24, 160
PREDICTING = 8  # times the particles, where they cannot look ahead
LEAST_EFFECTIVE = 2.0  # particles, on every date of the median run
LARGEST_SD = 2.0  # of the log likelihood's estimate; a chain then sticks for so long that R-hat can miss it
FEWER_DEMANDS = (
    "If the value is wrong, correct it. If not, the model can hardly give it: let transmission change or give it "
    "noise, as in params={'transmission_noise': 'HalfNormal(sigma=0.3)'}, or allow more noise in `observe`."
)


@dataclass(frozen=True)
class Predictions:
    """From runs of the filter at some draws of the posterior."""

    means: dict[str, FloatArray]  # by stream: draw by observation, each given the observations of earlier dates
    vectors: FloatArray  # of those draws
    effective: FloatArray  # run by segment: the effective number of particles after it
    is_impossible: FloatArray  # run by segment: 1 if no particle could give its data


def predicted(own: ParticleFilter, vectors: FloatArray, particles: int, rng: np.random.Generator) -> Predictions:
    shape = (len(vectors), own.segments)
    means = {
        obs.stream: np.zeros((len(vectors), DRAWS_PER_RUN, len(obs.value))) for obs in own.problem.observation_models
    }
    effective, is_impossible = np.full(shape, np.inf), np.zeros(shape)
    for run, vector in enumerate(vectors):
        for segment, update in enumerate(own.updates(vector, new_key(rng), particles)):
            is_impossible[run, segment] = update.is_impossible
            effective[run, segment] = (
                0 if update.is_impossible else update.weights.sum() ** 2 / (update.weights**2).sum()
            )
        for update in own.updates(vector, new_key(rng), PREDICTING * particles, looks_ahead=False):
            weights = np.exp(update.log_weights_before).cumsum()
            chosen = np.searchsorted(weights, rng.random(DRAWS_PER_RUN) * weights[-1])
            for one in update.predictions:
                means[one.obs.stream][run, :, one.position] = one.means[chosen]
    flat = {stream: values.reshape(-1, values.shape[2]) for stream, values in means.items()}
    return Predictions(flat, vectors.repeat(DRAWS_PER_RUN, axis=0), effective, is_impossible)


def particle_checks(own: ParticleFilter, found: Predictions, particles: int, sd: float) -> list[Check]:
    dates = [iso(date) for date in own.problem.dates(own.edges[1:])]
    effective, impossible = np.median(found.effective, axis=0), np.flatnonzero(found.is_impossible.mean(axis=0) >= 0.5)
    worst, more = int(effective.argmin()), f"Or give more than {particles:,} `particles`."
    has_collapsed = effective[worst] < LEAST_EFFECTIVE
    text = f"The fewest effective particles are {effective[worst]:.1f} of {particles:,}, on {dates[worst]}."
    remedy = f"{FEWER_DEMANDS} {more}"
    if len(impossible):
        text = (
            f"The particles collapse on {dates[impossible[0]]}: none of them has anything to report on that date, "
            "and the data have."
        )
        remedy = (
            "Check that `initial` has someone infected. If the outbreak had died out, infections came from "
            f"outside, as with params={{'imported': 'HalfNormal(sigma=0.1)'}}. If it had hardly begun, give an "
            f"earlier `origin`. {more}"
        )
    elif has_collapsed:
        text = f"The particles collapse on {dates[worst]}: in effect {effective[worst]:.1f} of {particles:,} are left."
    wanted = f"at least {LEAST_EFFECTIVE:g} on every date"
    noise = f"The filter's estimate of the log likelihood has an sd of {sd:.1f}"
    if sd > LARGEST_SD:
        noise += f" or more, so the chains stick. The hardest date is {dates[worst]}"
    fewer = (
        "The data are too many or too precise for chance alone. Fit a shorter series, give transmission noise, as in "
        f"params={{'transmission_noise': 'HalfNormal(sigma=0.3)'}}, or fit the ODE. {more}"
    )
    return [
        convergence_check("particles", not (has_collapsed or len(impossible)), text, wanted, remedy),
        convergence_check("likelihood's noise", sd <= LARGEST_SD, f"{noise}.", f"at most {LARGEST_SD:g}", fewer),
    ]
