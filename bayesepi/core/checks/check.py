"""`Check`: one thing that was checked, what was found, and what to do if it failed."""

import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass

import pandas as pd


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    found: str  # a sentence, with the figure
    wanted: str
    remedy: str = ""  # where it failed
    is_convergence: bool = False  # it concerns the computation, and not the model
    stream: str | None = None


def convergence_check(name: str, passed: bool, found: str, wanted: str, remedy: str) -> Check:
    return Check(name, bool(passed), found, wanted, "" if passed else remedy, is_convergence=True)


def check_table(checks: Iterable[Check]) -> pd.DataFrame:
    rows = [asdict(check) | {"kind": "convergence" if check.is_convergence else "model"} for check in checks]
    table = pd.DataFrame(rows, columns=["name", "passed", "found", "wanted", "remedy", "kind"])
    return table.set_index("name").rename_axis("check")


def warnings_of(checks: Iterable[Check]) -> list[str]:
    """What each failed check found. One fault often fails several, so a remedy is given only the first time."""
    warnings, given = [], set[str]()
    for check in checks:
        if not check.passed:
            sentences = re.split(r"(?<=\.) (?=[A-Z])", check.remedy)
            new = [one for one in sentences if one and (check.is_convergence or one not in given)]
            warnings.append(" ".join([check.found, *new]))
            given.update(sentences)
    return warnings
