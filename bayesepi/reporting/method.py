"""The sections on how a result was made: the model, the data's notes, and the call that repeats it."""

import hashlib
from dataclasses import fields, replace
from typing import Any

from bayesepi.errors import BayesEpiError
from bayesepi.model.vocabulary import Periods, RandomWalk, Reporting
from bayesepi.observations.observations import summary
from bayesepi.reporting import diagram, words
from bayesepi.reporting.findings import Findings
from bayesepi.reporting.page import Block, Folded, Gallery, Items, Table, Text, picture
from bayesepi.reporting.tables import csv_text


def _unstated(found: Findings) -> list[str]:
    return [] if found.is_fit else found.result._unstated


def _stated_sizes(found: Findings) -> dict[str, Any]:
    """The initial sizes, without those that the filter sets in its own way."""
    hidden = set(_unstated(found)).difference(found.problem.streams)
    return {name: size for name, size in found.problem.initial.items() if name not in hidden}


def model(found: Findings) -> list[Block]:
    problem, declared = found.problem, found.problem.model
    flows = [f"{flow.name}, from {flow.source or 'outside'} to {flow.target or 'outside'}" for flow in declared._flows]
    try:
        drawing: Block = Gallery(
            [
                picture(
                    lambda ax: diagram.plot_diagram(declared, ax=ax, observed=problem.streams),
                    f"The flow diagram: {'; '.join(flows)}.",
                    diagram.diagram_size(declared),
                    diagram.diagram_size(declared, upright=True),
                )
            ],
        )
    except BayesEpiError as error:
        drawing = Text(str(error), "missing")
    stated = {**problem.params, **{f"{name} at the start": value for name, value in _stated_sizes(found).items()}}
    bases = [
        declared.basis.get(name, "") if getattr(spec, "prior", spec) == declared.params.get(name) else ""
        for name, spec in stated.items()
    ]
    assumed = {"Quantity": list(stated), "Assumed": list(map(_assumption, stated.values()))}
    return [
        Text(f"{declared.description} Each box is a group, and each arrow a movement between groups.".strip()),
        drawing,
        Items(diagram.equations(declared), "equations"),
        Text("Time t is in days, and N is the population.", "aside"),
        Table(assumed | ({"Basis": bases} if any(bases) else {}), prose=["Assumed", "Basis"]),
    ]


def _assumption(spec: Any) -> str:
    if isinstance(spec, Periods):
        dates = [words.day(date) if isinstance(date, str) else f"day {date}" for date in spec.dates]
        priors = spec.prior if isinstance(spec.prior, tuple) else (spec.prior,)
        return f"{'; then '.join(map(_assumption, priors))}, changing on {words.joined(dates, 12)}"
    if isinstance(spec, RandomWalk):
        return f"{_assumption(spec.prior)}, then drifting every {'day' if spec.every == 1 else f'{spec.every} days'}"
    return spec if isinstance(spec, str) else f"{spec:,.8g}"


def notes(found: Findings) -> list[Block]:
    data = found.data
    held = {"Stream": list(data.streams), "Holds": [summary(data, stream) for stream in data.streams]}
    noted = [Text("What was noticed, assumed or repaired:"), Items(found.result.notes)]
    return [Table(held, prose=["Holds"]), *(noted if found.result.notes else [Text("Nothing needed repair.")])]


def _source(value: Any) -> str:
    """A setting as Python."""
    if isinstance(value, Periods | RandomWalk | Reporting):
        given = [(one.name, getattr(value, one.name)) for one in fields(value)]
        return f"be.{type(value).__name__}({', '.join(f'{k}={_source(v)}' for k, v in given if v is not None)})"
    if isinstance(value, dict) and value:
        entries = "".join(f"    {key!r}: {_source(item)},\n" for key, item in value.items())
        return f"{{\n{entries}}}"
    return repr(value)


def _call(name: str, arguments: dict[str, str]) -> str:
    lines = "".join(f"{key}={text},\n" for key, text in arguments.items())
    return f"{name}(\n{''.join(f'    {line}' for line in lines.splitlines(keepends=True))})"


def script(found: Findings) -> str:
    """Python that makes the result again from `data`, with every default written out."""
    problem, verb = found.problem, "fit" if found.is_fit else "estimate_rt"
    declared = {name: _source(value) for name, value in problem.model.to_dict().items() if value and name != "basis"}
    settings = {
        "population": problem.population,
        "origin": problem.to_dict()["origin"],
        "params": problem.params,
        "initial": _stated_sizes(found),
        "observe": {
            term.stream: replace(term.reporting, weekday=None) if term.stream in _unstated(found) else term.reporting
            for term in problem.terms
        },
        "seed": found.run["seed"],
    }
    arguments = {"model": "model", "data": "data"} | {name: _source(value) for name, value in settings.items()}
    calls = _call("model = be.Model", declared), _call(f"result = be.{verb}", arguments)
    return "\n".join(["import bayesepi as be\n", *calls])


def recipe(found: Findings) -> list[Block]:
    run = found.run
    facts = {
        "Seed": str(run["seed"]),
        "Sampler": ", ".join(f"{name} {value}".replace("_", " ") for name, value in run.get("sampler", {}).items()),
        "Software": ", ".join(f"{name} {version}" for name, version in run["versions"].items()),
        "Data table, SHA-256": hashlib.sha256(csv_text(found.data.to_frame()).encode()).hexdigest(),
    }
    facts = {name: text for name, text in facts.items() if text}
    effort = Text("If `draws`, `tune`, `chains` or `target_accept` were set, add them from the table above.", "aside")
    return [
        Table({"Item": list(facts), "Value": list(facts.values())}, prose=["Value"]),
        Folded("The model and its settings, as Python", [Text(script(found), "code"), *[effort] * found.is_fit]),
    ]
