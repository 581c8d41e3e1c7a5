"""Files of the compilation cache. Each carries a checksum, and no fault of the cache stops a run."""

import hashlib
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from bayesepi.util.errors import BayesEpiError, BayesEpiWarning
from bayesepi.util.files import atomic, cache_directory


def _first_line(path: Path, content: bytes) -> bytes:
    return f"# {hashlib.sha256(path.name.encode() + content).hexdigest()}".encode()


def read_cached(path: Path) -> bytes | None:
    """The content, or None if it is missing or damaged. Damaged machine code could crash, or give wrong numbers."""
    try:
        first_line, _, content = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    if first_line == _first_line(path, content):
        return content
    _warn_once(f"The cache in {cache_directory()} holds damaged files. Their code is compiled again.")
    return None


def write_cached(path: Path, content: bytes) -> None:
    try:
        with atomic(path) as scratch:
            scratch.write_bytes(_first_line(path, content) + b"\n" + content)
    except BayesEpiError:
        _warn_once(
            f"The cache in {cache_directory()} cannot be written, so what it lacks is compiled anew in every run. "
            "Set BAYESEPI_CACHE to a writable folder."
        )


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Make a second process wait, and then find the first one's work. Without the lock, the work is only done twice."""
    from filelock import FileLock

    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        yield


@cache
def _warn_once(message: str) -> None:
    warnings.warn(message, BayesEpiWarning, stacklevel=1)
