"""The data of many regions, the arguments that differ between them, and their problems on one calendar."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from bayesepi.observations.observations import Observations
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.base import PROCESSES
from bayesepi.problem.processes.multiplying import Factor
from bayesepi.problem.processes.parsing import parse_process
from bayesepi.util.dates import DAY, as_date
from bayesepi.util.errors import BayesEpiError, DataError, suggest
from bayesepi.util.timeline import Region

TABLES = ("params", "initial", "observe")
SAME_TOTAL = 0.03  # the share by which a total's population may differ from the sum of its regions'


def checked_regions(regions: object) -> dict[str, Observations | Exception]:
    if not isinstance(regions, Mapping) or not regions:
        raise DataError("Give the regions as a mapping from each name to its Observations, with at least one.")
    for name, data in regions.items():
        if not isinstance(name, str) or not isinstance(data, Observations | Exception):
            fault = f"holds a {type(data).__name__}" if isinstance(name, str) else "has a name that is no text"
            raise DataError(f"Region {name!r} {fault}. Map each name, as text, to what `be.read` returns.")
    return dict(regions)


def is_by_region(value: object, regions: Collection[str]) -> bool:
    """Whether it maps regions to their values. The table of a process, such as {"random_walk": 7}, does not."""
    keys = set(value.keys()) if hasattr(value, "keys") else set()
    return bool(keys & set(regions)) and not keys & PROCESSES.keys()


def _own(values: Any, region: str, place: str) -> Any:
    if region not in values:
        raise DataError(f"{place} has no entry for {region!r}. {suggest(region, values.keys())}")
    return values[region]


def for_region(arguments: Mapping[str, Any], region: str, regions: Collection[str]) -> dict[str, Any]:
    """The arguments of one of the `regions`. Any of them, and any entry of their tables, may be given by region."""
    own = dict(arguments)
    for key in ("population", "origin"):
        if hasattr(own.get(key), "keys"):
            own[key] = _own(own[key], region, f"`{key}`")
    for key in (key for key in TABLES if isinstance(own.get(key), Mapping)):
        table = own[key]
        # A region may be named like a compartment, but only a region's entry is a table of further names.
        if table and all(isinstance(one, Mapping) and not is_by_region(one, regions) for one in table.values()):
            table = _own(table, region, f"`{key}`") if is_by_region(table, regions) else table
        own[key] = {name: _entry(value, region, regions, f"`{key}` {name}") for name, value in table.items()}
    return own


def _entry(value: Any, region: str, regions: Collection[str], place: str) -> Any:
    value = _own(value, region, place) if is_by_region(value, regions) else value
    is_process = isinstance(value, Factor) or (isinstance(value, Mapping) and value.keys() & PROCESSES.keys())
    return parse_process(value, place).in_region(region).spec if is_process else value


def total_among(regions: Mapping[str, Observations], populations: Mapping[str, float | None]) -> str | None:
    """The region that is the sum of the others, as a nation is in a file of its states, if there is one.

    Its population and its counts must both be about those of all the others together.
    """
    sizes = {name: float(size) for name in regions if (size := populations[name])}
    if len(sizes) < 4 or len(sizes) < len(regions):
        return None
    largest = max(sizes, key=sizes.__getitem__)
    if abs(sum(sizes.values()) / sizes[largest] - 2) > SAME_TOTAL:
        return None
    counts = {name: data.to_frame().groupby("stream")["value"].sum() for name, data in regions.items()}
    ratios = (sum(counts.values()) / counts[largest] - 2).abs().dropna()
    return largest if len(ratios) and ratios.min() < SAME_TOTAL else None


def on_one_calendar(
    regions: Mapping[str, tuple[Observations, Any]], build: Callable[[str, Region], Problem]
) -> dict[str, Problem | BayesEpiError]:
    """Each region's problem, or why it has none. `regions` holds each one's data and settings.

    Their common calendar runs from the first origin to the last day.
    """
    starts = [data.first_date - DAY for data, _ in regions.values()]
    starts += [as_date(own.origin, "origin") - DAY for _, own in regions.values() if own.origin is not None]
    span = min(starts), max(data.last_date for data, _ in regions.values())
    found: dict[str, Problem | BayesEpiError] = {}
    names = list(regions)
    # An origin is known only once its problem is built, so the first calendar is a guess that covers them all.
    while names:
        for name in names:
            try:
                found[name] = build(name, Region(name, *span))
            except BayesEpiError as error:
                found[name] = error
        built = {name: one for name, one in found.items() if isinstance(one, Problem)}
        if not built:
            break
        ends = [(one.origin, one.fitted_data.last_date) for one in built.values()]
        exact = min(first for first, _ in ends if first), max(last for _, last in ends)
        names, span = list(built) * (exact != span), exact
    return found
