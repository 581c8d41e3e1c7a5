"""Convergence of any Markov chains: rank-normalized R-hat, and bulk and tail ESS (Vehtari et al. 2021)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.core.chain_statistics import chain_statistics
from bayesepi.core.checks.check import Check, convergence_check
from bayesepi.problem.labels import scalars
from bayesepi.util.summaries import interval

MAX_R_HAT, MIN_ESS = 1.01, 400  # as that paper recommends
CELLS_AT_ONCE = 2**20  # which keeps the Fourier transforms small


def summarise(posterior: xr.Dataset) -> pd.DataFrame:
    """A row for each scalar quantity, with its mean, sd, median, interval, ESS and R-hat."""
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
            for part in np.array_split(np.flatnonzero(varies), min(flat.size // CELLS_AT_ONCE + 1, int(varies.sum()))):
                for name, values in chain_statistics(draws[part]).items():
                    checks[name][part] = values
        columns = {"mean": flat.mean(axis=1), "sd": flat.std(axis=1), **interval(flat.T), **checks}
    return pd.DataFrame(columns).iloc[rows].set_axis(pd.Index(list(named), name="parameter"))


@dataclass(frozen=True)
class Mixing:
    """`summary` is the table of `summarise`. `r_hat` and `ess` are the worst over all its quantities."""

    summary: pd.DataFrame

    @property
    def r_hat(self) -> float:
        return float(np.nan_to_num(self.summary["r_hat"].max(), nan=np.inf))

    @property
    def ess(self) -> float:
        return float(np.nan_to_num(self.summary[["ess_bulk", "ess_tail"]].min().min()))

    @property
    def is_mixed(self) -> bool:
        return self.r_hat <= MAX_R_HAT and self.ess >= MIN_ESS

    def r_hat_check(self) -> Check:
        found = f"The largest R-hat is {self.r_hat:.3f}."
        if self.r_hat > MAX_R_HAT:
            found = (
                f"The chains did not converge: R-hat is {self.r_hat:.3f}, above {MAX_R_HAT}"
                f"{self._worst(self.summary['r_hat'] > MAX_R_HAT, -self.summary['r_hat'])}."
            )
        remedy = "Raise `draws` and `tune`, or fix or narrow the prior of what the data cannot tell."
        return convergence_check("R-hat", self.r_hat <= MAX_R_HAT, found, f"at most {MAX_R_HAT}", remedy)

    def sample_size_check(self) -> Check:
        found = f"The smallest effective sample size is {self.ess:,.0f}."
        if self.ess < MIN_ESS:
            least = self.summary[["ess_bulk", "ess_tail"]].min(axis=1)
            found = (
                f"The effective sample size (ESS) is {self.ess:.0f}, below {MIN_ESS}"
                f"{self._worst(least < MIN_ESS, least)}, so the intervals are rough."
            )
        wanted = f"at least {MIN_ESS}"
        return convergence_check("effective sample size", self.ess >= MIN_ESS, found, wanted, "Raise `draws`.")

    @staticmethod
    def _worst(failing: pd.Series, order: pd.Series) -> str:
        names = list(order[failing].sort_values().index)
        more = f" and {len(names) - 3} more" if len(names) > 3 else ""
        return f", for {', '.join(names[:3])}{more}" if names else ""
