"""Draws of what each count will become, joint over the periods and the regions."""

from typing import NamedTuple

import numpy as np

from bayesepi.nowcasting.cells import Cells
from bayesepi.nowcasting.delay_model import DelayModel
from bayesepi.nowcasting.downward import DownwardRevisions
from bayesepi.nowcasting.held_back import held_back
from bayesepi.nowcasting.likelihood import IRREGULAR_DISPERSION, LARGEST_LOG_MEAN, Irregular, RegionLikelihood, kinds
from bayesepi.nowcasting.posterior import DelayPosterior
from bayesepi.nowcasting.triangle import WEEK, Triangles
from bayesepi.util.arrays import FloatArray

POINTS, DRAWS_EACH = 10, 200  # draws of the hyperparameters, and of the effects at each
SURELY_REGULAR = 0.99
MOST_MADE_UP = 1.2  # of what partial releases lacked; they may be a holiday, or a true fall
LARGEST_RISE = 1.5  # over the recent counts, of one whose first report was partial


class Predicted(NamedTuple):
    """Row by draw. The completeness leaves out the Poisson noise of the counts, which an engine has of its own."""

    final: FloatArray
    log_completeness: FloatArray


def predict(triangles: Triangles, rng: np.random.Generator) -> tuple[dict[str, Predicted], bool]:
    """By region, and whether the fit of the delay model converged."""
    rows, columns = triangles.shape
    model = DelayModel(rows, columns, triangles.step == 1, len(triangles.regions))
    regions = [RegionLikelihood(model, own) for own in triangles.regions.values()]
    posterior, downward = (
        DelayPosterior(model, regions),
        DownwardRevisions([one.seen for one in regions], triangles.step),
    )
    longest_seen, recent = triangles.longest_seen, max(3, round(2 * WEEK / triangles.step))
    held = [held_back(one.triangle) if triangles.step == 1 else np.zeros(rows) for one in regions]
    parts: list[list[Predicted]] = [[] for _ in regions]
    for effects, log_dispersions in posterior.draw(POINTS, DRAWS_EACH, rng):
        for at, region in enumerate(regions):
            own = _RegionDraws(region, posterior.effects[at], effects[at], log_dispersions[at], rng)
            lowered = downward.draw(at, region.future, DRAWS_EACH, rng)
            late = np.outer(held[at], rng.uniform(0, MOST_MADE_UP, DRAWS_EACH)).round() if held[at].any() else 0.0
            parts[at].append(own.predicted(posterior.irregular, lowered, late, longest_seen, recent))
    joined = (Predicted(*map(np.hstack, zip(*own, strict=True))) for own in parts)
    return dict(zip(triangles.regions, joined, strict=True)), posterior.has_converged


class _RegionDraws:
    """`effects` are by draw, and `centre` is their posterior mean, at which the cells are linearized."""

    def __init__(
        self,
        region: RegionLikelihood,
        centre: FloatArray,
        effects: FloatArray,
        log_dispersions: FloatArray,
        rng: np.random.Generator,
    ) -> None:
        self.region, self.centre, self.effects = region, centre, effects
        self.log_dispersions, self.rng = log_dispersions, rng

    def _means(self, cells: Cells) -> tuple[FloatArray, FloatArray]:
        """Cell by draw, and each cell's dispersion."""
        near = self.region.linearized(cells, self.centre, self.log_dispersions)
        logs = near.log_mean[:, None] + near.jacobian @ (self.effects - self.centre[:, None])
        return np.exp(np.minimum(logs, LARGEST_LOG_MEAN)), near.dispersion[:, None]

    def _rates(self, irregular: Irregular, longest_seen: int) -> FloatArray:
        """Future cell by draw: the mean of its Poisson count."""
        cells, (mean, dispersion) = self.region.future, self._means(self.region.future)
        # Nothing says that reports still grow more frequent at delays that nobody has seen.
        curve = self.region.model.delay_curve(self.effects)
        excess = np.maximum(curve - curve[longest_seen], 0)[cells.last] * (cells.last > longest_seen)[:, None]
        is_batch = self.rng.random(mean.shape) < irregular.probability(cells)[:, None]
        batch = irregular.sizes[kinds(cells)] * self.region.totals(self.centre)[cells.row]
        mean = np.where(is_batch, batch[:, None], mean * np.exp(-excess))
        dispersion = np.where(is_batch, IRREGULAR_DISPERSION, dispersion)
        return mean * dispersion * self.rng.standard_gamma(1 / dispersion)

    def _lacking(self, expected: FloatArray, recent: int) -> FloatArray:
        """Row by draw: what a first report lacked, if it was partial, and has not been made up since."""
        region, latest, lacking = self.region, self.region.triangle.latest, np.zeros_like(expected)
        is_doubtful = (region.added.first == 0) & (region.regular < SURELY_REGULAR)
        for row, regular in zip(region.added.row[is_doubtful], region.regular[is_doubtful], strict=True):
            if row in region.future.row:
                most = LARGEST_RISE * np.nanmax(latest[max(row - recent, 0) :])
                is_partial = self.rng.random(expected.shape[1]) > regular
                lacking[row] = is_partial * np.maximum(np.minimum(expected[row], most) - latest[row], 0).round()
        return lacking

    def predicted(
        self, irregular: Irregular, lowered: FloatArray, held: FloatArray | float, longest_seen: int, recent: int
    ) -> Predicted:
        """`lowered` is by future cell and draw. `held` is by row and draw: reports that were only held back."""
        region, latest = self.region, self.region.triangle.latest[:, None]

        def by_row(cells: Cells, values: FloatArray) -> FloatArray:
            sums = np.zeros((len(latest), values.shape[1]))
            np.add.at(sums, cells.row, values)
            return sums

        rates = np.minimum(self._rates(irregular, longest_seen), np.exp(LARGEST_LOG_MEAN)) * (lowered == 0)
        open_rows = region.seen.at(np.isin(region.seen.row, region.future.row))
        expected = by_row(open_rows, self._means(open_rows)[0])
        revised = np.maximum(
            latest + np.maximum(self._lacking(expected, recent), held) - by_row(region.future, lowered), 0
        )
        final = np.maximum(revised + by_row(region.future, self.rng.poisson(rates).astype(np.float64)), 0)
        odds = by_row(region.future, rates) / np.maximum(expected, 1e-9)
        return Predicted(final, -np.log((revised + 1) / (latest + 1) + odds))
