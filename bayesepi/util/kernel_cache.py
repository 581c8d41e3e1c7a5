"""Compiled kernels on disk, each in one file that is named for all that its machine code depends on.

numba's own cache refuses a folder that is read-only, fails on a damaged file, and misses a change in any file but the
kernel's own, though it compiles in the constants and kernels of others.
"""

import hashlib
import pickle
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, ccallback, registry, serialize

from bayesepi.util.cache_files import read_cached, write_cached
from bayesepi.util.files import cache_directory

_INSTALLED_IN = Path(__file__).parents[2]


@cache
def _imports(source: Path) -> tuple[bytes, list[Path]]:
    """A file's content, and the files of this package that it imports. A notebook's cell has no file."""
    content = source.read_bytes() if source.is_file() else b""
    statements = re.findall(r"^from (bayesepi[\w.]*) import (\([^)]*|.*)", content.decode(), re.MULTILINE)
    paths = []
    for module, names in statements:
        base = _INSTALLED_IN.joinpath(*module.split("."))
        paths += [base / f"{name}.py" for name in re.findall(r"\w+", names)] if base.is_dir() else [Path(f"{base}.py")]
    return content, [path for path in paths if path.is_file()]


@cache
def kernel_directory(source: Path) -> Path:
    """The cache folder for this version of a file and of all that it imports. It need not exist."""
    sources = [source]
    for path in sources:
        sources += [imported for imported in dict.fromkeys(_imports(path)[1]) if imported not in sources]
    digest = hashlib.sha256(b"".join(_imports(path)[0] for path in sources))
    return cache_directory() / "kernels" / digest.hexdigest()[:16]


def _names(code: CodeType) -> list[str]:
    return [*code.co_names, *(name for one in code.co_consts if isinstance(one, CodeType) for name in _names(one))]


def _compiled_in(value: Any, seen: set[FunctionType]) -> Iterator[object]:
    """What numba freezes into machine code: a kernel's instructions, the constants it reads, the kernels it calls."""
    if isinstance(value, registry.CPUDispatcher):
        value = value.py_func
    if isinstance(value, FunctionType) and value not in seen:
        seen.add(value)
        names = _names(value.__code__)
        read = [value.__globals__.get(name) for name in names] + [c.cell_contents for c in value.__closure__ or ()]
        read += [vars(one).get(name) for one in read if isinstance(one, ModuleType) for name in names]
        yield from _compiled_in((value.__code__, value.__defaults__, *read), seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        yield from _compiled_in(value.co_consts, seen)
    elif isinstance(value, tuple):
        for item in value:
            yield from _compiled_in(item, seen)
    elif isinstance(value, np.ndarray | np.generic):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, int | float | complex | str):
        yield value


class _KernelCache(caching.CompileResultCacheImpl):
    """The two calls that numba makes of a cache. The base class only turns compiled code into data and back."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any], folder: Path) -> None:
        self.function, self.cache_path = function, folder
        self.options = {name: sorted(one) if isinstance(one, set) else one for name, one in options.items()}

    def _path(self, signature: Any, codegen: Any) -> Path:
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
        processor = codegen.magic_tuple()  # its architecture, model and features
        key = tools, processor, self.options, signature, list(_compiled_in(self.function, set()))
        name = re.sub(r"[^\w.]", "", f"{self.function.__module__}.{self.function.__qualname__}")
        return self.cache_path / f"{name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        content = read_cached(self._path(signature, context.codegen()))
        return None if content is None else self.rebuild(context, pickle.loads(content))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # addresses hold in this process alone
            write_cached(self._path(signature, compiled.codegen), serialize.dumps(self.reduce(compiled)))


class CachedKernel(registry.CPUDispatcher):
    """What `numba.njit` makes, with this cache."""

    def keep_in(self, folder: Path) -> None:
        self._cache: Any = _KernelCache(self.py_func, self.targetoptions, folder)


class CachedCallback(ccallback.CFunc):
    """What `numba.cfunc` makes, with this cache."""

    def __init__(self, function: Callable[..., Any], signature: Any, options: Mapping[str, Any], folder: Path) -> None:
        super().__init__(function, (signature.args, signature.return_type), {}, dict(options))
        self._cache: Any = _KernelCache(function, options, folder)
        self.compile()
