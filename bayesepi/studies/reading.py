"""From a study file to an `Analysis`. Everything is checked before anything is fitted."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

from bayesepi.api.engines import ENGINES, with_chance
from bayesepi.forecasting.scenario import Scenario
from bayesepi.model.files import catalogue_names
from bayesepi.model.generation_time import from_generation_time
from bayesepi.model.group_params import FACTORS
from bayesepi.model.group_rates import SUSCEPTIBILITY
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.rewriting import ADDED_PARAMETERS, lever_names
from bayesepi.observations.observations import Observations
from bayesepi.problem.assumptions import with_periods
from bayesepi.problem.building import with_files_read
from bayesepi.problem.declaration import get_model, stratify
from bayesepi.problem.initial_state import check_initial
from bayesepi.problem.observation_model.reporting import check_reporting
from bayesepi.problem.processes.parsing import parse_process
from bayesepi.problem.regions import is_by_region
from bayesepi.studies import schema
from bayesepi.studies.analysis import Analysis, Candidate, one_of, split
from bayesepi.studies.document import Document, Key
from bayesepi.studies.models import check_stages, compartments_and_totals, with_own_stages
from bayesepi.studies.nowcasting import NowcastStudy
from bayesepi.studies.sources import Source
from bayesepi.util.errors import DataError, ModelError, suggest
from bayesepi.util.group_labels import label_of, stem_of
from bayesepi.util.names import spelled
from bayesepi.util.phrases import Tell

CHECKS: dict[str, Callable[[Any, str, Path], object]] = {
    "params": parse_process,
    "initial": lambda value, name, folder: check_initial(name, value, folder),
    "observe": check_reporting,
}


NOWCAST_KEYS = {"format_version", "title", "data", "engine", "regions", "seed", "max_delay"}


def _nowcast_study(document: Document, study: schema.Study) -> NowcastStudy:
    for key in sorted(study.model_fields_set - NOWCAST_KEYS):
        raise document.error([key], "A nowcast fits no epidemic model, and has no use for this. Leave it out.")
    with document.at("data"):
        source = _source(study.data, document.path.parent, bool(study.regions))
        data = source.regions(study.regions) if study.regions else source.read()
    return NowcastStudy(data, source.file, study.max_delay, study.seed, study.title)


def read_study(path: Path, tell: Tell) -> Analysis | NowcastStudy:
    document = Document(path)
    study = document.study()
    if study.engine == "nowcast":
        return _nowcast_study(document, study)
    if study.max_delay is not None:
        raise document.error(["max_delay"], 'This is for engine = "nowcast". A fit chooses its own, so leave it out.')
    if [study.model is not None, bool(study.models), study.generation_time is not None].count(True) != 1:
        raise document.error(
            ["models" if study.generation_time is None else "generation_time"],
            'Give either model = "seir", or models = ["sir", "seir"], or generation_time = [12, 3]. Among several '
            "models, a generation time goes in a [models.LABEL] table.",
        )
    if study.engine != "nuts" and study.sampler.model_fields_set:
        raise document.error(["sampler"], f"The engine {study.engine!r} has no sampler. Leave this table out.")
    if study.engine != "nuts" and study.auto:
        raise document.error(["auto"], f"With the engine {study.engine!r}, transmission always drifts. Leave this out.")
    engine, sampler = _engine(document, study)
    entries = study.models or {"": schema.Settings(model=study.model, generation_time=study.generation_time)}
    models = _models(document, study, entries)
    for note in dict.fromkeys(note for model in models.values() for note in model.notes):
        tell(f"Note: {note}")
    for key in ("holdout", "models") if study.regions else ():
        if study.holdout is not None if key == "holdout" else len(models) > 1:
            cause = (
                "A study of `regions` takes one model and no `holdout`. `bayesepi backtest --pooled` scores several."
            )
            raise document.error([key], cause)
    with document.at("data"):
        by = [study.regions] if study.regions else []
        source = _source(study.data, path.parent, bool(by)).settled(list(models.values()), tell, by)
        regions = source.regions(study.regions) if study.regions else {}
        whole = one_of(regions) if regions else source.read()
    with document.at("holdout"):
        data, holdout = split(whole, study.holdout)

    def validate(candidate: Candidate) -> None:
        if regions:
            return candidate.validate_regions(regions, study.days)
        return candidate.validate(engine, data, study.days, study.auto)

    _check_entries(document, [], study, models.values(), data, regions)
    plain = {}
    for label, entry in entries.items():
        _check_entries(document, _keys(label), entry, [models[label]], data, regions)
        candidate = _for_model(document, label, study, entry, models[label], data, regions)
        with document.at(*_keys(label)):
            validate(candidate)
        plain[label or models[label].name] = candidate
    scenarios = _scenarios(document, study, [name for one in plain.values() for name in _levers(one, data)])
    candidates = {label: _with_scenarios(document, one, scenarios, data, validate) for label, one in plain.items()}
    page = {"title": study.title}
    return Analysis(
        data, candidates, engine, holdout, study.days, study.seed, sampler, page, source.file, regions or None
    )


def _engine(document: Document, study: schema.Study) -> tuple[str, dict[str, Any]]:
    """The engine's name, and its options."""
    stated = _given(study.sampler) | {"steps_per_day": study.steps_per_day} | ({"auto": True} if study.auto else {})
    with document.at("stochastic" if study.stochastic else "steps_per_day" if study.steps_per_day else "sampler"):
        engine, options = with_chance(ENGINES[study.engine], stated | {"stochastic": study.stochastic})
        if study.regions and not engine.can_pool:
            raise engine.description.refusal("estimate several regions together")
    return engine.description.name, options


