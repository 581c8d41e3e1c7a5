"""A result as JSON can hold it. docs/reports.md describes the entries."""

from typing import Any

from bayesepi import __version__
from bayesepi.reporting.findings import Options
from bayesepi.reporting.kinds import subject_of
from bayesepi.reporting.subject import Subject
from bayesepi.reporting.tables import jsonable

FORMAT_VERSION = 1


def summary_of(result: Any, **options: Any) -> dict[str, Any]:
    """What the report's summary file holds. `options` are `write_report`'s."""
    return summarise(subject_of(result, Options(**options)))


def summarise(subject: Subject) -> dict[str, Any]:
    head = {"format_version": FORMAT_VERSION, "bayesepi": __version__, "kind": subject.kind}
    return jsonable(head | {"headline": subject.headline()} | subject.summary())
