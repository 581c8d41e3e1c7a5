"""Convergence diagnostics: rank-normalized R-hat, bulk and tail ESS (Vehtari et al. 2021), and divergences."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.core.checks.check import Check, convergence_check
from bayesepi.inference.sampling.nuts import Chains, SamplerSettings
from bayesepi.problem.labels import scalars
from bayesepi.util.phrases import counted
from bayesepi.util.summaries import interval

MAX_R_HAT, MIN_ESS = 1.01, 400  # as that paper recommends
MAX_DIVERGING = 0.001  # the share of divergent draws at which a run fails
MIN_TUNE = 100  # fewer tuning steps cannot be trusted to adapt the sampler
# A chain whose mean log density is this many sds below the best one's counts as stuck.
STUCK_SDS = 3


def summarise(posterior: xr.Dataset) -> pd.DataFrame:
    """A row for each scalar quantity, with its mean, sd, median, interval, ESS and R-hat."""
    from arviz_stats.base import array_stats

    named = scalars(posterior)
    # A value for each day often stays the same for weeks, and is then worked out once.
    keys = [values.tobytes() for values in named.values()]
    distinct = dict(zip(keys, named.values(), strict=True))
    draws, rows = np.array(list(distinct.values())), pd.Index(list(distinct), dtype=object).get_indexer(keys)
    flat = draws.reshape(len(draws), -1)
    checks = {name: np.full(len(draws), np.nan) for name in ("ess_bulk", "ess_tail", "r_hat")}
    with np.errstate(all="ignore"):
        # A period with a fixed value has nothing to check.
        if (varies := np.ptp(flat, axis=1) > 0).any() and draws.shape[2] >= 4:
            checks["ess_bulk"][varies] = array_stats.ess(draws[varies], method="bulk")
            checks["ess_tail"][varies] = array_stats.ess(draws[varies], method="tail", prob=(0.05, 0.95))
            # One chain is compared with itself, half against half.
            halves = draws if draws.shape[1] > 1 else draws[..., : flat.shape[1] // 2 * 2].reshape(len(draws), 2, -1)
            checks["r_hat"][varies] = array_stats.rhat(halves[varies])
        columns = {"mean": flat.mean(axis=1), "sd": flat.std(axis=1), **interval(flat.T), **checks}
    return pd.DataFrame(columns).iloc[rows].set_axis(pd.Index(list(named), name="parameter"))


@dataclass(frozen=True)
class Diagnosis:
    """The diagnostics of one round. `r_hat` and `ess` are the worst over all quantities."""

    summary: pd.DataFrame
    chains: Chains
    settings: SamplerSettings

    @property
    def divergences(self) -> int:
        return int(self.chains.statistics["diverging"].sum())

    @property
    def diverging_share(self) -> float:
        return float(self.chains.statistics["diverging"].mean())

    @property
    def r_hat(self) -> float:
        return float(np.nan_to_num(self.summary["r_hat"].max(), nan=np.inf))

    @property
    def ess(self) -> float:
        return float(np.nan_to_num(self.summary[["ess_bulk", "ess_tail"]].min().min()))

    @property
    def is_mixed(self) -> bool:
        return self.r_hat <= MAX_R_HAT and self.ess >= MIN_ESS

    @property
    def stuck(self) -> np.ndarray:
        """The chains that never moved, or whose mean log density is far below the best chain's."""
        logp = self.chains.statistics["lp"]
        means = logp.mean(axis=1)
        below = means.max() - means > STUCK_SDS * max(logp[means.argmax()].std(), 1)
        return np.flatnonzero(below | (np.ptp(logp, axis=1) == 0))

    def stuck_findings(self) -> dict[int, str]:
        means = self.chains.statistics["lp"].mean(axis=1)
        return {
            chain: f"Chain {chain} was stuck, or in a second mode, with a log density {means.max() - means[chain]:.0f} "
            f"below chain {means.argmax()}'s"
            for chain in self.stuck
        }

    def checks(self) -> list[Check]:
        return [self._tuning(), self._mixing(), *self._stuck_chains(), self._sample_size(), self._divergences()]

    def _tuning(self) -> Check:
        passed = self.settings.tune >= MIN_TUNE
        found = f"The sampler had {self.settings.tune} tuning steps{', too few to have converged' * (not passed)}."
        remedy = f"Leave `tune` unset, or give it {MIN_TUNE} or more."
        return convergence_check("tuning", passed, found, f"at least {MIN_TUNE}", remedy)

    def _mixing(self) -> Check:
        found = f"The largest R-hat is {self.r_hat:.3f}."
        if self.r_hat > MAX_R_HAT:
            found = (
                f"The chains did not converge: R-hat is {self.r_hat:.3f}, above {MAX_R_HAT}"
                f"{self._worst(self.summary['r_hat'] > MAX_R_HAT, -self.summary['r_hat'])}."
            )
        remedy = "Raise `draws` and `tune`, or fix or narrow the prior of what the data cannot tell."
        return convergence_check("R-hat", self.r_hat <= MAX_R_HAT, found, f"at most {MAX_R_HAT}", remedy)

    def _stuck_chains(self) -> list[Check]:
        """They explain a high R-hat, and are no fault without one."""
        remedy = "Its draws are kept. Narrow the priors to rule that region out."
        return [
            convergence_check(f"chain {chain}", False, f"{found}.", f"within {STUCK_SDS} sds of the best", remedy)
            for chain, found in self.stuck_findings().items()
            if self.r_hat > MAX_R_HAT
        ]

    def _sample_size(self) -> Check:
        found = f"The smallest effective sample size is {self.ess:,.0f}."
        if self.ess < MIN_ESS:
            least = self.summary[["ess_bulk", "ess_tail"]].min(axis=1)
            found = (
                f"The effective sample size (ESS) is {self.ess:.0f}, below {MIN_ESS}"
                f"{self._worst(least < MIN_ESS, least)}, so the intervals are rough."
            )
        wanted = f"at least {MIN_ESS}"
        return convergence_check("effective sample size", self.ess >= MIN_ESS, found, wanted, "Raise `draws`.")

    def _divergences(self) -> Check:
        passed = self.diverging_share < MAX_DIVERGING
        found = (
            f"The sampler had {counted(self.divergences, 'divergence')} ({self.diverging_share:.1%} of its draws)"
            f"{', so it may have missed part of the posterior' * (not passed)}."
        )
        remedy = f"Raise `target_accept` above {self.settings.target_accept:g}, or narrow the widest priors."
        return convergence_check("divergences", passed, found, f"under {MAX_DIVERGING:.1%}", remedy)

    @staticmethod
    def _worst(failing: pd.Series, order: pd.Series) -> str:
        names = list(order[failing].sort_values().index)
        more = f" and {len(names) - 3} more" if len(names) > 3 else ""
        return f", for {', '.join(names[:3])}{more}" if names else ""
