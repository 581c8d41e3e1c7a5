"""Where the outbreak is heading on the last day, in a word or two."""

import pandas as pd

from bayesepi.core.result import Result
from bayesepi.problem.transmission import has_imports
from bayesepi.reporting.sections.blocks import Tone

SURE, LIKELY = 0.95, 0.8
STEADY = 0.1  # how near 1 the whole range of Rt must lie, and the change in the number infected
RECENT_DAYS = 14
RISING_BY_IMPORTS, HELD_BY_IMPORTS = "rising through imports", "kept up by imports"
TONES: dict[str, Tone] = {
    "growing": "bad",
    "probably growing": "watch",
    RISING_BY_IMPORTS: "watch",
    HELD_BY_IMPORTS: "plain",
    "roughly steady": "plain",
    "unclear": "plain",
    "too few cases": "plain",
    "probably shrinking": "good",
    "shrinking": "good",
}


def trend(result: Result) -> str:
    """One of `TONES`. Rt counts local spread alone, so with imports the infected can rise while it is below 1."""
    local, problem = trend_of_rt(result.rt().iloc[-1]), result.problem
    if not local.endswith("shrinking") or not has_imports(problem.model, problem.params):
        return local
    if (path := result.typical_path()) is None:
        return local
    infected = path[-RECENT_DAYS - 1 :, problem.structure.infected].sum(axis=1)
    if infected[-1] > (1 + STEADY) * infected[0]:
        return RISING_BY_IMPORTS
    return HELD_BY_IMPORTS if infected[-1] > (1 - STEADY) * infected[0] else local


def trend_of_rt(rt: pd.Series) -> str:
    if not rt["informed"] or pd.isna(rt["median"]):
        return "too few cases"
    rising = rt["p_above_1"]
    if (sureness := max(rising, 1 - rising)) >= LIKELY:
        return ("" if sureness >= SURE else "probably ") + ("growing" if rising > 0.5 else "shrinking")
    return "roughly steady" if rt["lower"] >= 1 - STEADY and rt["upper"] <= 1 + STEADY else "unclear"
