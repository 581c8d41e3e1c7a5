"""Results as the terminal shows them, and the checks on where their files go."""

import json
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from bayesepi.cli import terminal
from bayesepi.util.errors import BayesEpiError


def prepare(out: Path, *inputs: object) -> None:
    """Refuse now, not after a long fit, a folder that cannot be written or in which an input would be lost."""
    from bayesepi.util.files import writable

    for path in inputs:
        if isinstance(path, Path) and path.resolve().parent == out.resolve() and path.name.startswith("report."):
            raise BayesEpiError(f"{out} holds {path.name}, which a table could overwrite. Choose another `out`.")
    writable(out)


def table(frame: Any) -> None:
    from bayesepi.util.summaries import short_number

    terminal.say(frame.infer_objects().to_string(float_format=short_number, na_rep="").replace(" NaT", "    "))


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


def assumptions(assumed: Iterable[Any]) -> None:
    for note in dict.fromkeys(note for one in assumed for note in one.notes):
        terminal.tell(note)


def before_fitting(analysis: Any) -> None:
    for first in list(analysis.assumed.values())[:1]:
        data_notes(first.data)
    assumptions(analysis.assumed.values())


def printed(found: Any, told: Collection[str] = ()) -> None:
    """A result's own printed form, with remedies that name flags, and without the notes that were `told`."""
    for line in repr(found).splitlines():
        if line.removeprefix("Note: ") not in told:
            terminal.say(terminal.with_flags(line))


def result(shown: Sequence[Any], report: Path, as_json: bool, told: Collection[str] = ()) -> bool:
    """What a written report says, in brief, and the results' tables. Returns whether the first can be trusted."""
    summary = json.loads(report.with_suffix(".summary.json").read_text(encoding="utf-8"))
    if as_json:
        terminal.say_json(summary | {"report": str(report)})
    else:
        for answer in summary["headline"]:
            terminal.paragraph(answer)
        for found in shown:
            terminal.say()
            printed(found, told)
        terminal.say(f"\nReport: {report.resolve()}")
    return bool(shown[0].ok)
