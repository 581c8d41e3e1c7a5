"""What a file holds, how it was read and what looks wrong: the substance of `bayesepi check`."""

import os
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from bayesepi.observations.observations import Observations, summary
from bayesepi.observations.reading.choices import best_named
from bayesepi.observations.reading.groups import one_group
from bayesepi.observations.reading.guessing import Guess, guess
from bayesepi.observations.reading.release_columns import (
    has_release_column,
    likely_release_column,
    one_release,
    with_release_column,
)
from bayesepi.observations.reading.request import Columns, Request, as_request
from bayesepi.observations.reading.roles import Roles, kind_of_column
from bayesepi.observations.reading.streams import observe
from bayesepi.observations.reading.suggestion import fit_command, suggest_model, with_admissions
from bayesepi.observations.reading.timeline import dating_notes
from bayesepi.observations.tables.cells import as_text
from bayesepi.observations.tables.folders import AS_OF
from bayesepi.observations.tables.layout import date_headings
from bayesepi.observations.tables.table import Table
from bayesepi.util.dates import iso
from bayesepi.util.errors import BayesEpiError
from bayesepi.util.files import PathLike
from bayesepi.util.group_labels import stem_of
from bayesepi.util.phrases import amount, counted
from bayesepi.util.progress import step


@dataclass(frozen=True)
class Inspection:
    """`problems` stop the file from being read as suggested; `notes` are what a fit would be told.

    Where there are `doubts`, there is no `command` and nothing is read. Each of the `candidates` is one way to read it.
    `model` is the one in the command, and `model_reason` says why.
    """

    file: str
    dialect: dict[str, str]
    rows: int
    columns: list[dict[str, Any]]
    where: dict[str, str]
    streams: list[dict[str, Any]]
    first_date: str | None
    last_date: str | None
    notes: list[str]
    problems: list[str]
    model: str | None
    model_reason: str | None
    command: str | None
    doubts: list[str]
    candidates: list[dict[str, Any]]

    def to_dict(self) -> dict[str, Any]:
        """The findings in JSON's types."""
        return asdict(self)

    @property
    def commands(self) -> list[str]:
        return [self.command] if self.command else [candidate["command"] for candidate in self.candidates]

    def text(self) -> str:
        dialect = ", ".join(
            f"{key} {value!r}" if key in ("separator", "sheet") else f"{key} {value}"
            for key, value in self.dialect.items()
        )
        width = min(max(len(column["name"]) for column in self.columns), 40)
        reasons = {one["model_reason"] for one in self.candidates or [vars(self)]} - {None}
        shared = list(reasons) if len(reasons) == 1 else []
        sections = {
            "Columns": [
                f"{one['name']:<{width}}  {one['role'] or one['kind']:<13}  {', '.join(one['examples'])}".rstrip()
                for one in self.columns
            ],
            f"Read {_extent(vars(self))}": list(map(_described, self.streams)),
            "Notes": self.notes,
            "Problems": self.problems,
            "Model": shared,
            "To fit it, check these choices and run": [self.command] if self.command else [],
            "It can be read in more than one way, so choose": self.doubts,
        }
        for number, one in enumerate(self.candidates, 1):
            own = [] if shared else [one["model_reason"]]
            sections[f"Candidate {number}, {_extent(one)}"] = [*map(_described, one["streams"]), *own, one["command"]]
        blocks = [
            f"{title}:\n" + "\n".join(f"  {line}" for line in lines) for title, lines in sections.items() if lines
        ]
        return "\n\n".join([f"{self.file}: {counted(self.rows, 'row')}; {dialect}", *blocks])


def _extent(reading: dict[str, Any]) -> str:
    chosen = " and ".join(f"{name} is {value!r}" for name, value in reading["where"].items())
    return f"from {reading['first_date']} to {reading['last_date']}{f', where {chosen}' if chosen else ''}"


def _described(stream: dict[str, Any]) -> str:
    rows = "".join(f" where {name} is {value!r}" for name, value in stream["where"].items())
    per = f" per {amount(stream['per'])}" if stream["per"] else ""
    out_of = f", out of {stream['out_of']!r}" if stream["out_of"] else ""
    total = " (a running total)" * stream["cumulative"]
    return f"{stream['name']} from {stream['column']!r}{rows}{per}{out_of}{total}: {stream['summary']}"


class _Trial(NamedTuple):
    request: Request
    data: Observations | None
    problem: str = ""


