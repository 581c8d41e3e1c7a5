"""What every result shares: 95% intervals, the Rt table, and saying whether it can be trusted."""

from typing import Protocol, TypeVar

import numpy as np
import pandas as pd

from bayesepi.util.arrays import FloatArray

BAND = (0.025, 0.975)
Table = TypeVar("Table", pd.DataFrame, pd.Series)


def interval(draws: FloatArray) -> dict[str, FloatArray]:
    """The median and the 95% interval over the first axis."""
    return dict(zip(("median", "lower", "upper"), np.quantile(draws, [0.5, *BAND], axis=0), strict=True))


def rt_table(draws: FloatArray, dates: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(interval(draws) | {"p_above_1": (draws > 1).mean(axis=0)}, index=dates)


def short_number(value: float) -> str:
    """Three significant digits, or the whole number with thousands marks where that is larger."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value:.3g}"


class Warned(Protocol):
    """A result whose `warnings` follow it into its tables and its printed form."""

    warnings: list[str]
    notes: list[str]

    @property
    def ok(self) -> bool:
        return not self.warnings


def stamped(result: Warned, table: Table) -> Table:
    """The table, with the result's `ok` and `warnings` in its `attrs`."""
    table.attrs.update(ok=result.ok, warnings=list(result.warnings))
    return table


def described(result: Warned, heading: str, table: pd.DataFrame) -> str:
    """A result's printed form."""
    alarm = ["NOT RELIABLE:", *(f"  {warning}" for warning in result.warnings)] if result.warnings else []
    body = table.rename_axis([None] * table.index.nlevels).to_string(float_format=short_number, max_rows=40)
    return "\n".join([heading, *alarm, body, *(f"Note: {note}" for note in result.notes)])
