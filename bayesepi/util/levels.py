"""The quantile levels that forecast hubs ask for."""

from collections.abc import Sequence

import numpy as np

from bayesepi.util.errors import BayesEpiError, finite_number

# Literals, because hubs reject 0.15000000000000002.
HUB_LEVELS = (
    0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5,
    0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99,
)  # fmt: skip


def chosen_levels(levels: Sequence[float] | None) -> list[float]:
    """The user's, or else the hubs'."""
    chosen = [finite_number(x, "A quantile level") for x in np.atleast_1d(HUB_LEVELS if levels is None else levels)]
    if not chosen or not all(0 <= level <= 1 for level in chosen):
        raise BayesEpiError(f"Quantile levels lie between 0 and 1, such as 0.975, and these are {chosen}.")
    return chosen
