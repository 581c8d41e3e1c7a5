"""One run of the No-U-Turn sampler (Hoffman and Gelman 2014), as nutpie implements it, on a compiled density."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
import pyarrow

from bayesepi.inference.density.entry_points import nutpie_functions
from bayesepi.inference.sampling.nutpie_core import nutpie_core, start_sampler
from bayesepi.util.arrays import FloatArray
from bayesepi.util.compilation import Record
from bayesepi.util.progress import step

# nutpie's name for each sampler statistic, and ArviZ's.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}


@dataclass(frozen=True)
class SamplerSettings:
    """The settings of one run. `Fit.sampler` and saved files show them under these names."""

    draws: int
    tune: int
    chains: int
    target_accept: float
    low_rank: bool = False  # adapt a low-rank correction to the diagonal mass matrix
    depth: int = 10  # the maximum tree depth


@dataclass(frozen=True)
class Chains:
    points: FloatArray  # chain by draw by coordinate
    statistics: dict[str, np.ndarray]  # chain by draw, under ArviZ's names
    gradient_count: int  # gradient evaluations, tuning included


class CompiledDensity(Protocol):
    """A kernel with the signature of `kernels.evaluate`, and the record that it reads."""

    size: int
    record: Record

    @property
    def function_address(self) -> int: ...


def _nutpie_model(density: CompiledDensity, starts: FloatArray) -> Any:
    """What nutpie makes of a PyMC model, with this package's compiled functions in place of PyTensor's."""
    core, size, (logp, expand) = nutpie_core(), density.size, nutpie_functions()
    addresses = np.array([density.function_address, density.record.address], np.int64)
    dimensions: dict[str, int] = {}  # the next call fills it in
    variables = core.PyVariable.new_variables(["z"], ["float64"], [(size,)], dimensions, {})
    held = density, addresses  # so that the addresses stay valid
    return core.PyMcModel(
        core.LogpFunc(logp.address, addresses.ctypes.data, held),
        core.ExpandFunc(size, size, expand.address, addresses.ctypes.data, held),
        variables,
        size,
        dimensions,
        {},
        lambda seed: starts[seed % len(starts)].copy(),
        None,
    )


def run_nuts(density: CompiledDensity, starts: FloatArray, settings: SamplerSettings, seed: int, cores: int) -> Chains:
    """Tune and sample. Each chain starts from one of the points `starts`, and the tuning draws are dropped."""
    counts = {"num_tune": settings.tune, "num_draws": settings.draws, "num_chains": settings.chains}
    options = {**counts, "target_accept": settings.target_accept, "maxdepth": settings.depth}
    model, cores = _nutpie_model(density, starts), min(cores, settings.chains)
    with step("Sampling", settings.chains * (settings.tune + settings.draws)) as sampling:
        tell = partial(setattr, sampling, "done") if sampling.is_shown else None
        sampler = start_sampler(model, options, settings.low_rank, seed, cores, tell)
        try:
            sampler.wait()
        except BaseException:
            sampler.abort()
            raise
    trace = sampler.take_results().get_arrow_trace()
    draws, statistics = ([pyarrow.record_batch(chain) for chain in part] for part in trace)

    def column(batches: Any, name: str) -> np.ndarray:
        return np.array([batch[name].to_numpy(zero_copy_only=False) for batch in batches])

    points = np.array([batch["z"].flatten().to_numpy().reshape(-1, density.size)[-settings.draws :] for batch in draws])
    kept = {ours: column(statistics, theirs)[:, -settings.draws :] for theirs, ours in STATISTICS.items()}
    return Chains(points, kept, int(column(statistics, "n_steps").sum()))
