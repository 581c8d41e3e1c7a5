"""A check for multimodality: modes that the search found and the chains did not visit."""

import numpy as np

from bayesepi.core.checks.check import Check, convergence_check
from bayesepi.inference.optimization.mode_search import Mode, ModeSearch
from bayesepi.problem.labels import labelled, scalars
from bayesepi.util.arrays import FloatArray

# The shares of the posterior mass from which a missed mode gets a note, and a warning.
NOTE_SHARE, WARNING_SHARE = 1e-4, 0.05
# A mode was missed if some quantity's value there is this far into a tail of the draws.
TAIL_PROBABILITY = 0.001
REMEDY = "To see it, fit again with priors narrowed around it."


def check_modes(search: ModeSearch, modes: list[Mode], vectors: FloatArray) -> tuple[Check, list[str]]:
    """The check and notes on the modes that the draws `vectors` leave out. Masses are by Laplace's approximation."""
    masses = np.exp([mode.log_mass - modes[0].log_mass for mode in modes])
    faults, notes = list[str](), list[str]()
    for mode, share in zip(modes[1:], masses[1:] / masses.sum(), strict=True):
        if share < NOTE_SHARE:
            continue
        drawn = scalars(labelled(search.problem, vectors))
        at_mode = scalars(labelled(search.problem, search.density.vectors(mode.point)[None]))
        apart = [
            f"{name} = {at_mode[name].item():.3g} (here {np.median(draws):.3g})"
            for name, draws in drawn.items()
            if np.ptp(draws) > 0 and not TAIL_PROBABILITY < np.mean(draws < at_mode[name].item()) < 1 - TAIL_PROBABILITY
        ]
        if apart:
            (faults if share >= WARNING_SHARE else notes).append(
                f"The posterior has a second mode, with {', '.join(apart[:3])}. It holds roughly {100 * share:.2g}% of "
                "the probability, and these draws leave it out."
            )
    found = " ".join(faults) or "The draws leave out no large mode that the search found."
    wanted = f"none left out with {WARNING_SHARE:.0%} of the probability"
    return convergence_check("modes", not faults, found, wanted, REMEDY), [f"{note} {REMEDY}" for note in notes]
