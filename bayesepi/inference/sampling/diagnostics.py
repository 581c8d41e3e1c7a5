"""The diagnostics of NUTS: those of `core/convergence.py`, with tuning, stuck chains and divergences."""

from dataclasses import dataclass

import numpy as np

from bayesepi.core.checks.check import Check, convergence_check
from bayesepi.core.convergence import MAX_R_HAT, Mixing
from bayesepi.inference.sampling.nuts import Chains, SamplerSettings
from bayesepi.util.phrases import counted

MAX_DIVERGING = 0.001  # the share of divergent draws at which a run fails
MIN_TUNE = 100  # fewer tuning steps cannot be trusted to adapt the sampler
# A chain whose mean log density is this many sds below the best one's counts as stuck.
STUCK_SDS = 3


@dataclass(frozen=True)
class Diagnosis(Mixing):
    """The diagnostics of one round."""

    chains: Chains
    settings: SamplerSettings

    @property
    def divergences(self) -> int:
        return int(self.chains.statistics["diverging"].sum())

    @property
    def diverging_share(self) -> float:
        return float(self.chains.statistics["diverging"].mean())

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
        return [
            self._tuning(),
            self.r_hat_check(),
            *self._stuck_chains(),
            self.sample_size_check(),
            self._divergences(),
        ]

    def _tuning(self) -> Check:
        passed = self.settings.tune >= MIN_TUNE
        found = f"The sampler had {self.settings.tune} tuning steps{', too few to have converged' * (not passed)}."
        remedy = f"Leave `tune` unset, or give it {MIN_TUNE} or more."
        return convergence_check("tuning", passed, found, f"at least {MIN_TUNE}", remedy)

    def _stuck_chains(self) -> list[Check]:
        """They explain a high R-hat, and are no fault without one."""
        remedy = "Its draws are kept. Narrow the priors to rule that region out."
        return [
            convergence_check(f"chain {chain}", False, f"{found}.", f"within {STUCK_SDS} sds of the best", remedy)
            for chain, found in self.stuck_findings().items()
            if self.r_hat > MAX_R_HAT
        ]

    def _divergences(self) -> Check:
        passed = self.diverging_share < MAX_DIVERGING
        found = (
            f"The sampler had {counted(self.divergences, 'divergence')} ({self.diverging_share:.1%} of its draws)"
            f"{', so it may have missed part of the posterior' * (not passed)}."
        )
        remedy = f"Raise `target_accept` above {self.settings.target_accept:g}, or narrow the widest priors."
        return convergence_check("divergences", passed, found, f"under {MAX_DIVERGING:.1%}", remedy)
