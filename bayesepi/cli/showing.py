"""Results as the terminal shows them, and the checks on where their files go."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bayesepi.cli import terminal
from bayesepi.errors import BayesEpiError

MOST_NOTES = 4


def prepare(out: Path, *inputs: object) -> None:
    """Refuse now, not after a long fit, a folder that cannot be written or in which an input would be lost."""
    from bayesepi.evaluation.runner import writable

    for path in inputs:
        if isinstance(path, Path) and path.resolve().parent == out.resolve() and path.suffix.lower() == ".csv":
            raise BayesEpiError(f"{out} holds {path.name}, which a table could overwrite. Choose another `out`.")
    writable(out)


def table(frame: Any) -> None:
    from bayesepi.summaries import short_number

    terminal.say(frame.to_string(float_format=short_number, na_rep="") if len(frame) else "(no rows)")


def remarks(label: str, texts: Iterable[str]) -> None:
    for text in texts:
        terminal.paragraph(f"{label}: {text}")


def data_notes(data: Any) -> None:
    """Told before the fit, so that a misreading can be stopped early."""
    from bayesepi.observations.observations import summary

    for stream in data.streams:
        terminal.tell(f"{stream}: {summary(data, stream)}")
    for note in data.notes:
        terminal.tell(f"Note: {note}")


def printed(result: Any) -> None:
    """A result's own printed form, whose remedies name flags."""
    for line in repr(result).splitlines():
        terminal.say(terminal.with_flags(line))


def result(found: Any, report: Path, as_json: bool) -> bool:
    """What a written report says, in brief. Returns whether it can be trusted."""
    if as_json:
        import json

        summary = json.loads(report.with_name("summary.json").read_text(encoding="utf-8"))
        terminal.say_json(summary | {"report": str(report)})
    else:
        _in_words(found)
        terminal.say(f"\nReport: {report.resolve()}")
    return bool(found.ok)


def _in_words(found: Any) -> None:
    printed(found)