def _given(section: schema.Section) -> dict[str, Any]:
    return section.model_dump(exclude_none=True)


def _keys(label: str) -> list[Key]:
    return ["models", label] if label else []


def _models(
    document: Document, study: schema.Study, entries: Mapping[str, schema.Settings]
) -> dict[str, CompartmentalModel]:
    """A model that is made from a generation time has the stages that give it, and takes no others."""
    models, named = {}, []
    for label, entry in entries.items():
        if entry.generation_time is None:
            with document.at(*_keys(label), "model"):
                models[label] = _model(entry.model or label, document.path.parent)
            named.append(label)
        else:
            with document.at(*_keys(label), "generation_time"):
                models[label] = _timed_model(entry)
        with document.at(*_keys(label), "stages"):
            check_stages(entry.stages, [models[label]] if label in named else [])
    with document.at("stages"):
        check_stages(study.stages, [models[label] for label in named])
    for label in named:
        for keys, counts in (([], study.stages), (_keys(label), entries[label].stages)):
            with document.at(*keys, "stages"):
                models[label] = with_own_stages(models[label], counts)
    for label, entry in entries.items():
        for keys, strata in (([], study.strata), (_keys(label), entry.strata)):
            for name, table in strata.items():
                with document.at(*keys, "strata", name):
                    models[label] = stratify(models[label], name, table, document.path.parent)
    return models


def _timed_model(entry: schema.Settings) -> CompartmentalModel:
    if entry.model is not None:
        raise ModelError(f"`generation_time` makes a model of its own, in place of {entry.model}. Keep one.")
    if not isinstance(entry.generation_time, list) or len(entry.generation_time) != 2:
        raise ModelError("`generation_time` must list a mean and an sd in days, as in generation_time = [12, 3].")
    return from_generation_time(*entry.generation_time)


def _model(name: str, folder: Path) -> CompartmentalModel:
    is_file = name.lower() not in catalogue_names() and (Path(name).suffix or (folder / name).is_file())
    return get_model(folder / Path(name).expanduser() if is_file else name)


def _source(section: schema.Data, folder: Path, has_regions: bool) -> Source:
    options = _given(section)
    file, name, population = (options.pop(key, None) for key in ("file", "dataset", "population"))
    if (file is None) == (name is None):
        raise DataError('Give either file = "cases.csv", or dataset = "jakarta".')
    if has_regions and isinstance(population, str) and (folder / population).is_file():
        population = folder / population
    if "by" in options:
        options["group_columns"] = options.pop("by")
    columns = {stream: _column(stream, given) for stream, given in options.pop("columns", {}).items()}
    if sizes := options.get("out_of"):
        options["out_of"] = {
            name: _column(name, one) if isinstance(one, Mapping) else one for name, one in sizes.items()
        }
    return Source(name if file is None else folder / Path(file).expanduser(), columns or None, population, options)


def _column(stream: str, given: str | Mapping[str, Any]) -> Any:
    if isinstance(given, str):
        return given
    for key in given.keys() - {"column", "where"}:
        raise DataError(f"{key!r} is not a key of a column. {suggest(key, ['column', 'where'])}")
    return given.get("column", stream), given.get("where", {})


