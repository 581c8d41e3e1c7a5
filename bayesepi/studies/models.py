"""The models of an analysis, where a command or a study file gives them stages."""

from collections.abc import Collection, Mapping
from typing import Any

from bayesepi.model.model import CompartmentalModel
from bayesepi.model.stages import with_stages
from bayesepi.model.values import check_names
from bayesepi.util.errors import ModelError
from bayesepi.util.names import spelled


def compartments_and_totals(model: CompartmentalModel) -> list[str]:
    return [*model.base.compartments, *model.base.totals]


def check_stages(counts: Mapping[str, Any], models: Collection[CompartmentalModel]) -> None:
    """A name needs only one of the models to have it. `models` leaves out those made from a generation time."""
    if counts and not models:
        raise ModelError("`stages` would change the generation time that is stated. Leave it out, or name a model.")
    known = dict.fromkeys(name for model in models for name in compartments_and_totals(model))
    owners = " or ".join(dict.fromkeys(model.name for model in models))
    check_names(counts, known, "stages", f"a compartment of {owners}")


def with_own_stages(model: CompartmentalModel, counts: Mapping[str, Any]) -> CompartmentalModel:
    """A model takes the stages that it has the names for."""
    known = compartments_and_totals(model)
    return with_stages(model, {name: count for name, count in counts.items() if spelled(name, known) in known})
