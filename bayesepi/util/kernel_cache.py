"""Compiled kernels on disk, each in one file that is named for all that its machine code depends on.

numba's own cache refuses a folder that is read-only, fails on a damaged file, and misses a change in any file but the
kernel's own, though it compiles in the constants and kernels of others. It also needs numba to read it.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numpy as np

from bayesepi.util.cache_files import read_cached, write_cached
from bayesepi.util.files import cache_directory
from bayesepi.util.machine_code import MachineCode, processor
from bayesepi.util.progress import step
from bayesepi.util.signatures import Signature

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
    sources = [source, Path(__file__).with_name("compiler.py")]
    for path in sources:
        sources += [imported for imported in dict.fromkeys(_imports(path)[1]) if imported not in sources]
    digest = hashlib.sha256(b"".join(_imports(path)[0] for path in sources))
    return cache_directory() / "kernels" / digest.hexdigest()[:16]


def _names(code: CodeType) -> list[str]:
    return [*code.co_names, *(name for one in code.co_consts if isinstance(one, CodeType) for name in _names(one))]


def _compiled_in(value: Any, seen: set[FunctionType]) -> Iterator[object]:
    """What numba freezes into machine code: a kernel's instructions, the constants it reads, the kernels it calls."""
    if hasattr(type(value), "_numba_type_"):  # a kernel or an operation on pointers
        value = getattr(value, "function", None) or repr(value)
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


def cached_code(function: Callable[..., Any], signature: Signature, folder: Path) -> MachineCode:
    """The kernel's machine code, from the folder if it is there, and otherwise compiled and put there."""
    key = folder.name, llvmlite.__version__, processor(), signature, list(_compiled_in(function, set()))
    name = re.sub(r"[^\w.]", "", f"{function.__module__}.{function.__qualname__}")
    path = folder / f"{name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.o"
    if (content := read_cached(path)) is not None:
        return MachineCode.from_bytes(content)
    with step("Compiling, for this run and all later ones"):
        from bayesepi.util.compiler import compile_kernel

        code = compile_kernel(function, signature, re.sub(r"\W", "_", path.stem))
    write_cached(path, code.to_bytes())
    return code
