"""`Engine`: a way to get from a model and data to a `Result`. docs/architecture.md shows how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Generic, TypeVar

import xarray as xr

from bayesepi.core.pooled import Pool, PooledResult, RegionInputs
from bayesepi.core.result import EngineDescription, Result
from bayesepi.model.defaults import Defaults
from bayesepi.model.model import CompartmentalModel
from bayesepi.nowcasting.completeness import with_completeness
from bayesepi.observations.observations import Observations, has_releases
from bayesepi.parallel.tasks import failure
from bayesepi.problem.building import ModelSettings, with_files_read
from bayesepi.problem.declaration import ModelLike, get_model
from bayesepi.problem.observation_defaults import nowcast_streams
from bayesepi.problem.problem import Problem
from bayesepi.problem.regions import checked_regions, for_region, total_among
from bayesepi.util.errors import BayesEpiError, suggest
from bayesepi.util.progress import only_if, step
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

    def pool(self, model: CompartmentalModel, regions: RegionInputs, options: Options, seed: int) -> Pool:
        """Estimate the regions together. One that cannot be estimated has its error in place of a result."""
        raise self.description.refusal("estimate several regions together")

    def restore(self, problem: Problem, record: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> Result:
        """The result from what its `to_saved` gave."""
        raise self.description.refusal("open a saved result")

    @property
    def can_restore(self) -> bool:
        return type(self).restore is not Engine.restore

    @property
    def can_pool(self) -> bool:
        return type(self).pool is not Engine.pool

    def estimate(
        self, model: ModelLike, data: Observations, settings: ModelSettings, options: Options, seed: int | None
    ) -> Result:
        """Prepare, run and check. Without a seed, a new one is drawn and kept in the result."""
        seed = check_seed(seed)
        with _fitting(options):
            result = self.run(self.prepare(model, data, settings, options), options, seed)
            result.run_checks()
        return result

    def estimate_regions(
        self, model: ModelLike, regions: object, settings: ModelSettings, options: Options, seed: int | None
    ) -> PooledResult:
        """Pool and check. A region that fails does not stop the rest, and one that is their sum is kept apart."""
        with _fitting(options):
            return self._pooled(check_seed(seed), get_model(model), checked_regions(regions), settings, options)

    def _pooled(
        self,
        seed: int,
        model: CompartmentalModel,
        named: Mapping[str, Observations | Exception],
        settings: ModelSettings,
        options: Options,
    ) -> PooledResult:
        outcomes: dict[str, Result | Exception] = {}
        inputs = {}
        for name, data in named.items():
            try:
                if isinstance(data, Observations):
                    inputs[name] = data, ModelSettings(**for_region(vars(settings), name, named))
                else:
                    outcomes[name] = data
            except BayesEpiError as error:
                outcomes[name] = error
        populations = {name: own.population or data.population for name, (data, own) in inputs.items()}
        total = total_among({name: data for name, (data, _) in inputs.items()}, populations)
        apart = {total: inputs.pop(total)} if total else {}
        inputs = _with_pooled_delays(model, inputs)
        pool = self.pool(model, inputs, options, seed) if inputs else Pool({}, {}, xr.Dataset())
        outcomes |= pool.results
        if all(isinstance(one, Exception) for one in outcomes.values()):
            first = next(name for name in named if name in outcomes)
            raise BayesEpiError(f"No region could be estimated. {first}: {outcomes[first]}")
        outcomes |= self.pool(model, apart, options, seed).results if apart else {}
        results = {name: one for name in named if not isinstance(one := outcomes[name], Exception)}
        for result in results.values():
            result.run_checks()
        failures = {name: failure(one) for name in named if isinstance(one := outcomes[name], Exception)}
        notes = [f"{total} is the sum of the other regions, so it is estimated by itself, and not counted twice."]
        first_notes, *others = (one.problem.notes for name, one in results.items() if name != total)
        general = [note for note in first_notes if all(note in own for own in others)]
        record = pool.record | {"seed": seed, "notes": notes * bool(total) + pool.record["notes"] + general}
        return PooledResult(self.description, tuple(named), results, failures, total, record, pool.common)

    def _separated(self, arguments: dict[str, Any]) -> tuple[ModelSettings, Options]:
        settings = ModelSettings(**{name: arguments.pop(name) for name in self.settings if name in arguments})
        return settings, self.options(**arguments)

    def fit(self, model: ModelLike, data: Observations, seed: int | None = None, **arguments: Any) -> Result:
        """`estimate`, with the settings and options by name, as the engine's public function takes them."""
        return self.estimate(model, data, *self._separated(arguments), seed)

    def fit_regions(self, model: ModelLike, regions: object, seed: int | None = None, **arguments: Any) -> PooledResult:
        """The same for `estimate_regions`."""
        return self.estimate_regions(model, regions, *self._separated(arguments), seed)

    def check_arguments(self, arguments: Mapping[str, Any], regions: Collection[str] = ()) -> dict[str, Any]:
        """The arguments for many runs of `fit`, with the model read. A mistake is refused once, not in every run."""
        verb = f"be.{self.description.verb}{self.description.chosen_by}"
        options = [option.name for option in fields(self.options) if option.name != "progress"]
        for name in arguments.keys() - (known := ["model", *self.settings, *options]):
            raise BayesEpiError(f"`{name}` cannot be passed on to {verb}. {suggest(name, known)}")
        if "model" not in arguments and self.default_model is None:
            raise BayesEpiError(f"{verb} needs a model. Give one, such as model='seir'.")
        return with_files_read(
            {**arguments, "model": get_model(arguments.get("model", self.default_model))}, regions=regions
        )


@contextmanager
def _fitting(options: object) -> Iterator[None]:
    with only_if(getattr(options, "progress", True)), step("Fitting"):
        yield


def _with_pooled_delays(
    model: CompartmentalModel, inputs: RegionInputs
) -> dict[str, tuple[Observations, ModelSettings]]:
    """Where the regions have releases, their completeness comes from one nowcast of them all."""
    streams = {}
    for name, (data, settings) in inputs.items():
        try:
            fitted = model.observing(data.streams).observable if has_releases(data) else ()
            streams[name] = [one for one in nowcast_streams(data, settings.observe) if one in fitted]
        except BayesEpiError:  # building the region's problem names it
            streams[name] = []
    learned = with_completeness({name: data for name, (data, _) in inputs.items()}, streams)
    return {name: (learned[name], settings) for name, (_, settings) in inputs.items()}
