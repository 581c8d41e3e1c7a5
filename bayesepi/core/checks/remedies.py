"""What to try after a failed check, as arguments that can be pasted into the call. `cli/terminal.py` spells flags."""

from collections.abc import Sequence

from bayesepi.core.checks.inputs import CheckInputs
from bayesepi.core.checks.susceptibles import REMEDY, share_left
from bayesepi.model.values import Value
from bayesepi.observations.observations import Observations, has_releases
from bayesepi.problem.observation_defaults import follows_another, rate_inputs
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.observation_model.reporting import Reporting
from bayesepi.problem.problem import Problem

WEEK = 7
DEPLETED = 0.5  # the share of the susceptible below which their loss shapes the curve


def _own_prior(problem: Problem, name: str) -> Value | None:
    """What the user gave a parameter in place of the model's default, and a remedy must keep."""
    first = problem.params[name].stated[0]
    return None if first == problem.model.params[name] else first


def _params(problem: Problem, names: Sequence[str], process: str, argument: object) -> str:
    entries = []
    for name in names:
        prior = _own_prior(problem, name)
        entries.append(f"{name!r}: be.{process}({argument}{'' if prior is None else f', prior={prior!r}'})")
    return f"params={{{', '.join(entries)}}}"


def _observe(obs: ObservationModel, setting: str) -> str:
    return f"observe={{{obs.stream!r}: be.Reporting({setting})}}"


def for_misfit(inputs: CheckInputs, obs: ObservationModel, date: str | None = None) -> str:
    """For a curve of the wrong shape. `date` is where its trend seems to change."""
    is_later = follows_another(inputs.problem, obs)
    parts = _for_later_stream(inputs, obs) if is_later else [_for_transmission(inputs, date)]
    if (left := share_left(inputs.problem, inputs.path)) is not None and left < DEPLETED:
        parts.append(f"The model also runs short of susceptibles, with {max(left, 0):.0%} left. {REMEDY}")
    return " ".join(parts)


def _for_later_stream(inputs: CheckInputs, obs: ObservationModel) -> list[str]:
    """Deaths or recoveries part from the cases before them through their own rate, or through a delay."""
    problem, own = inputs.problem, rate_inputs(inputs.problem, obs)
    steady = [name for name in (*problem.model.drift, *sorted(own)) if name in own and not problem.params[name].varies]
    parts = [f"Check any fixed rate of {obs.stream}."]
    if steady and inputs.source == "curve":
        parts.append(f"If {steady[0]} changed, give it be.Periods.")
    elif steady:
        walk = _params(problem, steady[:1], "RandomWalk", 2 * WEEK)
        parts.append(f"If {steady[0]} changed, let it drift with {walk}.")
    if inputs.source != "curve":
        delay = _observe(obs, "delay='Gamma(mu=10, sigma=5)'")
        parts.append(f"If the reports of {obs.stream} come late, state their delay in days, as in {delay}.")
    return parts


def _for_transmission(inputs: CheckInputs, date: str | None) -> str:
    problem, names = inputs.problem, inputs.transmission
    if not names:
        return "Let a rate change, with be.Periods or be.RandomWalk in `params`, and check any that is fixed."
    if inputs.source == "predictions" and not problem.defaults.stochastic:
        return "Check the data for a break in reporting, and any number that is fixed in `params` and `observe`."
    if fixed := [name for name in names if problem.layout[name].is_fixed]:
        return f"{fixed[0]} is fixed. Check its value, or give it a prior in `params`."
    if computed := [name for name in names if problem.params[name].is_computed]:
        if problem.layout[name := computed[0]].level.increments:
            return f"Transmission may change faster than {name} can. Give its walk or spline a smaller `every`."
        another = f" Or give it a change point near {date}." if date else ""
        return f"Transmission may change in further ways. Multiply what {name} has by be.RandomWalk({WEEK}).{another}"
    if walks := [walk for name in names if (walk := problem.layout[name].increments)]:
        every = walks[0].every if walks[0].sd.is_fixed else max(walks[0].every // 2, 1)
        freer = _params(problem, names, "RandomWalk", every)
        return f"Transmission may change faster than its walk allows. Try {freer}, with the size of its steps learned."
    stated = {moment for name in names for moment in problem.params[name].change_points}
    is_dated = date is not None and all(isinstance(moment, str) for moment in stated)
    periods = _params(problem, names, "Periods", sorted({*stated, date}, key=str)) if is_dated else None
    if inputs.source == "curve":
        dated = f"Date the change with {periods}, or let" if periods else "Let"
        return f"Transmission may be changing. {dated} it drift in be.fit with auto=True."
    # `auto` leaves whatever the user has stated as it is.
    is_open = not stated and all(_own_prior(problem, name) is None for name in names)
    return (
        f"Transmission may be changing. Let it drift with {_params(problem, names, 'RandomWalk', WEEK)}"
        + ", as auto=True does for a long series" * is_open
        + f"{f', or date the change with {periods}' if periods else ''}."
    )


def for_step(inputs: CheckInputs, obs: ObservationModel, date: str | None) -> str:
    """For data that lie above or below the model's curve from `date` on, or else throughout. It may be empty."""
    if inputs.source == "curve":
        return ""
    if obs.is_odds:
        changed = _observe(obs, f"scaling=be.Periods([{date!r}])")
        return f"If who is tested changed then, give {changed}." if date else ""
    if date is None:
        share = _observe(obs, "fraction='Beta(2, 2)'")
        return f"If only some are reported, give {share}. Check any fixed value in `params` and `initial`."
    shares = _observe(obs, f"fraction=be.Periods([{date!r}])")
    return f"If reporting changed then, give {shares}."


def for_narrow_noise(obs: ObservationModel) -> str | None:
    """None where the noise is learned already, under its default prior."""
    if obs.scale is None:
        return f"Allow for more noise, with {_observe(obs, f'noise={Reporting.noise!r}')}."
    typical = (obs.value / obs.cells.out_of if obs.likelihood.needs_denominator else abs(obs.value)).mean()
    if obs.scale.stated == (default := obs.likelihood.default_scale(typical),):
        return None
    learned = _observe(obs, f"{obs.likelihood.scale_name}={default!r}")
    return f"Let the size of the noise be learned, with {learned} in place of the stated one."


def cutting_after(data: Observations, date: str) -> str:
    """How to leave out the later dates. With releases, `until` would take the earlier ones back in time too."""
    return f"read the data with end='{date}'" if has_releases(data) else f"fit data.until('{date}')"
