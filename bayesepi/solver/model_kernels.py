"""Compiles a model's generated RK4 code and its discrete adjoint, once, and keeps both on disk.

- `rk4_forward(before, after, p, day, days, steps, stages, checkpoints, stride)` starts at the time `day` from the state
  in `before`, and writes `days` rows of a path to `after`.
- `rk4_adjoint(g, gp, p, ...)` reads the adjoints of those rows from `g`. It overwrites the start of `g` with the
  adjoint of `before`, and writes the adjoint of the parameters to `gp`. Its other arguments are the same.
- `observe(row, g, p, gp, t)` fills in a row's observed expressions, and `observe_adjoint` carries their adjoints in `g`
  back to the row's compartments and into `gp`. A model that observes none has neither.

All arrays are passed as pointers. A row holds each compartment's size and then each flow's total for the day, and `p`
holds the parameters and then N. `stages` is 4 for Runge-Kutta, or 1 for Euler steps, which have no adjoint.

The checkpoints are the states at which the rates were evaluated. `rk4_forward` writes them and `rk4_adjoint` reads
them. A day has `steps * stages * len(structure.active)` of them, starting `stride` after those of the day before.
"""

import hashlib
import sys
import threading
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from bayesepi.model.model import CompartmentalModel
from bayesepi.solver.integration import DAY_SIGNATURE, ROW_SIGNATURE
from bayesepi.util.cache_files import locked, read_cached, write_cached
from bayesepi.util.compilation import exported
from bayesepi.util.kernel_cache import kernel_directory

Kind = Literal["rk4_forward", "rk4_adjoint", "observe", "observe_adjoint"]
GENERATOR = Path(__file__).with_name("codegen.py")

_loaded: dict[str, Any] = {}
_lock = threading.Lock()


def kernel_address(model: CompartmentalModel, kind: Kind) -> int:
    """The address of the compiled kernel, or 0. Models with the same equations share it, whatever their priors."""
    return 0 if kind.startswith("observe") and not model.observed else _address(model, model.observed, kind)


@lru_cache(maxsize=256)
def _address(model: CompartmentalModel, observed: tuple[str, ...], kind: Kind) -> int:
    equations = repr((model.compartments, tuple(model.params), model.parsed_flows, model.parsed_derived, observed))
    name = f"bayesepi_{kind}_{hashlib.sha256(equations.encode()).hexdigest()[:24]}"
    with _lock:
        if name not in _loaded:
            path = kernel_directory(GENERATOR) / f"{name}.py"
            with locked(path):
                if (source := read_cached(path)) is None:
                    from bayesepi.solver.codegen import kernel_source

                    write_cached(path, source := kernel_source(model, kind).encode())
                _loaded[name] = _compile(
                    name, path, source, ROW_SIGNATURE if kind.startswith("observe") else DAY_SIGNATURE
                )
    return _loaded[name].address


def _compile(name: str, path: Path, source: bytes, signature: Any) -> Any:
    # The file may not have been written. The blank line stands for its checksum, so that line numbers agree.
    module = sys.modules[name] = ModuleType(name)
    exec(compile(b"\n" + source, path, "exec"), vars(module))
    return exported(module.kernel, signature, GENERATOR)
