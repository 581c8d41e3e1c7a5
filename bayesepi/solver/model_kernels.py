"""Compiles a model's generated RK4 code and its discrete adjoint, once, and keeps both on disk.

- `rk4_forward(before, after, p, day, days, steps, stages, checkpoints, stride, tables)` starts at the time `day` from
  the state in `before`, and writes `days` rows of a path to `after`.
- `rk4_adjoint(g, gp, p, ...)` reads the adjoints of those rows from `g`. It overwrites the start of `g` with the
  adjoint of `before`, and writes the adjoint of the parameters to `gp`. Its other arguments are the same.
- `observe(row, g, p, gp, t)` fills in a row's observed expressions, and `observe_adjoint` carries their adjoints in `g`
  back to the row's compartments and into `gp`. A model that observes none has neither.
- `rates_batch(w, count, t, tables)` and `observe_batch` do their part of a stochastic step. See `batch_codegen.py`.

All arrays are passed as pointers. A row holds each compartment's size and then each flow's total for the day, and `p`
holds the parameters and then N. `stages` is 4 for Runge-Kutta, or 1 for Euler steps, which have no adjoint.
Only a stratified model reads `tables`, which `kernel_tables` fills in.

The checkpoints are the states at which the rates were evaluated. `rk4_forward` writes them and `rk4_adjoint` reads
them. A day has `steps * stages * len(structure.active)` of them, starting `stride` after those of the day before.
"""

import hashlib
import sys
import threading
from contextlib import nullcontext
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

import numpy as np

from bayesepi.model import expressions
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.stratified import StratifiedModel
from bayesepi.solver.integration import DAY_SIGNATURE, ROW_SIGNATURE
from bayesepi.util.arrays import FloatArray
from bayesepi.util.cache_files import locked, read_cached, write_cached
from bayesepi.util.compilation import DOUBLES, FLOAT, INTEGER, VOID, exported
from bayesepi.util.kernel_cache import kernel_directory
from bayesepi.util.progress import step

Kind = Literal["rk4_forward", "rk4_adjoint", "observe", "observe_adjoint", "rates_batch", "observe_batch"]
BATCH_SIGNATURE = VOID(DOUBLES, INTEGER, FLOAT, DOUBLES)
GENERATOR = Path(__file__).with_name("batch_codegen.py")  # which imports the others

_loaded: dict[str, Any] = {}
_lock = threading.Lock()


def kernel_address(model: CompartmentalModel, kind: Kind) -> int:
    """The address of the compiled kernel, or 0. Models with the same equations share it, whatever their priors."""
    if kind.startswith("observe") and not model.observed:
        return 0
    return _address(model, (*model.params, *model.observed), kind)


@lru_cache(maxsize=256)
def _address(model: CompartmentalModel, order: tuple[str, ...], kind: Kind) -> int:
    """Equal models may differ in the `order` of their parameters and observed expressions, and so in their kernels."""
    equations = repr((len(model.columns), _equations(model, kind)))
    name = f"bayesepi_{kind}_{hashlib.sha256(equations.encode()).hexdigest()[:24]}"
    with _lock:
        if name not in _loaded:
            path = kernel_directory(GENERATOR) / f"{name}.py"
            # A second process that finds nothing waits here, and then finds the first one's work.
            with nullcontext() if path.is_file() else locked(path):
                if (source := read_cached(path)) is None:
                    write_cached(path, source := kernel_source(model, kind).encode())
                _loaded[name] = _compile(name, path, source, _signature(kind))
    return _loaded[name].address


def _signature(kind: Kind) -> Any:
    if kind.endswith("batch"):
        return BATCH_SIGNATURE
    return ROW_SIGNATURE if kind.startswith("observe") else DAY_SIGNATURE


def _equations(model: CompartmentalModel, kind: Kind) -> object:
    """All that a kernel's source depends on."""
    if kind.startswith("observe"):
        formulas = [expressions.substitute(name, model.parsed_derived) for name in model.observed]
        return model.compartments, tuple(model.params), formulas
    if isinstance(model, StratifiedModel):
        inputs = [(name, any(value.param for value in own)) for name, own in model.values.items()]
        return _equations(model.base, kind), model.template, inputs, len(model.shares)
    return model.compartments, tuple(model.params), model.parsed_flows, model.parsed_derived


@step("Writing the model's code")
def kernel_source(model: CompartmentalModel, kind: Kind) -> str:
    # SymPy is slow to import, and is not needed where the source is in the cache.
    from bayesepi.solver.batch_codegen import BatchGenerator
    from bayesepi.solver.codegen import KernelGenerator, ObserveGenerator
    from bayesepi.solver.group_codegen import GroupKernelGenerator

    generator: object
    if kind.endswith("batch"):
        generator = BatchGenerator(model)
    elif kind.startswith("observe"):
        generator = ObserveGenerator(model)
    else:
        generator = GroupKernelGenerator(model) if isinstance(model, StratifiedModel) else KernelGenerator(model)
    return f"from math import cos, exp, inf, log, nan, sin\n\n\n{getattr(generator, kind)()}"


def kernel_tables(model: CompartmentalModel) -> FloatArray:
    """A stratified model's numbers, one after another.

    They are the count of parameters; for each input of the template and each group, the position of its parameter or
    -1; the factors on those; and each contact matrix, followed by its transpose.
    """
    if not isinstance(model, StratifiedModel):
        return np.zeros(1)
    positions = {None: -1} | {name: at for at, name in enumerate(model.params)}
    values = [value for own in model.values.values() for value in own]
    matrices = (one.ravel() for matrix in model.matrices for one in (matrix, matrix.T))
    inputs: list[Any] = [[positions[value.param] for value in values], [value.factor for value in values]]
    return np.concatenate([[len(model.params)], *inputs, *matrices], dtype=np.float64)


def _compile(name: str, path: Path, source: bytes, signature: Any) -> Any:
    # The file may not have been written. The blank line stands for its checksum, so that line numbers agree.
    module = sys.modules[name] = ModuleType(name)
    exec(compile(b"\n" + source, path, "exec"), vars(module))
    return exported(module.kernel, signature, GENERATOR)
