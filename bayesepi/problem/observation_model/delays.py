"""A reporting delay as probabilities by whole days. `expectation.py` applies them."""

from collections.abc import Sequence

import numpy as np

from bayesepi.model.priors import parse_prior
from bayesepi.model.values import check_prior, require_positive
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError

LONGEST_DELAY = 180


def delay_probabilities(delay: str | Sequence[float] | None) -> FloatArray:
    """pi_d, the chance that an event is reported d = 0, 1, 2, ... days after its own day.

    A continuous delay D is doubly interval-censored: pi_d = P(d <= U + D < d + 1), for a uniform time of day U.
    """
    if delay is None:
        return np.ones(1)
    if not isinstance(delay, str):
        chances = np.array(delay)
        if not 0 < len(chances) <= LONGEST_DELAY or chances.min() < 0 or abs(chances.sum() - 1) > 0.02:
            raise ModelError(
                f"Reporting delay must list at most {LONGEST_DELAY} probabilities that add up to 1; these add up to "
                f"{chances.sum():g}. Divide them by their sum, and state any loss as `fraction`."
            )
        return chances / chances.sum()
    require_positive([check_prior(delay, "Reporting delay")], "Reporting delay")
    distribution = parse_prior(delay)
    longest = float(distribution.quantile(0.999))
    if longest > LONGEST_DELAY:
        raise ModelError(f"Reporting delay {delay!r} runs past the limit of {LONGEST_DELAY} days. Cut it with upper=.")
    # An event falls anywhere in its day; averaging over that keeps the stated mean.
    within_day = (np.arange(50) + 0.5) / 50
    reported_by = distribution.cdf(np.arange(int(longest) + 2)[:, None] + within_day).mean(axis=1)
    return np.diff(reported_by, prepend=0) / reported_by[-1]