@step("Reading")
def inspect_file(path: PathLike, columns: Columns = None, **options: Any) -> Inspection:
    """Try a file out, guessing whatever `columns` and the options of `be.read` leave open.

    Only a file that holds no table raises an error. Any later refusal is listed among the problems.
    """
    given = as_request(columns, options)
    table = given.open(path)
    if not has_release_column(table, given) and (likely := likely_release_column(table, given)) and "as_of" in likely:
        options = options | {"as_of": likely[1]}
        given = as_request(columns, options)
    try:
        requests, doubts, roles = _guess(one_group(table, given), given)
        requests = requests if given.streams else [with_admissions(path, table, request) for request in requests]
        trials = [_try(table, request, given) for request in requests]
    except BayesEpiError as error:
        requests, doubts, roles, trials = [], [], Roles({}), [_Trial(given, None, str(error))]

    def reading(request: Request, data: Observations | None) -> dict[str, Any]:
        population = data.population if data and request.population is not None else None
        model, reason = suggest_model(path, table, request) if data else (None, None)
        return {
            "where": {name: as_text(value) for name, value in request.where.items()},
            "streams": _streams(data, request) if data else [],
            "first_date": iso(data.first_date) if data else None,
            "last_date": iso(data.last_date) if data else None,
            "notes": [*dating_notes(table, given, request), *data.notes, *_unused(request, roles)]
            if data
            else list(table.notes),
            "model": model,
            "model_reason": reason,
            "command": fit_command(path, table, request, options, model, population) if model else None,
        }

    readable = [reading(one.request, one.data) for one in sorted(trials, key=_counts_people_again) if one.data]
    candidates = [{"column": one["streams"][0]["column"], **one} for one in readable] if doubts else []
    found = reading(given if doubts else trials[0].request, None) if doubts or not readable else readable[0]
    if candidates and trials[0].problem:
        doubts = [*doubts, f"The likeliest reading fails, and is no candidate. {trials[0].problem}"]
    if candidates:
        found["notes"] = [note for note in candidates[0]["notes"] if all(note in one["notes"] for one in candidates)]
    return Inspection(
        file=os.fsdecode(path),
        dialect=dict(table.dialect),
        rows=int((table.filled() > 0).sum()),
        columns=_columns(table, roles),
        problems=[] if readable else [trials[0].problem],
        doubts=doubts if candidates else [],
        candidates=candidates,
        **found,
    )


def _guess(table: Table, given: Request) -> Guess:
    """Of a series of releases, one is enough to guess from. Reports that add up leave little to choose."""
    if given.as_of or (AS_OF in table.dialect and not given.reported):
        found = guess(one_release(table, given), replace(given, as_of=None))
        return found._replace(requests=[replace(one, as_of=given.as_of) for one in found.requests])
    if has_release_column(table, given):
        return Guess([replace(given, streams=with_release_column(table, given).streams)], [], Roles({}))
    return guess(table, given)


def _try(table: Table, request: Request, given: Request) -> _Trial:
    """What was only guessed to go with the counts is dropped if it fails, or if it would cost some of their dates."""
    trials = [_read(table, request)]
    if request.out_of and not given.out_of and not request.per:
        streams = tuple(one for one in request.streams if one.name != "tests")
        cumulative = tuple(name for name in request.cumulative if name != "tests")
        trials.append(_read(table, replace(request, streams=streams, cumulative=cumulative, out_of={})))
    if trials[-1].data is None and given.population is None and request.population is not None:
        trials.append(_try(table, replace(request, population=None), replace(given, population=request.population)))
    return max(trials, key=lambda one: len(one.data.to_frame()) if one.data else -1)


def _counts_people_again(trial: _Trial) -> bool:
    """Whether its last year has more cases than there are people, which the suggested model cannot give."""
    if trial.data is None or trial.data.population is None or trial.request.out_of:
        return False
    rows = trial.data.to_frame()
    return bool(rows["value"][rows["end"] > rows["end"].max() - pd.Timedelta(days=365)].sum() > trial.data.population)


def _read(table: Table, request: Request) -> _Trial:
    # Without a population, a rate is shown as it stands: as the counts among that many people.
    bases = [base for name, base in request.per.items() if name not in request.out_of]
    sized = replace(request, population=bases[0]) if bases and request.population is None else request
    try:
        return _Trial(request, observe(table.where(request.where), sized))
    except BayesEpiError as error:
        return _Trial(request, None, str(error))


def _unused(request: Request, roles: Roles) -> list[str]:
    sizes, (stream, column, _) = best_named(roles.having("denominator")), request.streams[0]
    if request.out_of or not sizes or column in sizes:
        return []
    return [f"{sizes[0]!r} is not used. If {column!r} is counted among them, give out_of={{{stream!r}: {sizes[0]!r}}}."]


def _columns(table: Table, roles: Roles) -> list[dict[str, Any]]:
    headings = date_headings(table.names)
    found = [
        {
            "name": name,
            "kind": kind_of_column(table, name),
            "role": roles.of.get(name),
            "examples": [text[:24] for text in table.sample(name)[:3]],
        }
        for name in table.names
        if name not in headings
    ]
    if headings:
        examples = [f"a column for each of {len(headings):,} dates"]
        found.append(
            {"name": f"{headings[0]} to {headings[-1]}", "kind": "numbers", "role": None, "examples": examples}
        )
    return found


def _streams(data: Observations, request: Request) -> list[dict[str, Any]]:
    return [
        {
            "name": own,
            "column": column,
            "where": {key: as_text(value) for key, value in where.items()},
            "cumulative": name in request.cumulative,
            "out_of": request.denominators.get(name),
            "per": request.per.get(name),
            "summary": summary(data, own),
        }
        for name, column, where in request.streams
        for own in data.streams
        if name in (own, stem_of(own))
    ]
