"""From a model as users give it, by name, in a file or in arguments, to a model with a process for each parameter."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayesepi.model.files import CATALOGUE, catalogue_names, locate, read_toml
from bayesepi.model.model import ARGUMENTS, CompartmentalModel, EntryError, model_entry
from bayesepi.model.rewriting import (
    TRANSMISSION_NOISE,
    has_transmission_noise,
    with_derived_as_parameter,
    with_imports,
    with_transmission_noise,
)
from bayesepi.model.stages import with_stages
from bayesepi.model.stratified import StratifiedModel
from bayesepi.model.stratifying import stratified
from bayesepi.model.values import Spec, check_names, require_positive
from bayesepi.problem.processes.base import Process
from bayesepi.problem.processes.parsing import parse_process, with_default
from bayesepi.problem.strata_files import STRATIFY_ARGUMENTS, with_tables_read
from bayesepi.util.errors import ModelError, suggest
from bayesepi.util.files import PathLike
from bayesepi.util.group_labels import label_of, stem_of
from bayesepi.util.names import IMPORTED

ModelLike = CompartmentalModel | PathLike
Params = Mapping[str, Spec] | None


def declare_model(arguments: Mapping[str, Any], folder: Path = Path()) -> CompartmentalModel:
    """The model with these arguments. A file that a parameter names is looked for in `folder`."""
    if arguments.get("strata"):
        return _declare_in_groups(arguments, folder)
    model = CompartmentalModel(**{key: value for key, value in arguments.items() if key != "strata"})
    for name, value in model.params.items():
        with model_entry("params", name):
            model.params[name] = None if value is None else parse_process(value, name, folder).spec
    return model


def _declare_in_groups(arguments: Mapping[str, Any], folder: Path) -> CompartmentalModel:
    params = arguments.get("params")
    own = {name: value for name, value in params.items() if label_of(name)} if isinstance(params, Mapping) else {}
    common = {name: value for name, value in params.items() if name not in own} if own and params else params
    model = declare_model({**arguments, "params": common, "strata": None}, folder)
    return with_group_defaults(with_strata(model, arguments["strata"], folder), own, folder)


def with_strata(model: CompartmentalModel, strata: object, folder: Path = Path()) -> CompartmentalModel:
    """The model under each stratification of a table that holds, by name, the other arguments of `Model.stratify`."""
    for name, table in check_names(strata, strata if isinstance(strata, Mapping) else (), "strata", "").items():
        with model_entry("strata", name):
            model = stratify(model, name, table, folder)
    return model


def stratify(
    model: CompartmentalModel, name: str, arguments: Mapping[str, Any], folder: Path = Path()
) -> CompartmentalModel:
    """`stratified`, where any table may be the path of a file."""
    arguments = check_names(arguments, STRATIFY_ARGUMENTS, f"strata.{name}", "a setting of a stratification")
    if "groups" not in arguments:
        raise ModelError(f"strata.{name} has no `groups`. Give each label and its population, or a file of them.")
    return with_group_defaults(stratified(model, name, **with_tables_read(arguments, folder)), {}, folder)


def with_group_defaults(model: CompartmentalModel, given: Mapping[str, Any], folder: Path) -> CompartmentalModel:
    """The model with these defaults for some groups, and with all such defaults checked."""
    if not isinstance(model, StratifiedModel):
        return model
    own = {}
    for name, value in (model.own | model.respelled(given, "params")).items():
        with model_entry("params", name):
            process = None if value is None else parse_process(value, name, folder)
            if process and model.is_factor(name):
                require_positive(process.stated, name, or_zero=True)
            own[name] = process and process.spec
    return StratifiedModel(model.base, model.strata, own)


def get_model(model: ModelLike) -> CompartmentalModel:
    """The model with this catalogue name, or in this TOML file."""
    if isinstance(model, CompartmentalModel):
        return model
    if not isinstance(model, str | os.PathLike):
        raise ModelError(f"A model is a catalogue name, a TOML file or a Model, not a {type(model).__name__}.")
    if isinstance(model, str) and model.lower() in catalogue_names():
        return read_model(CATALOGUE / f"{model.lower()}.toml")
    path = Path(model)
    if path.suffix or path.is_file():
        return read_model(path)
    raise ModelError(f"{str(model)!r} is not in the catalogue, and is no file. {suggest(model, catalogue_names(), 20)}")


def read_model(path: Path) -> CompartmentalModel:
    content, lines = read_toml(path)
    keys = [*ARGUMENTS, "stages", "strata"]
    for key in content.keys() - keys:
        raise ModelError(f"{locate(path, lines, key, key)}\n{key!r} is not a part of a model. {suggest(key, keys)}")
    for key in {"compartments", "flows"} - content.keys():
        raise ModelError(f"{path} has no `{key}`. Add it; `bayesepi models sir` shows an example.")
    try:
        stages = content.pop("stages", {})
        model = declare_model({"name": path.stem, **content}, path.parent)
        with model_entry("stages", "stages"):
            return with_stages(model, stages)
    except EntryError as error:
        raise ModelError(f"{locate(path, lines, error.section, error.key)}\n{error.cause}") from None
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


def with_params(model: ModelLike, params: Params) -> tuple[CompartmentalModel, dict[str, Process]]:
    """The model, and a process for every parameter: that of `params`, with the model's default for what it omits."""
    model, given = reparametrise(get_model(model), params)
    return model, {name: with_default(given.get(name), default, name) for name, default in model.params.items()}


def reparametrise(model: CompartmentalModel, params: Params) -> tuple[CompartmentalModel, dict[str, Process]]:
    """The model in which everything in `params` is a parameter, and the processes of those alone."""
    params = model.respelled(params, "params")
    names = list(params) if isinstance(params, Mapping) else []
    stems = list(dict.fromkeys(map(stem_of, names))) if model.strata else names
    if IMPORTED in stems and IMPORTED not in model.base.names:
        model = with_imports(model)
        if IMPORTED not in names:  # the groups that are not named have none
            params = {IMPORTED: 0.0, **(params or {})}
    if TRANSMISSION_NOISE in stems and TRANSMISSION_NOISE not in model.base.names:
        model = with_transmission_noise(model)
    if has_transmission_noise(model) and any(label_of(name) for name in names if stem_of(name) == TRANSMISSION_NOISE):
        raise ModelError(f"{TRANSMISSION_NOISE} is common to all groups. Give it once, without a label.")
    for name in [name for name in stems if name in model.base.derived]:
        model = with_derived_as_parameter(model, name, keep=names)
    model = model.with_group_params(names)
    if isinstance(params, Mapping):
        for name in (name for name in names if name in model.base.params and name not in model.params):
            raise ModelError(f"`params` gives {name}, but each group has a value of its own. Leave {name} out.")
        params = {name: value for name, value in params.items() if name in names or name in model.params}
    given = check_names(params, [*model.params, *model.base.derived], "params", f"a parameter of {model.name}")
    return model, {name: parse_process(value, name) for name, value in given.items()}
