"""`Engine`: a way to get from a model and data to a `Result`. docs/architecture.md shows how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Generic, TypeVar

import xarray as xr

from bayesepi.core.result import EngineDescription, Result
from bayesepi.model.defaults import Defaults
from bayesepi.observations.observations import Observations
from bayesepi.problem.building import ModelSettings, with_files_read
from bayesepi.problem.declaration import ModelLike, get_model
from bayesepi.problem.problem import Problem
from bayesepi.util.errors import BayesEpiError, suggest
from bayesepi.util.random_streams import check_seed

Options = TypeVar("Options")


@dataclass(frozen=True)
class Engine(ABC, Generic[Options]):
    """An engine with its row of the table of defaults. `Options` is a dataclass that checks its own fields."""

    defaults: Defaults
    default_model: str | None = None

    description: ClassVar[EngineDescription]
    options: ClassVar[type]
    settings: ClassVar[tuple[str, ...]] = tuple(setting.name for setting in fields(ModelSettings))  # that it takes

    @abstractmethod
    def prepare(self, model: ModelLike, data: Observations, settings: ModelSettings, options: Options) -> Any:
        """What `run` needs. It is quick, and refuses by name whatever this engine cannot do."""

    @abstractmethod
    def run(self, prepared: Any, options: Options, seed: int) -> Result: ...

    def restore(self, problem: Problem, record: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> Result:
        """The result from what its `to_saved` gave."""
        raise self.description.refusal("open a saved result")

    @property
    def can_restore(self) -> bool:
        return type(self).restore is not Engine.restore

    def estimate(
        self, model: ModelLike, data: Observations, settings: ModelSettings, options: Options, seed: int | None
    ) -> Result:
        """Prepare, run and check. Without a seed, a new one is drawn and kept in the result."""
        seed = check_seed(seed)
        result = self.run(self.prepare(model, data, settings, options), options, seed)
        result.run_checks()
        return result

    def fit(self, model: ModelLike, data: Observations, seed: int | None = None, **arguments: Any) -> Result:
        """`estimate`, with the settings and options by name, as the engine's public function takes them."""
        settings = ModelSettings(**{name: arguments.pop(name) for name in self.settings if name in arguments})
        return self.estimate(model, data, settings, self.options(**arguments), seed)

    def check_arguments(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments for many runs of `fit`, with the model read. A mistake is refused once, not in every run."""
        verb = f"be.{self.description.verb}"
        options = [option.name for option in fields(self.options) if option.name != "progress"]
        for name in arguments.keys() - (known := ["model", *self.settings, *options]):
            raise BayesEpiError(f"`{name}` cannot be passed on to {verb}. {suggest(name, known)}")
        if "model" not in arguments and self.default_model is None:
            raise BayesEpiError(f"{verb} needs a model. Give one, such as model='seir'.")
        return with_files_read({**arguments, "model": get_model(arguments.get("model", self.default_model))})
