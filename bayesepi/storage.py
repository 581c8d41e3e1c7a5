"""The netCDF file in which a result is saved. docs/file-format.md describes it."""

import hashlib
import json
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

import numpy as np
import xarray as xr

import bayesepi
from bayesepi.errors import BayesEpiError
from bayesepi.files import PathLike, atomic

FORMAT_VERSION = 1


def versions(*packages: str) -> dict[str, str]:
    """The versions that a result was computed with."""
    found = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", *packages)}
    return {"bayesepi": bayesepi.__version__, "python": python_version(), **found}


def write_result(path: PathLike, kind: str, record: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> Path:
    """`record` holds whatever JSON can, and `groups` the arrays."""
    text = json.dumps(record)
    attrs = {"bayesepi_kind": kind, "format_version": FORMAT_VERSION, "record": text, "sha256": _digest(text, groups)}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    with atomic(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")
    return Path(path)


def read_result(path: PathLike) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
    """The kind, record and groups that were saved."""
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            attrs = dict(tree.attrs)
            readable = attrs.get("format_version") == FORMAT_VERSION
            groups = {name: node.to_dataset().load() for name, node in tree.children.items() if readable}
    except Exception as error:  # HDF5 and its wrappers raise many kinds
        raise damaged(path, error) from None
    version = attrs.get("format_version")
    if "bayesepi_kind" not in attrs or version is None:
        raise BayesEpiError(f"{path} is a netCDF file, but not one that bayesepi saved. Open it with xarray instead.")
    if not readable:
        raise BayesEpiError(
            f"{path} has format version {version}, and bayesepi {bayesepi.__version__} reads up to {FORMAT_VERSION}. "
            "It was saved by a newer release: upgrade bayesepi to open it."
        )
    text = str(attrs.get("record"))
    if attrs.get("sha256") != _digest(text, groups):
        raise damaged(path, "its content does not match its checksum")
    for group in groups.values():
        for variable in group.variables.values():
            variable.encoding.clear()
    return str(attrs["bayesepi_kind"]), json.loads(text), groups


def damaged(path: PathLike, cause: object) -> BayesEpiError:
    return BayesEpiError(
        f"{path} is damaged, or is not a saved bayesepi result ({str(cause)[:150]}). "
        "Copy it again from its source, or run the analysis again."
    )


def _digest(text: str, groups: Mapping[str, xr.Dataset]) -> str:
    digest = hashlib.sha256(text.encode(errors="replace"))
    for name in sorted(groups):
        for key in sorted(map(str, groups[name].variables)):
            values = groups[name][key].to_numpy()
            digest.update(f"{name}/{key}".encode())
            if values.dtype.kind in "OUST":
                digest.update(repr([str(item) for item in values.ravel()]).encode())
            else:
                numbers = values.astype("datetime64[s]") if values.dtype.kind == "M" else values
                digest.update(np.nan_to_num(numbers.astype("<f8")).tobytes())
    return digest.hexdigest()
