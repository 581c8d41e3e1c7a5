"""What might be done: dated windows that set or scale a model's parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesepi.forecasting.levers import Levers
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.priors import Prior
from bayesepi.model.values import Value, check_moment, check_value, require_positive, resolve
from bayesepi.problem.problem import Problem
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import DateLike
from bayesepi.util.errors import ModelError, whole_number


@dataclass(frozen=True)
class Window:
    start: str | int | None
    end: str | int | None
    days: int | None
    set: dict[str, Value]
    scale: dict[str, Value]


class Scenario:
    """A change to a model's rates during a window of a forecast or simulation, such as a lockdown.

    After the window, the rates are what they would have been without it. `then` chains several windows. See
    docs/forecasts.md.

    Parameters
    ----------
    name
        The label in tables and figures, which is kept as the attribute `name`.
    start, end
        The window's first and last date, both included. By default it starts with the forecast, or where the window
        before it in a chain ends, and runs until the next one starts. Whole numbers are times in days since the origin.
    days
        The window's length, in place of `end`.
    set
        New values by parameter or derived quantity. Each is a number, or a prior where the effect is uncertain.
        `doses` is the people a day who become immune, in a model that has no parameter of that name.
    scale
        Factors, as numbers or priors, by parameter, derived quantity or flow. The name `transmission` stands for every
        flow that contact with the infected drives. In a stratified model a name may have a group's label, as in
        `transmission[65+]`, and `contacts[school]` stands for one setting's contacts.

    Examples
    --------
    >>> lockdown = be.Scenario("lockdown", start=10, days=14, scale={"transmission": 0})
    >>> run = be.simulate("sir", population=1000, days=30, initial={"I": 10}, scenario=lockdown)
    >>> int((run["cases"].iloc[1:] == 0).sum())  # the days without a new case
    14
    """

    def __init__(
        self,
        name: str = "scenario",
        start: DateLike | int | None = None,
        end: DateLike | int | None = None,
        *,
        days: int | None = None,
        set: Mapping[str, Value] | None = None,
        scale: Mapping[str, Value] | None = None,
    ) -> None:
        self.name = str(name)
        place = f"Scenario {self.name!r}"
        if end is not None and days is not None:
            raise ModelError(f"{place} has both `end` and `days`. Give one of them.")
        first, last = (None if moment is None else check_moment(moment, place) for moment in (start, end))
        if first is not None and type(first) is type(last) and last < first:  # type: ignore[operator]
            raise ModelError(f"{place} ends on {last}, before it starts on {first}. Swap the two.")
        length = None if days is None else whole_number(days, f"{place}: days")
        window = Window(first, last, length, _changes(set, f"{place}: set"), _changes(scale, f"{place}: scale"))
        for lever, factor in window.scale.items():
            require_positive([factor], f"{place}: scale {lever}", or_zero=True)
        self._windows: tuple[Window, ...] = (window,)

    def then(self, following: "Scenario", name: str | None = None) -> "Scenario":
        """Chain another scenario after this one.

        A window with no end stops where the next one starts, and a window with no start begins where the one before it
        ends.

        Parameters
        ----------
        following
            The scenario that comes next.
        name
            The label of the chain. By default it joins the two names.

        Returns
        -------
        Scenario
            A new scenario with the windows of both.

        Examples
        --------
        >>> lockdown = be.Scenario("lockdown", start="2020-09-29", days=14, scale={"transmission": 0})
        >>> lockdown.then(be.Scenario("relaxation", scale={"transmission": 0.8})).name
        'lockdown, then relaxation'
        """
        if not isinstance(following, Scenario):
            raise ModelError(f"`then` takes a Scenario, not {following!r}.")
        chain = Scenario(f"{self.name}, then {following.name}" if name is None else name)
        chain._windows = self._windows + following._windows
        return chain

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and (self.name, self._windows) == (other.name, other._windows)

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"Scenario {self.name!r}: " + "; then ".join(map(_describe, self._windows))


def _changes(given: object, place: str) -> dict[str, Value]:
    if not isinstance(given, Mapping | None):
        raise ModelError(f"{place} must map names to values, such as {{'beta': 0.5}}, not be {given!r}.")
    return {name: check_value(value, f"{place} {name}") for name, value in (given or {}).items()}


def _describe(window: Window) -> str:
    changes = [f"{name} = {value}" for name, value in window.set.items()]
    changes += [f"{name} × {factor}" for name, factor in window.scale.items()]
    timing = (("from {}", window.start), ("to {}", window.end), ("for {} days", window.days))
    return " ".join([", ".join(changes) or "no change", *(t.format(when) for t, when in timing if when is not None)])


def _times(scenario: Scenario, problem: Problem, first_day: int) -> list[tuple[int, int | None]]:
    """When each window opens and closes, in days since the forecast began."""
    place = f"Scenario {scenario.name!r}"
    times: list[tuple[int, int | None]] = []
    for window in scenario._windows:
        opens = times[-1][1] if times else 0
        if window.start is not None:
            opens = problem.timeline.opening_time(window.start, place) - first_day
        if opens is None:
            raise ModelError(f"{place}: one window has no end and the next no start. Give `end`, `days` or `start`.")
        if opens < 0:
            begins = str(problem.dates([first_day + 1])[0])[:10]
            raise ModelError(
                f"{place} starts on {window.start}, before the forecast does on {begins}. "
                "Start it later, or cut the data with `until` to ask what would have happened."
            )
        closes = None if window.days is None else opens + window.days
        if window.end is not None:
            closes = problem.timeline.opening_time(window.end, place) - first_day + isinstance(window.end, str)
        if (closes is not None and closes <= opens) or (times and opens < times[-1][0]):
            raise ModelError(f"{place}: its dates are out of order. Each window must end, and follow, after it starts.")
        if times and times[-1][1] is None:
            times[-1] = (times[-1][0], opens)
        times.append((opens, closes))
    return times


def apply_scenario(
    scenario: Scenario, problem: Problem, first_day: int, params: FloatArray, rng: np.random.Generator
) -> tuple[CompartmentalModel, FloatArray, list[str]]:
    """The model with the scenario's levers, its parameters by draw, day and parameter, and notes."""
    if not isinstance(scenario, Scenario):
        raise ModelError(f"`scenario` must be a Scenario, such as Scenario(scale={{'beta': 0.5}}), not {scenario!r}.")
    spelled = problem.model.respelled
    windows = [
        replace(one, set=spelled(one.set, "set"), scale=spelled(one.scale, "scale")) for one in scenario._windows
    ]
    named = list(dict.fromkeys(name for window in windows for name in (*window.set, *window.scale)))
    levers, notes = Levers(problem, named, params, scenario.name), []
    for window, (opens, closes) in zip(windows, _times(scenario, problem, first_day), strict=True):
        if opens >= params.shape[1]:
            notes.append(f"Scenario {scenario.name!r}: a window starts after the forecast ends, and has no effect.")
        for is_factor, changes in ((False, window.set), (True, window.scale)):
            for name, stated in changes.items():
                number = resolve(stated)
                value = number.draw(rng, len(params))[:, None] if isinstance(number, Prior) else np.float64(number)
                levers.pull(name, value, is_factor, slice(opens, closes))
    return levers.model, levers.params, notes
