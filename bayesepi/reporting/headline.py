"""A result in plain words."""

from typing import Any

from bayesepi.reporting.findings import Options
from bayesepi.reporting.kinds import subject_of


def headline(result: Any, **options: Any) -> list[str]:
    """The answers with which the report opens, after any warning. `options` are `write_report`'s."""
    return subject_of(result, Options(**options)).headline()
