"""The share of each of a stream's last values that has been reported, with the prior that a nowcast gives it.

    log c_i = mean_i + loading_i z + sd_i e_i

z and the e_i are standard normal. The observation model applies exp(mean_i) as a known share. This process holds the
uncertain rest, the factor exp(loading_i z + sd_i e_i), for each value where it matters.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.model.values import Value
from bayesepi.observations.releases import Completeness
from bayesepi.observations.series import ONE_DAY
from bayesepi.problem.processes.base import ParameterBlock, Process, PyMCBackend, Role
from bayesepi.problem.processes.bijectors import Bijector
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.tape import log
from bayesepi.util.timeline import Timeline

LEAST_SD = 0.02  # a value whose completeness is surer than this needs no unknown


@dataclass(frozen=True, eq=False)
class LateReports:
    """A `Completeness` on the rows of a path. Each of its values covers the rows after `before` and up to `last`."""

    before: IntArray
    last: IntArray
    mean: FloatArray
    loading: FloatArray
    sd: FloatArray

    @classmethod
    def on_rows(cls, learned: Completeness, origin: np.datetime64, days: int) -> "LateReports":
        """`days` is the length of a period."""
        last = ((learned.end - origin) / ONE_DAY).astype(np.int64)
        before = np.maximum(np.append(last[:1] - days, last[:-1]), np.maximum(last - days - days // 7, -1))
        return cls(before, last, learned.mean, learned.loading, learned.sd).at(last >= 0)

    def at(self, chosen: np.ndarray) -> "LateReports":
        return LateReports(*(one[chosen] for one in (self.before, self.last, self.mean, self.loading, self.sd)))

    @property
    def uncertain(self) -> "LateReports":
        return self.at(np.hypot(self.loading, self.sd) > LEAST_SD)

    def by_row(self, values: np.ndarray, rows: int, elsewhere: float = 0) -> np.ndarray:
        found = np.full(rows, elsewhere, values.dtype)
        for before, last, value in zip(self.before, self.last, values, strict=True):
            found[before + 1 : last + 1] = value
        return found


class CompletenessProcess(Process):
    spec: LateReports

    def describe(self) -> str:
        return "as uncertain as the nowcast leaves it"

    @property
    def stated(self) -> tuple[Value, ...]:
        return ()

    @property
    def changes_by_itself(self) -> bool:
        return False

    def blocks(self, name: str, role: Role, timeline: Timeline, offset: int, is_share: bool) -> list[ParameterBlock]:
        starts = tuple(self.spec.before.tolist())
        return [ParameterBlock(name, role, self, timeline, offset, (None,) * len(starts), starts)]

    def positions_by_row(self, block: ParameterBlock, rows: int) -> IntArray:
        """Any other row reads the 1 with which the vector starts."""
        return self.spec.by_row(np.arange(len(block.values)), rows, -block.offset)

    def labels(self, block: ParameterBlock) -> pd.Index:
        return block.timeline.dates(self.spec.last).rename(f"{block.name}_date")

    def span(self, block: ParameterBlock, position: int) -> tuple[float, float]:
        return self.spec.before[position], self.spec.last[position]

    @property
    def _root(self) -> FloatArray:
        """The Cholesky factor of the logs' covariance."""
        return np.linalg.cholesky(np.outer(self.spec.loading, self.spec.loading) + np.diag(self.spec.sd**2))

    def draw_latent(self, block: ParameterBlock, vectors: FloatArray, rng: np.random.Generator | None) -> None:
        if rng is not None:
            vectors[:, block.indices] = np.exp(rng.standard_normal((len(vectors), len(block.values))) @ self._root.T)

    def latent_bijectors(self, block: ParameterBlock) -> dict[int, Bijector]:
        return dict.fromkeys(range(block.offset, block.indices.stop), Bijector(0.0, np.inf))

    def latent_log_prior(self, block: ParameterBlock, values: list[Any]) -> Any:
        """The multivariate log-normal density, with the inverse covariance by the Sherman-Morrison formula."""
        logs, precisions = [log(value) for value in values[block.indices]], (1 / self.spec.sd**2).tolist()
        weights = self.spec.loading / self.spec.sd**2
        common = sum(x * weight for x, weight in zip(logs, weights.tolist(), strict=True))
        squares = sum(x * x * precision for x, precision in zip(logs, precisions, strict=True))
        return (common * common / float(1 + weights @ self.spec.loading) - squares) / 2 - sum(logs)

    def log_prior(self, block: ParameterBlock, vectors: FloatArray) -> FloatArray:
        logs, root = np.log(vectors[..., block.indices]), self._root
        return -((logs @ np.linalg.inv(root).T) ** 2) / 2 - np.log(np.diag(root) * np.sqrt(2 * np.pi)) - logs

    def prior_factor(self, block: ParameterBlock, position: int, vector: FloatArray, sd: float) -> FloatArray:
        return vector[block.indices] * self._root[:, position]

    def to_pymc(self, block: ParameterBlock, backend: PyMCBackend) -> Any:
        dims, centre = backend.dims(block), np.zeros(len(block.values))
        logs = backend.pm.MvNormal(f"{block.name}_log", centre, chol=self._root, dims=dims)
        return backend.pm.Deterministic(block.name, backend.pt.exp(logs), dims=dims)
