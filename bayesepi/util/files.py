"""Where files go, and writes that either finish or leave nothing behind."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesepi.util.errors import BayesEpiError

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


def results_in(folder: Path) -> list[Path]:
    return [path for path in (folder / "fit.nc", folder / "rt.nc", folder / "nowcast.nc") if path.is_file()]


def saved(path: Path) -> Path:
    found = results_in(path) if path.is_dir() else [path] * path.exists()
    if len(found) != 1:
        cause = "holds two results" if found else "holds no result" if path.is_dir() else "does not exist"
        raise BayesEpiError(f"{path} {cause}. Name the file that was saved, such as fit.nc, rt.nc or one in results/.")
    return found[0]


def writable(folder: PathLike) -> Path:
    """Fail now, rather than after the first long task."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise BayesEpiError(f"{folder} cannot hold the results: {error.strerror}. Choose another `out`.") from None
    return Path(folder)
