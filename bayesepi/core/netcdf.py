"""Writes datasets as the groups of a netCDF-4 file, in the conventions by which xarray reads them back.

xarray's own writer imports Dask and its scheduler, which takes longer than all the writing.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr


def write_netcdf(path: Path, attrs: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> None:
    """A variable is compressed as its `encoding` says, with h5py's keys."""
    import h5netcdf

    with h5netcdf.File(path, "w") as file:
        file.attrs.update(attrs)
        for name, dataset in groups.items():
            group = file.create_group(name)
            group.attrs.update(dataset.attrs)
            group.dimensions = dict(dataset.sizes)
            if labels := [str(key) for key in dataset.coords if key not in dataset.dims]:
                group.attrs["coordinates"] = " ".join(labels)
            for key, variable in dataset.variables.items():
                values, conventions = _encoded(variable.to_numpy())
                written = group.create_variable(key, variable.dims, data=values, **variable.encoding)
                written.attrs.update(variable.attrs | conventions)


def _encoded(values: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    """The values in a type that netCDF has, and the attributes that say how to read them."""
    import h5py

    if values.dtype.kind == "b":
        return values.astype(np.int8), {"dtype": "bool"}
    if values.dtype.kind == "M":
        days = values.astype("datetime64[D]")
        assert (days == values).all()
        return days.astype(np.int64), {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
    return values.astype(h5py.string_dtype()) if values.dtype.kind in "OUT" else values, {}
