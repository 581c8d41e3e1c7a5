"""Data as a model sees them: which streams are levels, and which can exceed the population."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bayesepi.observations.observations import (
    Observations,
    all_series,
    as_population,
    baseline,
    raw_intervals,
    refuse_above_population,
    replace_series,
    totals_above_population,
    without_notes,
)
from bayesepi.util.errors import DataError
from bayesepi.util.group_labels import label_of
from bayesepi.util.phrases import amount


def interpret(
    data: Observations,
    *,
    levels: Collection[str],
    totals: Collection[str],
    population: float | None = None,
    unbounded: Collection[str] = (),
    once: Collection[str] = (),
) -> Observations:
    """The data under a model's view of them, in place of the reader's guess.

    `levels` are the streams that are compartments, and `totals` those of them that nothing leaves. `unbounded`
    streams do not count people, and so may exceed the population. `once` names the flows that nobody passes twice,
    whose counts cannot add up to more than the population.
    """
    as_read = all_series(data)
    running = {one.name for one in as_read if one.name in levels and one.name in totals and not one.denominator}
    series = tuple(replace(one, level=one.name in levels, total=one.name in running) for one in as_read)
    result = replace(replace_series(data, series), population=as_population(population) or data.population)
    result = without_notes(result, lambda note: _takes_for_counts(note, levels, unbounded))
    for one in series:
        if one.rate_population not in (None, result.population) and not label_of(one.name):
            raise DataError(
                f"{one.name} was a rate, and became counts in a population of {amount(one.rate_population or 0)}. "
                f"To use a population of {amount(result.population or 0)}, give that to `be.read`."
            )
    refuse_above_population(result, unbounded)
    for stream, problem in totals_above_population(result).items():
        counts = raw_intervals(result, stream).value
        # Noisy counts of an outbreak that reached nearly everyone, and so has died down, can add up to a little more.
        has_died_down = len(counts) > 0 and counts[-min(7, 1 + len(counts) // 10) :].mean() <= counts.max() / 4
        noise = has_died_down * min(3 * np.sqrt(np.sum(np.abs(counts) + 0.1 * counts**2)), counts.sum() / 4)
        beyond = baseline(result, stream) + counts.sum() - (result.population or 0)
        if stream in once and stream not in unbounded and beyond > noise:
            raise DataError(problem)
    return result


def _takes_for_counts(note: str, levels: Collection[str], unbounded: Collection[str]) -> bool:
    """Whether a note of the reader rests on its guess that a stream counts people over a period."""
    periods = (f"{name}: {opening}" for name in levels for opening in ("each count is", "the dates are"))
    fractions = (f"{name} has values that are not whole" for name in unbounded)
    return note.startswith((*periods, *fractions)) and "that starts on" not in note
