"""The sections on how a result was made: the model, the data's notes, and the call that repeats it."""

import hashlib
from dataclasses import fields, is_dataclass
from typing import Any

from bayesepi.core.pooled import PooledResult
from bayesepi.core.result import Result
from bayesepi.model.priors import without_scope
from bayesepi.model.rewriting import TRANSMISSION_NOISE, has_transmission_noise
from bayesepi.model.stages import outline
from bayesepi.observations.observations import summary
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.multiplying import Factor
from bayesepi.problem.processes.parsing import parse_process
from bayesepi.reporting.plots import diagram
from bayesepi.reporting.sections.blocks import Block, Folded, Gallery, Items, TableBlock, Text, picture
from bayesepi.reporting.sections.findings import Findings
from bayesepi.reporting.tables import csv_text
from bayesepi.util.errors import BayesEpiError
from bayesepi.util.group_labels import stem_of
from bayesepi.util.phrases import counted


def model(found: Findings) -> list[Block]:
    problem, declared = found.problem, found.problem.model.base
    drawn = outline(declared)
    flows = [f"{one.name}, from {one.source or 'outside'} to {one.target or 'outside'}" for one in drawn.parsed_flows]
    staged = [f"{name} has {len(declared.aggregates[name])} stages." for name in declared.totals]
    try:
        drawing: Block = Gallery(
            [
                picture(
                    lambda ax: diagram.plot_diagram(drawn, ax=ax, observed=tuple(map(stem_of, problem.streams))),
                    f"The flow diagram: {'; '.join(flows)}.",
                    diagram.diagram_size(drawn),
                    diagram.diagram_size(drawn, upright=True),
                )
            ],
        )
    except BayesEpiError as error:
        drawing = Text(str(error), "missing")
    stages = {name for total in declared.totals for name in declared.aggregates[total]}
    initial = [
        *(name for name in problem.growing_mode if name not in problem.followers or stem_of(name) not in stages),
        *(
            name
            for name in found.result.settings_to_repeat().initial or {}
            if stem_of(name) not in stages or problem.initial[name]
        ),
    ]
    stated = {name: process.describe() for name, process in problem.params.items()}
    stated |= {f"{name} at the start": _initial_size(problem, name) for name in initial}
    is_default = {
        name
        for name, process in problem.params.items()
        if [*map(without_scope, process.stated)] == [declared.params.get(name)]
    }
    bases = [declared.basis.get(name, "") if name in is_default else "" for name in stated]
    added = found.result.run_record.get("pymc", {})
    assumed = {"Quantity": list(stated), "Assumed": list(stated.values())}
    return [
        Text(
            " ".join(
                [declared.description, "Each box is a group, and each arrow a movement between groups.", *staged]
            ).strip()
        ),
        drawing,
        Items(
            [line for line in diagram.equations(declared) if not (problem.model.strata and line.startswith("R0 ="))],
            "equations",
        ),
        Text("Time t is in days, and N is the population.", "aside"),
        *_chance(found),
        *_mixing(problem),
        TableBlock(assumed | ({"Basis": bases} if any(bases) else {}), prose=["Assumed", "Basis"]),
        *([Text("A PyMC model adds these variables:"), Text(added["model"], "code")] if added.get("model") else []),
    ]


def _initial_size(problem: Problem, name: str) -> str:
    if name in problem.followers:
        return f"in proportion to {problem.followers[name]}, as in steady growth"
    return problem.layout[f"{name}_initial"].process.describe()


def _chance(found: Findings) -> list[Block]:
    if not found.problem.defaults.stochastic:
        return []
    noise = f" Transmission is multiplied by gamma noise, whose size is {TRANSMISSION_NOISE}."
    return [
        Text(
            "These equations give only the expected changes. In this fit whole people move at random, at those rates, "
            f"in {counted(found.result.run_record['sampler']['steps'], 'Euler-multinomial step')} a day. Whatever is "
            "not people moves by the expected amounts." + noise * has_transmission_noise(found.problem.model)
        )
    ]


def _mixing(problem: Problem) -> list[Block]:
    if not (strata := problem.model.strata):
        return []
    return [
        Text(
            f"These equations hold in each of the {len(strata.labels)} strata, with that stratum's own sizes. In "
            "place of its own share of infectious people, each meets a sum over all strata, weighted by the contact "
            "matrix over its spectral radius. Its infections are then multiplied by its susceptibility. Nobody moves "
            "between strata. R0 and Rt come from the next-generation matrix of all of them."
        ),
        Items([f"By {one.name}: {one.describe()}." for one in strata.stratifications]),
    ]


def notes(found: Findings) -> list[Block]:
    data = found.data
    held = {"Stream": list(data.streams), "Holds": [summary(data, stream) for stream in data.streams]}
    noted = [Text("What was noticed, assumed or repaired:"), Items(found.result.notes)]
    return [TableBlock(held, prose=["Holds"]), *(noted if found.result.notes else [Text("Nothing needed repair.")])]


def _source(value: Any) -> str:
    """A setting as Python."""
    if isinstance(value, Factor):
        return parse_process(value, "A setting").to_code()
    if is_dataclass(value):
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
    return _script(found.result, vars(found.result.settings_to_repeat()))


def script_of_regions(pooled: PooledResult) -> str:
    """The same, where `data` maps each region to its observations. A setting that differs is given by region."""
    own = {region: vars(result.settings_to_repeat()) for region, result in pooled.results.items()}
    settings = {}
    for name, first in next(iter(own.values())).items():
        is_alike = all(_source(one[name]) == _source(first) for one in own.values())
        settings[name] = first if is_alike else {region: one[name] for region, one in own.items()}
    return _script(next(iter(pooled.members.values())), settings)


def _script(result: Result, settings: dict[str, Any]) -> str:
    model = result.problem.model
    given = {name: value for name, value in model.to_dict().items() if value or (name == "outside" and value == [])}
    declared = {name: _source(value) for name, value in given.items() if name != "basis"}
    settings = settings | result.options_to_repeat() | {"seed": result.run_record["seed"]}
    arguments = {"model": "model", "data": "data"} | {name: _source(value) for name, value in settings.items()}
    calls = _call("model = be.Model", declared), _call(f"result = be.{result.description.verb}", arguments)
    return "\n".join(["import bayesepi as be\n", *calls])


def recipe(found: Findings) -> list[Block]:
    run = found.result.run_record
    facts = {
        "Seed": str(run["seed"]),
        "Sampler": ", ".join(f"{name} {value}".replace("_", " ") for name, value in run.get("sampler", {}).items()),
        "Software": ", ".join(f"{name} {version}" for name, version in run["versions"].items()),
        "Data table, SHA-256": hashlib.sha256(csv_text(found.data.to_frame()).encode()).hexdigest(),
    }
    facts = {name: text for name, text in facts.items() if text}
    sampler_note = Text("If any of the sampler's settings were given, add them from the table above.", "aside")
    table = TableBlock({"Item": list(facts), "Value": list(facts.values())}, prose=["Value"])
    if "pymc" in run:
        return [table, Text("This fit was made by be.sample, so it takes the analyst's own PyMC script to repeat it.")]
    if found.problem.region:
        return [table, Text("This region was estimated together with others, so the report on them all repeats it.")]
    code = Text(script(found), "code")
    return [table, Folded("The model and its settings, as Python", [code, *[sampler_note] * ("sampler" in run)])]
