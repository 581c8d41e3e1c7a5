"""A monotone triangular transport map, learned from an earlier run's draws (Parno and Marzouk 2018).

It is for posteriors that are still curved, skewed or funnel-shaped after whitening. It takes a new coordinate xi_k,
which should be close to standard normal, to the whitened coordinate

    z_k = location_k(q) + exp(log_scale_k(q)) * Q_k(xi_k).

The predictors q are functions of the earlier coordinates, and Q_k is increasing. So the map is one-to-one whatever the
draws were: a poor map costs speed, but leaves the posterior as it is. The location and the log scale are fitted by
forward stepwise regression, and Q_k by matching quantiles.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayesepi.util.arrays import FloatArray
from bayesepi.util.tape import Program, Tape, exp, log, softplus, sqrt

# These limits bound the cost of learning the map, and of running it in every gradient.
MAX_TRAINING_DRAWS = 4000
MAX_LOCATION_FEATURES, MAX_SCALE_FEATURES, MAX_INTERACTING = 12, 4, 10
# A feature is selected if it raises the log likelihood of the effective number of draws by this much.
MIN_LOG_LIKELIHOOD_GAIN = 7.0
PREDICTOR_KNOTS = (-1.0, 0.0, 0.8, 1.6)  # in sds of a predictor
QUANTILE_KNOTS = (-2.0, -1.0, 0.0, 1.0, 2.0)  # the values of xi at which Q changes its slope
HINGE_SHARPNESS = 2.0  # a hinge bends over about 1 / this

# A function of the list of predictors, which may be arrays of draws or nodes of a tape.
Feature = Callable[[Sequence[Any]], Any]


def _hinge(value: Any, knot: float) -> Any:
    """A smooth max(value - knot, 0)."""
    return softplus(HINGE_SHARPNESS * (value - knot)) / HINGE_SHARPNESS


def _saturated(value: Any) -> Any:
    """Near `value` within the draws, but levelling off at 4 sds, so that the map cannot explode beyond them."""
    return value / sqrt(1 + value * value / 16)


def _spline_basis(j: int) -> list[Feature]:
    """The predictor j itself, and a hinge in it at each knot."""
    return [lambda q: q[j], *(lambda q, knot=knot: _hinge(q[j], knot) for knot in PREDICTOR_KNOTS)]  # type: ignore[misc]


@dataclass(frozen=True)
class SparseRegression:
    """A fitted linear combination of features."""

    intercept: float
    coefficients: list[tuple[float, Feature]]

    def __call__(self, predictors: Sequence[Any]) -> Any:
        return sum((slope * feature(predictors) for slope, feature in self.coefficients), np.float64(self.intercept))


def _effective_sample_size(residual: FloatArray) -> float:
    """n (1 - rho) / (1 + rho), as for a first-order autoregression with the lag-1 correlation rho."""
    rho = np.clip(np.corrcoef(residual[1:], residual[:-1])[0, 1], 0, 0.99)
    return len(residual) * (1 - rho) / (1 + rho)


def _forward_selection(
    response: FloatArray, weights: FloatArray, features: list[Feature], table: FloatArray, max_features: int
) -> SparseRegression:
    """Weighted least squares on features that are added one at a time, each the one that explains most.

    `table` holds the values of `features`, feature by draw. A feature that explains the share R2 of what is left gains
    -log(1 - R2) * ESS / 2 in log likelihood.
    """
    root = np.sqrt(weights / weights.sum())
    # Both are centred and weighted here, and then kept orthogonal to the chosen features by Gram-Schmidt.
    residual, candidates = (root * (values - (values @ root**2)[..., None]) for values in (response, table))
    total_squares, chosen = (candidates**2).sum(axis=1), list[int]()
    while len(chosen) < max_features and len(features):
        squares = np.einsum("ij,ij->i", candidates, candidates)
        # A feature that is almost collinear with the chosen ones explains nothing.
        explained = (candidates @ residual) ** 2 / np.where(squares > 1e-6 * total_squares, squares, np.inf)
        best = int(explained.argmax())
        r_squared = min(explained[best] / (residual @ residual), 1 - 1e-12)
        if -np.log1p(-r_squared) * _effective_sample_size(residual) / 2 < MIN_LOG_LIKELIHOOD_GAIN:
            break
        direction = candidates[best] / np.sqrt(squares[best])
        residual = residual - direction * (direction @ residual)
        candidates = candidates - np.outer(candidates @ direction, direction)
        chosen.append(best)
    design = np.column_stack([np.ones(len(response)), table[chosen].T])
    intercept, *slopes = np.linalg.lstsq(design * root[:, None], response * root)[0]
    return SparseRegression(intercept, [(slope, features[i]) for slope, i in zip(slopes, chosen, strict=True)])


def _quantile_map(residual: FloatArray, normal: Any) -> tuple[Any, Any]:
    """Q(normal) and log Q'(normal) up to a constant, where Q takes a standard normal to the residuals' distribution.

    Q is fitted to their normal Q-Q plot, as a straight line if that will do, and otherwise as an increasing spline.
    """
    probabilities = np.linspace(0.005, 0.995, 199)
    normal_quantiles, quantiles = ndtri(probabilities), np.quantile(residual, probabilities)
    slope, intercept = np.polyfit(normal_quantiles, quantiles, 1)
    # The line will do if it misses by less than 5% of the residuals' sd, plus an allowance for Monte Carlo error.
    tolerance = slope * (0.05 + 2 / np.sqrt(_effective_sample_size(residual)))
    if np.std(quantiles - intercept - slope * normal_quantiles) < tolerance:
        return intercept + slope * normal, 0.0
    # Each basis function rises between two neighbouring knots, so any positive coefficients give an increasing sum.
    hinges = [_hinge(normal_quantiles, knot) for knot in QUANTILE_KNOTS]
    basis = -np.diff([normal_quantiles, *hinges, 0 * normal_quantiles], axis=0).T
    min_slope = 0.15 * slope  # a flat piece would send part of the posterior far out in xi
    response = quantiles - min_slope * normal_quantiles
    from scipy.optimize import nnls

    slopes = min_slope + nnls(basis - basis.mean(axis=0), response - response.mean())[0]
    value, derivative = np.mean(quantiles - basis @ slopes) + slopes[0] * normal, slopes[0]
    for knot, change in zip(QUANTILE_KNOTS, np.diff(slopes), strict=True):
        hinge = _hinge(normal, knot)
        value, derivative = value + change * hinge, derivative + change * (1 - exp(-HINGE_SHARPNESS * hinge))
    return value, log(derivative)


def learn_transport_map(draws: FloatArray, order: Sequence[int], loadings: FloatArray, given: int = 0) -> Program:
    """The map from xi to the coordinates z of `draws`. Its last output is the log Jacobian, sum_k log(dz_k/dxi_k).

    Only the coordinates in `order` change, in that order. The predictors are the columns of `draws[:, order] @
    loadings`, standardized. `loadings` is triangular and undoes the whitening, because the posterior's curves are
    simplest in the model's own quantities. The first `given` of `order` are predictors alone, and stay as they are.
    """
    draws = draws[:: -(-len(draws) // MAX_TRAINING_DRAWS)]
    tape = Tape(draws.shape[1])
    outputs: list[Any] = list(tape.input_nodes)
    log_jacobian: Any = 0.0
    predictor_draws, predictor_nodes, interacting = list[Any](), list[Any](), list[int]()
    location_features, location_rows = list[Feature](), list[FloatArray]()
    scale_features, scale_rows = list[Feature](), list[FloatArray]()
    for k, i in enumerate(order):
        if k >= given:
            response, weights = draws[:, i], np.ones(len(draws))
            location_table, scale_table = (np.reshape(rows, (-1, len(draws))) for rows in (location_rows, scale_rows))
            # If the scale turns out to vary, both regressions are repeated once, with the location's weighted by it.
            for _ in range(2):
                location = _forward_selection(
                    response, weights, location_features, location_table, MAX_LOCATION_FEATURES
                )
                residual = response - location(predictor_draws)
                # The offset keeps residuals near zero from dominating on the log scale.
                log_absolute = np.log(np.abs(residual) + 0.1 * np.median(np.abs(residual)))
                log_scale = _forward_selection(
                    log_absolute, np.ones(len(draws)), scale_features, scale_table, MAX_SCALE_FEATURES
                )
                weights = np.exp(-2 * log_scale(predictor_draws)) * np.ones(len(draws))
                if not log_scale.coefficients:
                    break
            value, log_derivative = _quantile_map(residual * np.sqrt(weights), tape.input_nodes[i])
            outputs[i] = location(predictor_nodes) + exp(log_scale(predictor_nodes)) * value
            log_jacobian += log_scale(predictor_nodes) + log_derivative

        # The next predictor. To keep the tape short, it leaves out coordinates that add under 2% of its sd.
        so_far, column = draws[:, order[: k + 1]], loadings[: k + 1, k]
        kept = np.flatnonzero(np.abs(column) * so_far.std(axis=0) > 0.02 * (so_far @ column).std())
        predictor = draws[:, np.array(order)[kept]] @ loadings[kept, k]
        mean, sd = predictor.mean(), predictor.std()
        predictor_draws.append((predictor - mean) / sd)
        predictor_nodes.append((sum(outputs[order[j]] * loadings[j, k] for j in kept.tolist()) - mean) / sd)

        for_location = _spline_basis(k)
        # Only a quantity that is itself uncertain, by 25% or so, can bend the others much. Those get interactions.
        if sd > 0.25 and len(interacting) < MAX_INTERACTING:
            for_location += [lambda q, j=j, k=k: _saturated(q[j]) * _saturated(q[k]) for j in interacting]  # type: ignore[misc]
            interacting.append(k)
        # The scale may use the predictor itself and its hinge at 0.
        for_scale: list[Feature] = [lambda q, f=f: _saturated(f(q)) for f in for_location[:3:2]]  # type: ignore[misc]
        location_features += for_location
        location_rows += [feature(predictor_draws) for feature in for_location]
        scale_features += for_scale
        scale_rows += [feature(predictor_draws) for feature in for_scale]
    return tape.program([*outputs, log_jacobian])
