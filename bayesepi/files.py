"""Where files go, and writes that either finish or leave nothing behind."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesepi.errors import BayesEpiError

PathLike = str | os.PathLike[str]


def cache_directory() -> Path:
    """The folder for compiled kernels and downloads: `BAYESEPI_CACHE`, or the user's cache."""
    if chosen := os.environ.get("BAYESEPI_CACHE"):
        return Path(chosen).expanduser().resolve()
    import platformdirs

    return platformdirs.user_cache_path("bayesepi")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once the block ends without an error."""
    target = Path(path)
    scratch = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise BayesEpiError(f"{target} cannot be written: {error.strerror or error}. Choose another path.") from error


def write_text(path: PathLike, text: str) -> Path:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
    return Path(path)
