"""Counts with their denominators, and rates turned into counts."""

from dataclasses import replace

import numpy as np

from bayesepi.observations.reading.numbers import with_stand_ins
from bayesepi.observations.series import ONE_DAY, Intervals, Qualifiers, Series
from bayesepi.util.arrays import BoolArray, FloatArray
from bayesepi.util.errors import DataError
from bayesepi.util.phrases import amount, counted, listing


def from_rate(series: Series, per: float, population: float | None) -> tuple[Series, list[str]]:
    """Counts from a rate per `per` people. They are not rounded, since the rate was."""
    if population is None:
        raise DataError(f"{series.name} is a rate per {amount(per)}, so its counts need the `population`. Give it.")
    note = f"{series.name} is a rate per {amount(per)}, turned into counts in a population of {amount(population)}."
    releases = series.releases and series.releases.scaled(population / per)
    return replace(_scaled(series, population / per), rate_population=population, releases=releases), [note]


def _scaled(series: Series, factor: FloatArray | float) -> Series:
    values, own = (series.rows.value * factor).round(9), series.qualifiers
    if own:
        lower, upper = ((bound * factor).round(9) for bound in own[:2])
        # The rounding must not close a strict bound, which alone has more digits than were written.
        is_open = [np.array([float(f"{x:.15g}") for x in bound]) != bound for bound in own[:2]]
        lower, upper = (
            np.where(is_open[0], np.nextafter(lower, np.inf), lower),
            np.where(is_open[1], np.nextafter(upper, 0), upper),
        )
        values, own = with_stand_ins(values, own._replace(at_least=lower, at_most=upper))
    opening = series.opening and series.opening * float(np.mean(factor))
    return replace(series, rows=series.rows._replace(value=values), qualifiers=own, opening=opening)


def with_denominators(
    series: Series, denominators: Series | float, label: str, per: float | None, drop_impossible: bool
) -> tuple[Series, list[str]]:
    """The series as a proportion, and notes. With `per`, its values are so many in each `per` of the denominator."""
    name, notes = series.name, list[str]()
    if isinstance(denominators, Series):
        out_of = _on_dates(denominators, series.rows)
    elif series.cumulative:
        raise DataError(f"{name} is a running total, so its denominator cannot be one number. Give its column.")
    else:
        out_of = np.full(len(series.rows.value), denominators)
    if per:
        series = _scaled(series, np.nan_to_num(out_of) / per)
        series = replace(series, rows=series.rows._replace(value=series.rows.value.round()))
        notes.append(f"{name} is given per {amount(per)}, and is turned into counts out of {label}.")
    own = series.qualifiers or Qualifiers.none(len(out_of))
    series = replace(series, total=False, denominator=label, qualifiers=own._replace(out_of=out_of))

    def leave_out(rows: BoolArray, cause: str) -> Series:
        if rows.any():
            dates = listing(series.rows.end[rows].tolist())
            notes.append(f"{name} is left out on {counted(int(rows.sum()), 'date')} with {cause} ({dates}).")
        return series.keep(~rows)

    series = leave_out(np.isnan(out_of), f"no exact value of {label}")
    if series.cumulative:
        series = _rises(leave_out(_own(series).is_censored, "a censored total"))
        notes.append(f"{name} and {label} are running totals, so the rises of both are used.")
    own, values = _own(series), series.rows.value
    least = np.where(own.is_censored, np.ceil(own.at_least), values)
    if (impossible := (least < 0) | (least > own.out_of)).any() and not drop_impossible:
        at = impossible.argmax()
        raise DataError(
            f"{name} is {amount(least[at])} out of {amount(own.out_of[at])} on {series.rows.end[at]}, which cannot be. "
            f"Check that {label} is its denominator, or give negatives='missing' to leave such dates out."
        )
    series = leave_out(impossible, "a count that is negative or above its denominator")
    series = leave_out(_own(series).out_of == 0, "a denominator of 0")
    own, values = _own(series), series.rows.value
    if (broken := (values % 1 != 0) | (own.out_of % 1 != 0)).any():
        at = broken.argmax()
        raise DataError(
            f"{name} is {amount(values[at])} out of {amount(own.out_of[at])} on {series.rows.end[at]}, and both must "
            f"be whole. For a percentage, add per={{{name!r}: 100}}."
        )
    values, own = with_stand_ins(values, own._replace(at_most=np.minimum(own.at_most, own.out_of)))
    return replace(series, rows=series.rows._replace(value=values), qualifiers=own), notes


def _own(series: Series) -> Qualifiers:
    assert series.qualifiers is not None
    return series.qualifiers


def _on_dates(denominators: Series, rows: Intervals) -> FloatArray:
    """Each row's denominator, or NaN if it is missing or censored."""
    if denominators.qualifiers:
        denominators = denominators.keep(~denominators.qualifiers.is_censored)
    found = np.full(len(rows.value), np.nan)
    _, here, there = np.intersect1d(rows.end, denominators.rows.end, return_indices=True)
    found[here] = denominators.rows.value[there]
    return found


def _rises(totals: Series) -> Series:
    end, out_of = totals.rows.end, np.diff(_own(totals).out_of)
    rows = Intervals(end[:-1] + ONE_DAY, end[1:], np.diff(totals.rows.value))
    qualifiers = Qualifiers.none(len(out_of))._replace(out_of=out_of)
    return replace(totals, rows=rows, cumulative=False, qualifiers=qualifiers)
