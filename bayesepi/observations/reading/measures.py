"""Which columns hold the cases and the deaths, and in what units."""

from collections.abc import Callable
from dataclasses import replace

from bayesepi.observations.reading.choices import Choices, best_named
from bayesepi.observations.reading.imports import local_and_imported
from bayesepi.observations.reading.request import Request, Stream
from bayesepi.observations.reading.roles import Roles, has_percent_signs, is_named_count
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.table import Table
from bayesepi.util.phrases import listing

USUAL_BASE = 100_000
# A percentage whose denominator is not given is taken out of so many, which leaves its noise to the dispersion.
NOMINAL_DENOMINATOR = 100_000.0


def choose_columns(table: Table, request: Request, roles: Roles) -> Choices:
    counts = [name for name in roles.having("count", "running total") if not meanings.NEGATIVE.within(name)]
    counts = [name for name in counts if roles.of[name] == "count" or not _has_own_rises(name, roles)]
    deaths = _wholes(best_named([name for name in counts if meanings.DEATHS.within(name)]), roles)
    others = [name for name in counts if not meanings.DEATHS.within(name)]
    line_list = replace(request, streams=(Stream("cases", request.date[0], {}),))

    def reading(column: str | None, death: str | None = deaths[0] if len(deaths) == 1 else None) -> Request:
        streams = tuple(Stream(name, own, {}) for name, own in (("cases", column), ("deaths", death)) if own)
        size = _denominator(column, roles) if column else None
        return replace(request, streams=streams, out_of={"cases": Stream("cases", size, {})} if size else {})

    if roles.has_person_rows and not any(map(is_named_count, counts)):
        doubt = f"Each row may be one person, or {_listed(others)} may hold counts." if others else ""
        return Choices([line_list, *map(reading, others)], doubt)
    if by_origin := local_and_imported(table):
        return Choices([replace(request, streams=(*by_origin, *reading(None).streams))])
    named = best_named([name for name in others if meanings.names_cases(name)])
    shown = [name for name in others if name in roles.denominators]
    generic = [name for name in others if meanings.COUNT.is_all_of(name)]
    likely = _wholes(
        named or shown or generic or best_named([name for name in others if not meanings.RECOVERED.within(name)]), roles
    )
    likely.sort(key=lambda name: not meanings.names_admissions(name))  # before the beds and the patients in them
    # A rate that is named for the illness outranks a count that may be of anything, such as of doctors who report.
    rates = roles.having("rate")
    is_weak = not (named or shown or generic) and any(map(meanings.RATE.within, rates))
    if len(likely) == 1 and not is_weak and (named or not deaths or not meanings.names_a_level(likely[0])):
        return _unless_rivalled(reading, likely[0], others, roles)
    if not likely and deaths:
        doubt = f"Several columns may hold the deaths: {_listed(deaths)}." if len(deaths) > 1 else ""
        return Choices([reading(None, name) for name in deaths], doubt)
    percentages = [
        _as_share(_of_column(request, name), Stream("cases", size, {})) for name, size in roles.percentages.items()
    ]
    if likely:
        rest = [name for name in others if name not in likely and (name in roles.parts or not (named or shown))]
        rated = [one for name in best_named(rates)[:4] for one in _rate_readings(table, request, name, roles)] * is_weak
        doubt = f"More than one column may hold the cases: {_listed(likely + rates * is_weak)}."
        first = [*map(reading, likely), *percentages]
        return Choices(
            [*(rated if len(likely) == 1 else ()), *first, *(rated if len(likely) > 1 else ()), *map(reading, rest)],
            doubt,
        )
    if percentages:
        return Choices(
            percentages, f"Several percentages: {_listed(list(roles.percentages))}." * (len(percentages) > 1)
        )
    if rates:
        names = best_named([name for name in rates if meanings.names_cases(name)] or rates)
        readings = [one for name in names for one in _rate_readings(table, request, name, roles)]
        is_sure = len(readings) == 1 and bool(readings[0].per) and not readings[0].out_of
        doubt = f"No column holds counts, and it is not clear what {_listed(names)} is a rate or a share of."
        if len(readings) == 1 and readings[0].out_of:
            doubt = f"{names[0]!r} is a share, and the file does not say of how many. Give `out_of` if it is known."
        return Choices(readings, "" if is_sure else doubt)
    if unlikely := [*others, *roles.having("denominator", "estimate")]:
        return Choices(
            [*map(reading, unlikely), line_list], f"No column looks like new cases, not even {_listed(unlikely)}."
        )
    return Choices([line_list])


