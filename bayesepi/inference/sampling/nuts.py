"""One run of the No-U-Turn sampler (Hoffman and Gelman 2014), as nutpie implements it, on a compiled density.

This is the only file that deals with the differences between nutpie's versions.
"""

import dataclasses
import inspect
import warnings
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pyarrow

from bayesepi.inference.density.entry_points import nutpie_functions
from bayesepi.util.arrays import FloatArray
from bayesepi.util.compilation import Record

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


def import_nutpie() -> Any:
    with warnings.catch_warnings():
        # ArviZ 0.23, which it imports, announces its successor.
        warnings.simplefilter("ignore", FutureWarning)
        import nutpie
    return nutpie


def _compiled_model(density: CompiledDensity, starts: FloatArray) -> Any:
    """nutpie's `CompiledPyMCModel`, filled with this package's compiled functions in place of PyTensor's."""
    model_class, size = import_nutpie().compile_pymc.CompiledPyMCModel, density.size
    logp, expand = nutpie_functions()
    parts = {
        "dims": {},
        "compiled_logp_func": logp,
        "compiled_expand_func": expand,
        "initial_point_func": lambda seed: starts[seed % len(starts)].copy(),
        "shared_data": {},
        "shared_var_keys": {},
        "user_data": np.array([density.function_address, density.record.address], np.int64),
        "n_expanded": size,
        "shape_info": (["z"], [slice(0, size)], [(size,)]),
        "logp_func": density,  # held so that the addresses stay valid
        "expand_func": None,
        "_n_dim": size,
        "_shapes": {"z": (size,)},
        "_coords": {},
    }
    # Its fields differ between versions, so it gets only those that it has.
    return model_class(
        **{field.name: parts[field.name] for field in dataclasses.fields(model_class) if field.name in parts}
    )


def run_nuts(
    density: CompiledDensity, starts: FloatArray, settings: SamplerSettings, seed: int, cores: int, progress: bool
) -> Chains:
    """Tune and sample. Each chain starts from one of the points `starts`, and the tuning draws are dropped."""
    nutpie = import_nutpie()
    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        adaptation: dict[str, Any] = {"adaptation": "low_rank" if settings.low_rank else "diag"}
    else:
        adaptation = {"low_rank_modified_mass_matrix": settings.low_rank}
    # Left to block, nutpie would swallow Ctrl-C and hand back a short trace.
    sampler = nutpie.sample(
        _compiled_model(density, starts),
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        target_accept=settings.target_accept,
        maxdepth=settings.depth,
        cores=min(cores, settings.chains),
        seed=seed,
        progress_bar=progress,
        blocking=False,
        return_raw_trace=True,
        **adaptation,
    )
    try:
        trace = sampler.wait().get_arrow_trace()
    except BaseException:
        sampler.cancel()
        raise
    draws, statistics = ([pyarrow.record_batch(chain) for chain in part] for part in trace)

    def column(batches: Any, name: str) -> np.ndarray:
        return np.array([batch[name].to_numpy(zero_copy_only=False) for batch in batches])

    points = np.array([batch["z"].flatten().to_numpy().reshape(-1, density.size)[-settings.draws :] for batch in draws])
    kept = {ours: column(statistics, theirs)[:, -settings.draws :] for theirs, ours in STATISTICS.items()}
    return Chains(points, kept, int(column(statistics, "n_steps").sum()))
