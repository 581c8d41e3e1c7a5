"""The flags that say which model a command takes: by name or by generation time, and in what stages and groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from bayesepi.api.defaults import DEFAULT_MODEL
from bayesepi.cli import values
from bayesepi.cli.options import MODEL, Many, argument, flag
from bayesepi.util.errors import BayesEpiError, suggest

if TYPE_CHECKING:
    from bayesepi.model.model import CompartmentalModel

GROUPS = "Groups, such as ages"
MODEL_HELP = "A name from `bayesepi models`, or a TOML file."
GENERATION_HELP = "The days from one infection to those it causes, such as 12,3"
GenerationTime = Annotated[str | None, flag("--generation-time", "MEAN,SD", f"{GENERATION_HELP}, in place of a model.")]
Stages = Annotated[
    Many, flag("--stages", "NAME=COUNT", "Cut a compartment into stages, which narrows the stay in it: E=3.", MODEL)
]


@dataclass(kw_only=True)
class Groups:
    stratify: Annotated[
        Many,
        flag(
            "--stratify",
            "NAME=GROUPS",
            "Divide the population: age=FILE, with each group's label and population, or age=0-19:2e5,20+:8e5.",
            GROUPS,
        ),
    ] = None
    contacts: Annotated[
        Many,
        flag(
            "--contacts",
            "FILE",
            "The contact matrix. SETTING=FILE gives that of one setting, such as school. For a second --stratify, "
            "write NAME=FILE or NAME:SETTING=FILE.",
            GROUPS,
        ),
    ] = None
    contact_populations: Annotated[
        Many, flag("--contact-populations", "FILE", "The populations of a matrix that has finer groups.", GROUPS)
    ] = None

    def divided(self, model: "CompartmentalModel") -> "CompartmentalModel":
        from bayesepi.problem.declaration import stratify

        given = values.pairs(self.stratify, "--stratify", "age=populations.csv")
        tables: dict[str, dict[str, Any]] = {name: {"groups": _groups(text)} for name, text in given.items()}
        for option in ("contacts", "contact_populations"):
            spelled = f"--{option.replace('_', '-')}"
            texts = [
                text if "=" in text and not Path(text).is_file() else f":={text}"
                for text in getattr(self, option) or ()
            ]
            for key, path in values.pairs(texts, spelled, "school=school.csv").items():
                if not tables:
                    raise BayesEpiError(f"{spelled} needs groups. Add them, as in --stratify age=populations.csv.")
                name, setting = (key, "") if key in tables else key.rpartition(":")[::2]
                if name and name not in tables:
                    raise BayesEpiError(f"{spelled} names {name!r}, which --stratify does not. {suggest(name, tables)}")
                own = tables[name or next(iter(tables))]
                if option in own and not (setting and isinstance(own[option], dict)):
                    raise BayesEpiError(f"{spelled} is given twice for the same groups. Give each its own setting.")
                own[option] = own.get(option, {}) | {setting: Path(path)} if setting else Path(path)
        for name, arguments in tables.items():
            model = stratify(model, name, arguments)
        return model


def _groups(text: str) -> Path | dict[str, Any]:
    parts = [part.rpartition(":") for part in text.split(",")]
    if Path(text).is_file() or (len(parts) == 1 and Path(text).suffix):
        return Path(text)
    sizes = {label.strip(): values.number_or_text(size) for label, _, size in parts}
    if "" in sizes or len(sizes) < len(parts):
        raise BayesEpiError(
            f"--stratify has {text!r}, which is neither a file nor a list of distinct groups. Write it like "
            "--stratify age=0-19:200000,20+:800000."
        )
    return sizes


@dataclass
class OneModel(Groups):
    # The default is None, so that a stated --model can be told from it.
    model: Annotated[str | None, flag("--model", "MODEL", f"{MODEL_HELP}  [default: {DEFAULT_MODEL}]")] = None
    generation_time: GenerationTime = None
    stages: Stages = None

    def chosen(self) -> "CompartmentalModel":
        if self.generation_time is None:
            return self.divided(_models([DEFAULT_MODEL if self.model is None else self.model], [], self.stages)[0])
        if self.model is not None:
            raise BayesEpiError(f"--generation-time makes a model of its own, in place of {self.model}. Keep one.")
        return self.divided(_models([], [self.generation_time], self.stages)[0])


@dataclass
class NamedModel(Groups):
    """For a command whose argument is the model, so that it has no default."""

    name: Annotated[str | None, argument("MODEL", MODEL_HELP)] = None
    model: Annotated[str | None, flag("--model", "MODEL", "The same, as `fit` spells it.")] = None
    generation_time: GenerationTime = None
    stages: Stages = None

    def chosen(self) -> "CompartmentalModel":
        names = [name for name in (self.name, self.model) if name is not None]
        if len(names) > 1 or (not names and self.generation_time is None):
            raise BayesEpiError(
                "Name one model, such as sir, or give --generation-time MEAN,SD. `bayesepi models` lists the names."
            )
        return self.divided(OneModel(next(iter(names), None), self.generation_time, self.stages).chosen())


@dataclass
class SeveralModels(Groups):
    model: Annotated[Many, flag("--model", "MODEL", f"{MODEL_HELP} Repeat it for each model.")] = None
    generation_time: Annotated[
        Many, flag("--generation-time", "MEAN,SD", f"{GENERATION_HELP}. Each is one more model.")
    ] = None
    stages: Stages = None

    @property
    def count(self) -> int:
        return len(self.model or ()) + len(self.generation_time or ())

    def chosen(self) -> list["CompartmentalModel"]:
        names = (self.model or []) if self.count else [DEFAULT_MODEL]
        models = _models(names, self.generation_time or [], self.stages)
        for name in [model.name for at, model in enumerate(models) if model.name in {one.name for one in models[:at]}]:
            raise BayesEpiError(f"Two of the models have the same name, {name!r}. Give each once, or rename a file.")
        return list(map(self.divided, models))


def _models(names: Sequence[str], generation_times: Sequence[str], stages: Many) -> list["CompartmentalModel"]:
    from bayesepi.problem.declaration import get_model
    from bayesepi.studies.models import check_stages, with_own_stages

    counts = {name: values.number_or_text(text) for name, text in values.pairs(stages, "--stages", "E=3").items()}
    named, timed = list(map(get_model, names)), list(map(_from_generation_time, generation_times))
    check_stages(counts, named)
    return [*(with_own_stages(model, counts) for model in named), *timed]


def _from_generation_time(text: str) -> "CompartmentalModel":
    from bayesepi.model.generation_time import from_generation_time

    numbers = [values.number_or_text(part) for part in text.split(",")]
    if len(numbers) != 2 or any(isinstance(number, str) for number in numbers):
        raise BayesEpiError(
            f"--generation-time {text!r} is not of the form MEAN,SD. Give two numbers of days, with a point for "
            "decimals, like --generation-time 4.7,2.9."
        )
    try:
        return from_generation_time(*numbers)
    except BayesEpiError as error:
        raise BayesEpiError(f"--generation-time {text}: {error}") from None