def _unless_rivalled(reading: Callable[[str], Request], column: str, counts: list[str], roles: Roles) -> Choices:
    """The column, unless it seems to count only some of the cases, or all who were tested."""
    parts, rivals = roles.parts.get(column, []), [name for name in counts if name != column]
    rivals = [name for name in best_named(rivals) if not meanings.RECOVERED.within(name)]
    if meanings.SUBSET.within(column) and rivals:
        doubt = f"{column!r} may count only some of the cases, or other ones than {_listed(rivals)}."
        return Choices([*map(reading, rivals), reading(column)], doubt)
    is_told = any(meanings.names_cases(name) or name in roles.denominators for name in counts)
    if len(parts) == 2 and not is_told and not any(meanings.SEX.within(part) for part in parts):
        shares = [replace(reading(part), out_of={"cases": Stream("cases", column, {})}) for part in parts]
        doubt = f"{column!r} is the sum of {_listed(parts)}. It may count all the cases, or all who were seen."
        return Choices([reading(column), *shares], doubt)
    return Choices([reading(column)])


def _listed(names: list[str]) -> str:
    return listing(list(map(repr, names)))


def _has_own_rises(total: str, roles: Roles) -> bool:
    """Whether the new counts beside a running total can stand in for it. Their name may say less than its does."""
    return not is_named_count(total) or any(map(is_named_count, roles.new))


def _wholes(names: list[str], roles: Roles) -> list[str]:
    """Without those that are parts of another among them."""
    parts = {part for name in names for part in roles.parts.get(name, ())}
    return [name for name in names if name not in parts]


def _denominator(count: str, roles: Roles) -> str | None:
    """That which a ratio in the table shows; or the tests, beside a count that is called positive."""
    tests = best_named(roles.having("denominator"))
    by_name = (
        tests[0] if len(tests) == 1 and meanings.POSITIVE.within(count) and not meanings.NEW.within(count) else None
    )
    return roles.denominators.get(count, by_name)


def _as_share(request: Request, size: Stream | float, per: float = 100.0) -> Request:
    stream = request.streams[0].name
    return replace(request, per={stream: per}, out_of={stream: size})


def _of_column(request: Request, name: str) -> Request:
    return replace(request, streams=(Stream("cases", name, {}),))


def _rate_readings(table: Table, request: Request, name: str, roles: Roles) -> list[Request]:
    plain, is_percent = _of_column(request, name), name in roles.in_percent
    is_below_one = all(text.startswith(("0", ".", "<")) for text in table.sample(name))
    may_be_fraction = is_percent and is_below_one and "%" not in name and not has_percent_signs(table, name)
    is_open = not is_percent and not meanings.rate_base(name)
    readings = as_rate(plain, name, is_percent) + [plain] * is_open
    if is_open and name not in roles.fractional:
        readings = [one for one in readings if not one.out_of]
    return [_as_share(plain, NOMINAL_DENOMINATOR, 1.0)] * may_be_fraction + readings


def as_rate(plain: Request, unit: str, is_percent: bool) -> list[Request]:
    """Each thing that the numbers of the request's one stream may be per, given the words that describe them."""
    base = meanings.rate_base(unit)
    of_people, of_visits = [base] if base else [USUAL_BASE, 1000], [base] if base else [100, USUAL_BASE]
    if is_percent:
        of_people, of_visits = [], [100]
    elif base and base >= USUAL_BASE:
        of_visits = []
    return [
        *(replace(plain, per={plain.streams[0].name: float(per)}) for per in of_people),
        *(_as_share(plain, NOMINAL_DENOMINATOR, float(per)) for per in of_visits),
    ]
