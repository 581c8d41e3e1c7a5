"""One task of a batch: its seed, the file that keeps its result, and one attempt at it."""

import dataclasses
import datetime
import hashlib
import json
import re
import tempfile
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd

from bayesepi.util.errors import BayesEpiError
from bayesepi.util.progress import only_if
from bayesepi.util.version import __version__

TaskName = str | tuple[str, ...]
FORMAT_VERSION = 2  # a file of format 1 may have come from a worker of any version


class Storage(NamedTuple):
    """How a result is written to a file and read back."""

    suffix: str
    write: Callable[[Any, Path], object]
    read: Callable[[Path], Any]


def _write_table(table: pd.DataFrame, path: Path) -> None:
    table.to_parquet(path)


TABLE = Storage(".parquet", _write_table, pd.read_parquet)


@dataclass(frozen=True)
class Task:
    """The call `function(**arguments, seed=...)`. By default it returns a DataFrame, whose `attrs` are kept too."""

    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    storage: Storage = TABLE


@dataclass(frozen=True)
class Failure:
    """The reason why a region of a batch, or any other task, has no result.

    Attributes
    ----------
    status : str
        `failed` if it raised an error, `timed out` if it was stopped at the time limit, or `crashed` if its process
        died.
    message : str
        What went wrong.
    trace : str
        The traceback, or an empty text if there is none.
    """

    status: str
    message: str
    trace: str = dataclasses.field(default="", repr=False)


def failure(error: BaseException) -> Failure:
    message = str(error) if isinstance(error, BayesEpiError) else f"{type(error).__name__}: {error}"
    return Failure("failed", message, "".join(traceback.format_exception(error)))


@only_if(False)
def attempt(task: Task, seed: int) -> bytes | Failure:
    """The content of the result's file. It travels back to the caller, so workers need no shared disk."""
    try:
        result = task.function(**task.arguments, seed=seed)
        with tempfile.TemporaryDirectory() as folder:
            task.storage.write(result, path := Path(folder, f"result{task.storage.suffix}"))
            return path.read_bytes()
    except (Exception, SystemExit) as error:
        return failure(error)


def task_seed(seed: int, name: TaskName) -> int:
    """A seed that depends on nothing but the batch's seed and the task's name."""
    return int(_digest([seed, name])[:8], 16) >> 1


def file_name(name: TaskName, task: Task, seed: int) -> str:
    """A readable, harmless stem, and a digest of all that the result depends on, the exact name included."""
    words = re.findall(r"[A-Za-z0-9]+", name if isinstance(name, str) else " ".join(name))
    inputs = [FORMAT_VERSION, __version__, name, seed, task.function, sorted(task.arguments.items())]
    return f"{'_'.join(words)[:60] or 'task'}-{_digest(inputs)[:20]}{task.storage.suffix}"


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(_plain(value)).encode()).hexdigest()


def _plain(value: Any) -> Any:
    """A form that is the same in every process for equal values, as pickles are not."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, datetime.date | np.datetime64 | Path):
        return str(value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, np.ndarray | np.generic):
        return [str(value.dtype), _plain(value.tolist())]
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [type(value).__name__, [_plain(getattr(value, field.name)) for field in dataclasses.fields(value)]]
    if isinstance(value, Mapping):
        return {"items": _plain(list(value.items()))}
    if isinstance(value, set | frozenset):
        return sorted(map(_digest, value))
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    # At worst an unstable pickle has the task redone.
    return hashlib.sha256(cloudpickle.dumps(value)).hexdigest()
