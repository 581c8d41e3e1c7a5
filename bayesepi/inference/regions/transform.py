"""One region's term of the joint log posterior, in which it has its part of the priors that the regions share."""

from typing import Any

from bayesepi.inference.reparameterization.unconstraining import UnconstrainingTransform
from bayesepi.problem.hierarchy import Hierarchy
from bayesepi.problem.layout import bijectors_of
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.bijectors import Bijector
from bayesepi.util.tape import TAPE_FUNCTIONS, log


class RegionalTransform(UnconstrainingTransform):
    """After the coordinates of the region's problem come those of the common values and the spreads.

    A prior that n regions have in common is raised to the power 1/n in each, so the joint log density is a plain sum.

    Attributes
    ----------
    common
        The position of each coordinate that other regions have too, by its index in the common vector.
    """

    def __init__(self, problem: Problem, hierarchy: Hierarchy, region: str) -> None:
        self.hierarchy, self.shared, self.pooled = hierarchy, hierarchy.shared[region], hierarchy.pooled[region]
        self.common_priors, self.common_bijectors = bijectors_of(hierarchy.layout)
        self._added = [index for value in self.pooled.values() for index in value if index in self.common_bijectors]
        self._medians = hierarchy.layout.fill(0)[0]
        super().__init__(problem, further=len(self._added))
        self.common = {common: self.index[index] for index, common in self.shared.items()}
        self.common |= zip(self._added, self.further.tolist(), strict=True)

    def link(self, index: int) -> Bijector:
        """On whose scale a pooled value lies around the common one."""
        return Bijector(*self.priors[index].support)

    def common_value(self, index: int, point: Any) -> Any:
        """An entry of the common vector."""
        if index not in self.common:
            return self._medians[index]
        return self.common_bijectors[index].value(point[self.common[index]])[0]

    def deviation(self, index: int, point: Any, values: Any) -> Any:
        """Of a pooled value from the common one, on the scale of its link."""
        common = self.pooled[index].common
        own = self.link(index).coordinate(values[index], lambda distance: distance)
        return own - point[self.common[common]] * self.common_bijectors[common].unit

    def added_log_prior(self, point: list[Any], values: list[Any]) -> Any:
        shares, logp = 1 / self.hierarchy.regions_with.clip(1), 0.0
        for index, common in self.shared.items():
            stated = self.priors[index].log_density(values[index], TAPE_FUNCTIONS) if index in self.priors else 0.0
            logp += (shares[common] - 1) * (stated + self.bijectors[index].value(point[self.index[index]])[1])
        for block in self.problem.layout.unknown:
            if block.values[-1] is None and (common := self.shared.get(block.indices.stop - 1, 0)):
                logp += (shares[common] - 1) * block.process.latent_log_prior(block, values)
        for index in self._added:
            value, log_jacobian = self.common_bijectors[index].value(point[self.common[index]])
            logp += shares[index] * (self.common_priors[index].log_density(value, TAPE_FUNCTIONS) + log_jacobian)
        for index in self.pooled:
            logp += self._pooled_log_density(index, point, values)
            logp -= self.priors[index].log_density(values[index], TAPE_FUNCTIONS)
        return logp

    def _pooled_log_density(self, index: int, point: list[Any], values: list[Any]) -> Any:
        """Of the value itself, so with the derivative of its link."""
        link, degrees = self.link(index), self.hierarchy.pooling.degrees_of_freedom
        spread = self.common_value(self.pooled[index].spread, point)
        standardized = self.deviation(index, point, values) / spread
        logp = -log(spread) - (degrees + 1) / 2 * log(1 + standardized * standardized / degrees)
        logp -= log(values[index] - link.lower) if link.bounds[0] else 0.0
        return logp - (log(link.upper - values[index]) if link.bounds[1] else 0.0)
