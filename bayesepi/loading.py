"""`be.load`: open whichever kind of result a file holds."""

from importlib import import_module
from pathlib import Path
from typing import Any

from bayesepi.files import PathLike, saved
from bayesepi.storage import damaged, read_result

# Each has `restore(record, groups)`. Only the one that a file needs is imported.
_READERS = {"fit": "bayesepi.inference.result", "rt": "bayesepi.filtering.result"}


def load(path: PathLike) -> Any:
    """The `Fit` or `RtEstimate` that `save` wrote, or that a command left in a folder.

    The file holds data alone, so opening it runs none of its text.
    """
    kind, record, groups = read_result(saved(Path(path)))
    try:
        return import_module(_READERS[kind]).restore(record, groups)
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path, error) from error
