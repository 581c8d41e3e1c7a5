"""What the public class of every engine's result says of whether it can be trusted."""

from typing import TypeVar

import pandas as pd

from bayesepi.api.facade import Facade, internal
from bayesepi.core.result import Result

Held = TypeVar("Held", bound=Result)


class Checked(Facade[Held]):
    @property
    def converged(self) -> bool:
        """Whether the computation passed its own checks. That does not say that the model suits the data."""
        return internal(self).converged

    def checks(self) -> pd.DataFrame:
        """List the checks that were made of the computation, and of the model against the data.

        They ran when the result was made, and `ok` is True if all of them passed. docs/checks.md describes each.

        Returns
        -------
        DataFrame
            Indexed by `check`. `passed` is True or False, `found` gives the figure, and `wanted` says what would pass.
            `remedy` says what to try where the check failed. `kind` is `convergence` or `model`.

        Examples
        --------
        >>> fit = be.fit("sir", be.datasets.load("boarding_school"), seed=1, progress=False)
        >>> fit.checks().loc[["R-hat", "I: total"], "passed"].tolist()
        [True, True]
        """
        return internal(self).checks()
