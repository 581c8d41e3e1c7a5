"""The posterior of the delay model: Gaussian in the effects, and in the logs of their sds and of the dispersions.

The effects have a variational posterior (Ormerod and Wand 2012). The sds and dispersions are found by Fisher scoring
on the bound on their marginal likelihood, and are then integrated over, as in INLA (Rue et al. 2009).
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular

from bayesepi.nowcasting.delay_model import DelayModel
from bayesepi.nowcasting.gaussian import PooledGaussian
from bayesepi.nowcasting.likelihood import PRIOR_SIZES, Irregular, RegionLikelihood
from bayesepi.util.arrays import FloatArray

SETTLING, LEAST_ITERATIONS, MOST_ITERATIONS = 3, 8, 60  # in the first few, only the effects move
TOLERANCE = 0.3  # of Newton's decrement in the hyperparameters, for each region
FAR_FROM_MODE = 10.0  # the same, above which the result is not trusted
LARGEST_STEP, LARGEST_DAMPING = 0.5, 0.8
OWN_STEPS = (1.0, 0.5, 0.2)
AT_LIMIT = 1e4  # the precision that holds an sd on its upper limit


class DelayPosterior:
    """Making one fits it. `effects` are the posterior means, by region."""

    def __init__(self, model: DelayModel, regions: Sequence[RegionLikelihood]) -> None:
        self.model, self.regions = model, regions
        self._free = model.log_sd_sigma > 0
        self.log_sds, self.log_dispersions = model.log_sd_median.copy(), model.log_dispersion_median.copy()
        self.irregular = Irregular.from_totals(np.zeros((3, len(PRIOR_SIZES))))
        self._likelihoods = [one.start(own) for one, own in zip(regions, self.log_dispersions, strict=True)]
        gaussian = self._gaussian(self.log_sds)
        self._common, self._own = gaussian.common_part, gaussian.own_parts
        self._damping, self._last_step = np.full(1, LARGEST_DAMPING), np.zeros(1)
        for iteration in range(MOST_ITERATIONS):
            step, decrement = self._iterate(gaussian, iteration >= 1)
            if iteration >= LEAST_ITERATIONS and decrement < TOLERANCE * len(regions):
                break
            if iteration >= SETTLING:
                self._move_hyperparameters(step)
            self._move_effects(gaussian := self._gaussian(self.log_sds))
        self.has_converged = bool(decrement < FAR_FROM_MODE * len(regions))

    @property
    def effects(self) -> FloatArray:
        return self._common + self._own

    def _gaussian(self, log_sds: FloatArray) -> PooledGaussian:
        return PooledGaussian(self._likelihoods, *self.model.sds(log_sds), self.model.pooled)

    def _iterate(self, gaussian: PooledGaussian, with_irregular: bool) -> tuple[FloatArray, float]:
        """Update the likelihoods, and give the hyperparameters' step and Newton's decrement."""
        model, updates = self.model, []
        terms = np.eye(len(model.names))[model.term_of]
        score, information = np.zeros(len(model.names)), np.zeros((len(model.names),) * 2)
        for at, region in enumerate(self.regions):
            covariance, standardized = gaussian.covariances(at)
            irregular = self.irregular if with_irregular else None
            updates.append(region.update(self.effects[at], covariance, self.log_dispersions[at], irregular))
            own = _scoring_of_sds(self._own[at] / gaussian.own, standardized, terms)
            score, information = score + own[0], information + own[1]
        self._likelihoods = [(one.information, one.score) for one in updates]
        if with_irregular:
            self.irregular = Irregular.from_totals(np.sum([one.irregular for one in updates], axis=0))
        pooled, free = model.pooled, self._free
        common = _scoring_of_sds(self._common[pooled] / gaussian.common, gaussian.common_covariance, terms[pooled])
        prior = 1 / model.log_sd_sigma[free] ** 2
        score = np.append(score, common[0])[free] - prior * (self.log_sds - model.log_sd_median)[free]
        is_held = (self.log_sds >= model.log_sd_most)[free] & (score > 0)
        information = block_diag(information, common[1])[np.ix_(free, free)] + np.diag(prior + AT_LIMIT * is_held)
        from_prior = model.log_dispersion_precision @ (self.log_dispersions - model.log_dispersion_median).ravel()
        score = np.append(score * ~is_held, np.concatenate([one.dispersion_score for one in updates]) - from_prior)
        of_dispersions = block_diag(*(one.dispersion_information for one in updates)) + model.log_dispersion_precision
        self._precision = block_diag(information, of_dispersions)
        step = np.linalg.solve(self._precision, score)
        return step, float(step @ score)

    def _moved(self, step: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The log sds and the log dispersions, after a step in those that are free."""
        log_sds, count = self.log_sds.copy(), int(self._free.sum())
        log_sds[self._free] += step[:count]
        log_dispersions = self.log_dispersions + step[count:].reshape(self.log_dispersions.shape)
        return np.minimum(log_sds, self.model.log_sd_most), log_dispersions

    def _move_hyperparameters(self, step: FloatArray) -> None:
        """The information is approximate, so one whose step turns back takes shorter ones."""
        self._damping = np.minimum(self._damping * np.where(step * self._last_step < 0, 0.5, 1.2), LARGEST_DAMPING)
        limit = np.where(np.arange(len(step)) < self._free.sum(), LARGEST_STEP, 2 * LARGEST_STEP)
        self._last_step = step
        self.log_sds, self.log_dispersions = self._moved(self._damping * step.clip(-limit, limit))

    def _move_effects(self, target: PooledGaussian) -> None:
        """Towards the target's means, as far as the bound rises. One region may need a shorter step than the rest."""

        def of_region(at: int, common: FloatArray, own: FloatArray) -> float:
            return self.regions[at].expected(common + own) - float(((own / target.own) ** 2).sum()) / 2

        def of_common(common: FloatArray) -> float:
            return -float(((common[target.pooled] / target.common) ** 2).sum()) / 2

        before = of_common(self._common) + sum(of_region(at, self._common, own) for at, own in enumerate(self._own))
        for length in 0.5 ** np.arange(10):
            common = self._common + length * (target.common_part - self._common)
            tried = [self._own + length * share * (target.own_parts - self._own) for share in OWN_STEPS]
            bounds = np.array([[of_region(at, common, own) for at, own in enumerate(parts)] for parts in tried])
            if of_common(common) + bounds.max(axis=0).sum() >= before - 1e-6:
                self._common, self._own = common, np.array(tried)[bounds.argmax(axis=0), np.arange(len(self._own))]
                return

    def draw(self, points: int, each: int, rng: np.random.Generator) -> Iterator[tuple[list[FloatArray], FloatArray]]:
        """At each of some antithetic draws of the hyperparameters: the regions' effects by draw, and dispersions."""
        noise = rng.standard_normal((len(self._precision), points // 2))
        steps = solve_triangular(cholesky(self._precision, lower=True), noise, lower=True, trans="T").T
        at_mode = self._gaussian(self.log_sds)
        # Where the last step was cut short, the quadratic's own mean lies too far out.
        shifts = self.effects - at_mode.common_part - at_mode.own_parts
        for step in (*steps, *-steps):
            log_sds, log_dispersions = self._moved(step)
            effects = self._gaussian(log_sds).draw(each, rng)
            yield [own + shift[:, None] for own, shift in zip(effects, shifts, strict=True)], log_dispersions


def _scoring_of_sds(mean: FloatArray, covariance: FloatArray, terms: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The score and information of the terms' log sds, from the posterior of their standardized effects.

    The information is the mean of the expected and the average information (Gilmour et al. 1995).
    """
    learned = np.eye(len(mean)) - covariance
    return (mean**2 - np.diag(learned)) @ terms, terms.T @ (learned * (learned + np.outer(mean, mean))) @ terms
