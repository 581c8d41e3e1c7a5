"""The netCDF file in which a result is saved. docs/file-format.md describes it."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesepi.core.checks.check import Check
from bayesepi.core.engine import Engine
from bayesepi.core.migration import migrated
from bayesepi.core.netcdf import write_netcdf
from bayesepi.core.pooled import PooledResult
from bayesepi.core.result import Result
from bayesepi.nowcasting.result import NOWCAST, NowcastResult
from bayesepi.parallel.tasks import Failure
from bayesepi.problem.building import problem_from_dict
from bayesepi.util.errors import BayesEpiError
from bayesepi.util.files import PathLike, atomic
from bayesepi.util.progress import step
from bayesepi.util.version import __version__

FORMAT_VERSION = 2
POOLED, COMMON_GROUP = "pooled_", "common"
Saved = Result | PooledResult | NowcastResult


def _saved(result: Result) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    record, groups = result.to_saved()
    checks = list(map(asdict, result.checks_made))
    return {"engine": result.description.name, "problem": result.problem.to_dict(), **record, "checks": checks}, groups


def _saved_regions(pooled: PooledResult) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """A region's groups go by its number, since its name could be any text."""
    regions, groups = list[dict[str, Any]](), {COMMON_GROUP: pooled.common}
    for number, name in enumerate(pooled.regions):
        if name in pooled.failures:
            regions.append({"name": name, "failure": [pooled.failures[name].status, pooled.failures[name].message]})
        else:
            record, own = _saved(pooled.results[name])
            regions.append({"name": name, "record": record})
            groups |= {f"region{number}.{group}": content for group, content in own.items()}
    return {"regions": regions, "total": pooled.total, "whole": pooled.record}, groups


def _kind_and_content(result: Saved) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
    if isinstance(result, NowcastResult):
        return NOWCAST, *result.to_saved()
    if isinstance(result, PooledResult):
        return POOLED + result.description.kind, *_saved_regions(result)
    return result.description.kind, *_saved(result)


@step("Saving")
def write_result(result: Saved, path: PathLike) -> Path:
    kind, record, groups = _kind_and_content(result)
    text = json.dumps(record)
    attrs = {"bayesepi_kind": kind, "format_version": FORMAT_VERSION, "record": text}
    with atomic(path) as scratch:
        write_netcdf(scratch, attrs | {"sha256": _digest(text, groups)}, groups)
    return Path(path)


def read_result(path: PathLike) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
    """The kind, record and groups that were saved, in today's format."""
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            attrs = dict(tree.attrs)
            readable = attrs.get("format_version") in range(1, FORMAT_VERSION + 1)
            groups = {name: node.to_dataset().load() for name, node in tree.children.items() if readable}
    except Exception as error:  # HDF5 and its wrappers raise many kinds
        raise damaged(path, error) from None
    version = attrs.get("format_version")
    if "bayesepi_kind" not in attrs or version is None:
        raise BayesEpiError(f"{path} is a netCDF file, but not one that bayesepi saved. Open it with xarray instead.")
    if not readable:
        raise BayesEpiError(
            f"{path} has format version {version}, and bayesepi {__version__} reads up to {FORMAT_VERSION}. "
            "It was saved by a newer release: upgrade bayesepi to open it."
        )
    text = str(attrs.get("record"))
    if attrs.get("sha256") != _digest(text, groups):
        raise damaged(path, "its content does not match its checksum")
    for group in groups.values():
        for variable in group.variables.values():
            variable.encoding.clear()
    kind = str(attrs["bayesepi_kind"])
    try:
        return kind, migrated(kind, json.loads(text), int(version)), groups
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path, error) from error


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


@step("Loading")
def load_result(path: PathLike, engines: Iterable[Engine[Any]]) -> Saved:
    """The result in a file, restored by the engine that it names, or else by the first of its kind."""
    kind, record, groups = read_result(path)
    try:
        if kind == NOWCAST:
            return NowcastResult.restored(record, groups)
        of_kind = {one.description.name: one for one in engines if one.description.kind == kind.removeprefix(POOLED)}
        engine = of_kind[record.get("engine", next(iter(of_kind), kind))]
        if kind.startswith(POOLED):
            return _restored_regions(engine, record, groups)
        result = _restored(engine, record, groups)
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path, error) from error
    if record.get("unchecked"):
        result.run_checks()
    return result


def _restored(engine: Engine[Any], record: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> Result:
    result = engine.restore(problem_from_dict(record["problem"]), record, groups)
    result.checks_made = [Check(**check) for check in record["checks"]]
    return result


def _restored_regions(engine: Engine[Any], record: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> PooledResult:
    results, failures = {}, {}
    for number, region in enumerate(record["regions"]):
        if "failure" in region:
            failures[region["name"]] = Failure(*region["failure"])
        else:
            own = {name.partition(".")[2]: one for name, one in groups.items() if name.startswith(f"region{number}.")}
            results[region["name"]] = _restored(engine, region["record"], own)
    names, whole = tuple(region["name"] for region in record["regions"]), (record["total"], record["whole"])
    return PooledResult(engine.description, names, results, failures, *whole, groups[COMMON_GROUP])
