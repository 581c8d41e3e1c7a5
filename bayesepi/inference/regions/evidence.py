"""What the regions' data say of the common values, as observations that are linear in them and have noise of sd 1.

The verdicts need it: those on the whole, and those on one region, for which the others are further evidence. Each
region's own unknowns are integrated out under loosened priors. Otherwise many priors together would pass for data.
"""

from typing import Any

import numpy as np

from bayesepi.inference.optimization.fisher_scoring import Objective
from bayesepi.inference.regions.joint_mode import Joint
from bayesepi.inference.regions.region import Expansion, RegionalTerm
from bayesepi.problem.hierarchy import linked_gaussian
from bayesepi.util.arrays import FloatArray

LOOSER = 4.0  # all the regions' priors together count as one that is this many times as wide
LEAST_INFORMATION = 1e-4  # in the sampler's coordinates
Evidence = dict[str, Any]  # a `vector`, and the `slopes` there, by observation and index


def evidence_at(joint: Joint, point: FloatArray) -> tuple[Evidence, list[Evidence | None]]:
    """That on the common vector, and for each region that of the others on its own. The point has plain coordinates."""
    expansions = joint.expansions(point, [region.density for region in joint.regions])
    parts = joint.common_precision([_loosened(one, len(expansions)) for one in expansions])
    total, common = np.sum(parts, axis=0), joint.common_vectors(point[None])[0]
    slopes = np.zeros((joint.common_size, len(common)))
    derivatives = [np.exp(one.value(point[at])[1]) * one.unit for at, one in enumerate(joint.bijectors.values())]
    slopes[:, list(joint.index)] = _root(total) / derivatives
    own = [_of_others(joint, one, total - part, common) for one, part in zip(expansions, parts, strict=True)]
    return {"vector": common.tolist(), "slopes": slopes.tolist()}, own


def _root(information: FloatArray) -> FloatArray:
    values, vectors = np.linalg.eigh(information)
    return (vectors * np.sqrt(np.maximum(values, 0))).T


def _loosened(expansion: Expansion, count: int) -> FloatArray:
    """A region's precision with its data, its deviations and its walks as they are, and without the common priors."""
    region: RegionalTerm = expansion.region
    transform, widths = region.transform, np.ones(len(expansion.point))
    for index, prior in transform.priors.items():
        widths[transform.index[index]] = linked_gaussian(prior)[1] / transform.bijectors[index].unit
    precision = Objective(region.density).data_information(expansion.point)
    precision[region.free, region.free] += 1 / (count * (LOOSER * widths[region.free]) ** 2)
    for group in (expansion.deviations(region.deviating), *map(expansion.steps, expansion.walks(is_shared=False))):
        precision += (group.jacobian.T * group.stand_in) @ group.jacobian
    return precision


def _of_others(joint: Joint, expansion: Expansion, information: FloatArray, common: FloatArray) -> Evidence | None:
    """They show the shared values, and a pooled one up to the spread around its common value."""
    region, transform = expansion.region, expansion.region.transform
    places = {index: joint.index[at] for index, at in transform.shared.items() if joint.index[at] in joint.free}
    places |= {index: joint.index[transform.pooled[index].common] for index in region.deviating}
    if not places or not information.any():
        return None
    covariance = np.linalg.inv(_root(information).T @ _root(information) + LEAST_INFORMATION * np.eye(len(information)))
    spreads = [
        common[transform.pooled[index].spread] / transform.bijectors[index].unit if index in transform.pooled else 0
        for index in places
    ]
    chosen = covariance[np.ix_(*[list(places.values())] * 2)] + np.diag(spreads) ** 2
    derivatives = expansion.vector_jacobian[[transform.index[index] for index in places], list(places)]
    slopes = np.zeros((len(places), len(expansion.vector)))
    slopes[:, list(places)] = _root(np.linalg.inv(chosen)) / derivatives
    return {"vector": expansion.vector.tolist(), "slopes": slopes.tolist()}