def _names(model: CompartmentalModel, data: Observations) -> dict[str, Collection[str]]:
    """Without the labels of any groups."""
    observable = model.observing(data.streams).observable
    streams = dict.fromkeys(stem_of(stream) for stream in data.streams if stream in observable)
    params = [*model.base.params, *model.base.derived, *ADDED_PARAMETERS, *(FACTORS if model.strata else ())]
    return {"params": params, "initial": compartments_and_totals(model), "observe": streams}


def _is_among(name: str, known: Collection[str]) -> bool:
    return spelled(stem_of(name), known) in known


def _takes(model: CompartmentalModel, name: str, known: Collection[str]) -> bool:
    return _is_among(name, known) and (model.strata is not None or not label_of(name))


def _check_entries(
    document: Document,
    keys: list[Key],
    settings: schema.Settings,
    models: Collection[CompartmentalModel],
    data: Observations,
    regions: Collection[str],
) -> None:
    """A name needs only one of the models to have it."""
    for table, check in CHECKS.items():
        known = dict.fromkeys(name for model in models for name in _names(model, data)[table])
        for name, value in getattr(settings, table).items():
            with document.at(*keys, table, name):
                if not _is_among(name, known) or (label_of(name) and not any(model.strata for model in models)):
                    owners = " or ".join(dict.fromkeys(model.name for model in models))
                    raise ModelError(f"{name!r} cannot stand in `{table}` for {owners}. {suggest(name, known, 30)}")
                for own in value.values() if is_by_region(value, regions) else [value]:
                    check(own, name, document.path.parent)


def _for_model(
    document: Document,
    label: str,
    study: schema.Study,
    own: schema.Settings,
    model: CompartmentalModel,
    data: Observations,
    regions: Collection[str],
) -> Candidate:
    arguments: dict[str, Any] = {"model": model, "origin": own.origin or study.origin}
    for table, known in _names(model, data).items():
        shared, mine = (model.respelled(getattr(settings, table), table) for settings in (study, own))
        arguments[table] = {name: value for name, value in shared.items() if _takes(model, name, known)} | mine
    arguments = with_files_read(arguments, document.path.parent, regions)
    keys, dates = ([], study.periods) if own.periods is None else (_keys(label), own.periods)
    with document.at(*keys, "periods"):
        arguments["params"] = with_periods(model, arguments["params"], dates or ())
    return Candidate(arguments)


def _levers(candidate: Candidate, data: Observations) -> list[str]:
    model = candidate.arguments["model"]
    named = set(map(stem_of, (*data.streams, *candidate.arguments["params"]))).difference(model.names)
    return [
        *lever_names(model.base),
        *model.base.derived,
        *(name for name in ADDED_PARAMETERS if name in named),
        *(FACTORS if model.strata else ()),
    ]


def _scenarios(document: Document, study: schema.Study, levers: Collection[str]) -> list[schema.ScenarioSection]:
    known = dict.fromkeys(levers)
    for at, scenario in enumerate(study.scenarios):
        if any(scenario.name == other.name for other in study.scenarios[:at]):
            cause = "An earlier scenario has this name. Rename it, or chain the two with `then`."
            raise document.error(["scenarios", at, "name"], cause)
        with document.at("scenarios", at):
            named = (name for window in (scenario, *scenario.then) for name in (*window.set, *window.scale))
            for name in (
                name for name in named if not _is_among(name, known) or (label_of(name) and SUSCEPTIBILITY not in known)
            ):
                raise ModelError(f"{name!r} is not something that a scenario can change. {suggest(name, known, 40)}")
    return study.scenarios


def _with_scenarios(
    document: Document,
    candidate: Candidate,
    scenarios: list[schema.ScenarioSection],
    data: Observations,
    validate: Callable[[Candidate], None],
) -> Candidate:
    """A model takes the changes that it has the names for."""
    known = _levers(candidate, data)

    def built(name: str, window: schema.WindowSection) -> Scenario:
        changes = {
            key: {n: v for n, v in getattr(window, key).items() if _takes(candidate.arguments["model"], n, known)}
            for key in ("set", "scale")
        }
        return Scenario(name, window.start, window.end, days=window.days, **changes)

    chains = []
    for at, scenario in enumerate(scenarios):
        with document.at("scenarios", at):
            windows = [built(scenario.name, window) for window in (scenario, *scenario.then)]
            chains.append(reduce(lambda chain, window: chain.then(window, chain.name), windows))
            validate(replace(candidate, scenarios=chains[-1:]))
    return replace(candidate, scenarios=chains)
