"""Where transmission starts in regions whose data begin together: each around a common value, by empirical Bayes.

Without it, the common steps would have to undo whatever the prior of the start gets wrong in all the regions alike.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from bayesepi.filtering.kalman.components import Start

LEAST_REGIONS = 3
SPREADS = np.geomspace(0.02, 1.0, 18)  # of log Rt between the regions; the prior is flat over these
DEGREES, CENTRES = 4.0, 801


def common_starts(priors: Sequence[Start], posteriors: Sequence[Start]) -> list[Start]:
    """For each region, the predictive distribution of its first log Rt, given the other regions alone.

    Its `posteriors` over its `priors` is a region's likelihood. That is taken as Student t around the common value,
    with the spread added to its variance, and the common value and the spread are summed over a grid.
    """
    (prior_means, prior_sds), (means, sds) = np.transpose(priors), np.transpose(posteriors)
    precisions = np.maximum(sds**-2 - prior_sds**-2, 1e-6)
    estimates = np.clip((means / sds**2 - prior_means / prior_sds**2) / precisions, means - 1, means + 1)
    standard = np.linspace(-4, 4, CENTRES)
    centres, variances = prior_means.mean() + prior_sds.mean() * standard, SPREADS**2 + 1 / precisions[:, None]
    squares = (estimates[:, None, None] - centres[:, None]) ** 2 / variances[:, None]  # region by centre by spread
    own = -(DEGREES + 1) / 2 * np.log1p(squares / DEGREES) - np.log(variances)[:, None] / 2
    weights = softmax(own.sum(axis=0) - own - standard[:, None] ** 2 / 2, axis=(1, 2))
    found = weights.sum(axis=2) @ centres
    spreads = weights.sum(axis=2) @ centres**2 - found**2 + weights.sum(axis=1) @ SPREADS**2 * DEGREES / (DEGREES - 2)
    return list(map(Start, found, np.minimum(np.sqrt(spreads), prior_sds)))
