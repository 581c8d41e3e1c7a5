"""The generation time, from one infection to those that it causes: that of a model, and a model with a given one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesepi.model.model import CompartmentalModel
from bayesepi.model.reproduction import dense_generation_matrices
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError, positive_number

MOST_STAGES = 25  # so the sd is at least a fifth of the mean
MEAN_RANGE = (0.25, 3650.0)  # days
TYPICAL_R, R_SIGMA = 1.5, 0.8  # the prior of R0: 0.3 to 7 as a 95% range


def generation_time(model: CompartmentalModel, values: Mapping[str, Any]) -> tuple[FloatArray, FloatArray]:
    """The generation time's mean and sd in days, while few are infected. NaN where nobody infects or nobody recovers.

    Its moments are m_n = n! u' F V^-(n+1) v / (u' F V^-1 v), where u and v are the leading left and right eigenvectors
    of the next-generation matrix F V^-1 (Diekmann et al. 2010; Champredon et al. 2018). `values` gives every
    compartment and parameter, `t` and `N`, as arrays that broadcast together.
    """
    new, moves = dense_generation_matrices(model, values)
    is_endless = np.linalg.cond(moves) > 1e12
    time_spent = np.linalg.inv(np.where(is_endless[..., None, None], np.eye(moves.shape[-1]), moves))
    weights = leading_eigenvector(np.swapaxes(new @ time_spent, -1, -2))[..., None, :] @ new @ time_spent
    entering = leading_eigenvector(new @ time_spent)[..., None]
    offspring, first, second = (
        (weights @ np.linalg.matrix_power(time_spent, power) @ entering)[..., 0, 0] for power in range(3)
    )
    with np.errstate(all="ignore"):
        mean = np.where(is_endless, np.nan, first / offspring)
        return mean, np.sqrt(2 * second / offspring - mean**2)


def leading_eigenvector(matrices: FloatArray) -> FloatArray:
    eigenvalues, eigenvectors = np.linalg.eig(matrices)
    leading = eigenvalues.real.argmax(axis=-1)[..., None, None]
    return np.abs(np.take_along_axis(eigenvectors, leading, axis=-1)[..., 0])


def from_generation_time(mean: float, sd: float) -> CompartmentalModel:
    """A chain of stages whose last two infect, so that the generation time is close to a gamma distribution."""
    mean, sd = positive_number(mean, "The generation time's mean"), positive_number(sd, "The generation time's sd")
    if not MEAN_RANGE[0] <= mean <= MEAN_RANGE[1]:
        raise ModelError(
            f"The generation time's mean is {mean:g}. Give it in days, from {MEAN_RANGE[0]:g} to {MEAN_RANGE[1]:,g}."
        )
    ratio = float(np.clip(sd / mean, MOST_STAGES**-0.5, 1))
    stays, last_share = _stays(ratio)
    stages = [f"I{number}" for number in range(1, len(stays) + 1)] if len(stays) > 1 else ["I"]
    shares = {stages[-1]: last_share / stays[-1]}
    if last_share < 1:
        shares = {stages[-2]: (1 - last_share) / stays[-2]} | shares
    infectious = " + ".join(stage if share == 1 else f"{share:.9g}*{stage}" for stage, share in shares.items())
    names = [*(f"I_stage{number}" for number in range(2, len(stays) + 1)), "recoveries"]
    flows = {"cases": f"S -> {stages[0]} : beta*S*({infectious})/N"} | {
        name: f"{source} -> {target} : {1 / stay:.9g}*{source}/generation_time"
        for name, source, target, stay in zip(names, stages, [*stages[1:], "R"], stays, strict=True)
    }
    notes = []
    if not np.isclose(ratio * mean, sd):
        limit = "above the mean" if sd > mean else f"below 1/{MOST_STAGES**0.5:g} of the mean"
        notes.append(
            f"The generation time's sd is {ratio * mean:.3g} days and not the stated {sd:g}, because these stages "
            f"cannot give an sd {limit}."
        )
    return CompartmentalModel(
        ["S", *stages, "R"],
        flows,
        {"beta": f"LogNormal(mu={np.log(TYPICAL_R / mean):.2f}, sigma={R_SIGMA})", "generation_time": mean},
        derived={"R0": "beta*generation_time"} | ({"I": " + ".join(stages)} if len(stages) > 1 else {}),
        totals=["I"] if len(stages) > 1 else [],
        basis={"beta": "assumed: R0 of 0.3-7, as a 95% range", "generation_time": "as stated"},
        notes=notes,
        name=f"generation time {mean:g} (sd {ratio * mean:.3g})",
        description=(
            f"Infections follow each other after {mean:g} days on average, with an sd of {ratio * mean:.3g} days. "
            "Cases are counted at infection, and immunity lasts."
        ),
    )


def _stays(ratio: float) -> tuple[list[float], float]:
    """Each stage's mean stay in units of the mean generation time, and the last stage's share q of the infections.

    A gamma distribution with the shape 1 / ratio**2 is a chain of equal stages if that shape is whole. Otherwise take
    n stages with the stay a, and with the probability q one more with the stay b. That is a Coxian distribution, and
    a, b and q are chosen to match the gamma distribution's mean, variance and skewness.
    """
    from scipy.optimize import brentq

    variance = ratio**2
    if np.isclose(shape := 1 / variance, round(shape), rtol=2e-3):
        return [1 / round(shape)] * round(shape), 1.0
    n = int(shape)

    def stays(part: float) -> tuple[float, float, float]:
        """a, b and q with the right mean and variance, where the last stage makes up this `part` of the mean."""
        a = (1 - part) / n
        b = (variance - n * a**2 + part**2) / (2 * part)
        return a, b, part / b

    def excess_skewness(part: float) -> float:
        a, b, q = stays(part)
        return n * a**3 + b**3 * (1 - (1 - q) ** 3) - variance**2

    # The ends are the two values at which q is 1.
    half_width = np.sqrt(n * ((n + 1) * variance - 1))
    parts = np.linspace(max(1 - half_width, 1e-9), 1 + half_width, 200) / (n + 1)
    crossing = np.flatnonzero(np.diff(np.sign([excess_skewness(part) for part in parts])))[-1]
    a, b, q = stays(brentq(excess_skewness, *parts[crossing : crossing + 2]))
    return [*[a] * n, b], q
