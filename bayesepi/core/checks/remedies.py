"""What to try after a failed check, as arguments that can be pasted into the call. `cli/terminal.py` spells flags."""

from bayesepi.core.checks.inputs import CheckInputs
from bayesepi.core.checks.susceptibles import REMEDY, share_left
from bayesepi.problem.observation_defaults import follows_another, rate_inputs
from bayesepi.problem.observation_model.model import ObservationModel

WEEK = 7
DEPLETED = 0.5  # the share of the susceptible below which their loss shapes the curve


def _params(names: tuple[str, ...], value: str) -> str:
    return "params={" + ", ".join(f"{name!r}: {value}" for name in names) + "}"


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
    steady = [
        name for name in (*problem.model.drift, *sorted(own)) if name in own and not problem.layout[name].increments
    ]
    parts = [f"Check any fixed rate of {obs.stream}."]
    if steady and inputs.source == "curve":
        parts.append(f"If {steady[0]} changed, give it be.Periods.")
    elif steady:
        parts.append(
            f"If {steady[0]} changed, let it drift with {_params((steady[0],), f'be.RandomWalk({2 * WEEK})')}."
        )
    if inputs.source != "curve":
        delay = _observe(obs, "delay='Gamma(mu=10, sigma=5)'")
        parts.append(f"If the reports of {obs.stream} come late, state their delay in days, as in {delay}.")
    return parts


def _for_transmission(inputs: CheckInputs, date: str | None) -> str:
    problem, names = inputs.problem, inputs.transmission
    if not names:
        return "Let a rate change, with be.Periods or be.RandomWalk in `params`, and check any that is fixed."
    if inputs.source == "predictions":
        return "Leave the noise and the drift to be learned, and check any fixed rate in `params` and `observe`."
    if walks := [walk for name in names if (walk := problem.layout[name].increments)]:
        finer = _params(names, f"be.RandomWalk({max(walks[0].every // 2, 1)})")
        return f"Transmission may change faster than its walk allows: try {finer}. Check any fixed rate too."
    stated = {moment for name in names for moment in problem.params[name].change_points}
    dates = sorted(stated | {date}) if date and all(isinstance(moment, str) for moment in stated) else None
    is_inside = date is not None and date > str(problem.dates([1])[0].date())
    periods = _params(names, f"be.Periods({dates})") if dates and is_inside else None
    if inputs.source == "curve":
        dated = f"Date the change with {periods}, or let" if periods else "Let"
        return f"Transmission may be changing. {dated} it drift in be.fit with auto=True."
    return (
        f"Transmission may be changing. Let it drift with {_params(names, f'be.RandomWalk({WEEK})')}, as auto=True "
        f"does for a long series{f', or date the change with {periods}' if periods else ''}."
    )


def for_step(inputs: CheckInputs, obs: ObservationModel, date: str | None) -> str:
    """For data that lie above or below the model's curve from `date` on, or else throughout. It may be empty."""
    if inputs.source == "curve":
        return ""
    if date is None:
        share = _observe(obs, "fraction='Beta(2, 2)'")
        return f"If only some are reported, give {share}. Check any fixed value in `params` and `initial`."
    shares = _observe(obs, f"fraction=be.Periods([{date!r}])")
    return f"If reporting changed then, give {shares}."


def for_narrow_noise(inputs: CheckInputs, obs: ObservationModel) -> str | None:
    """None where the noise is learned already, under its default prior."""
    default = obs.likelihood.default_scale(abs(obs.value).mean())
    if obs.scale is not None and obs.scale.stated == (default,):
        return None
    noise = "negative_binomial" if obs.likelihood.is_count else obs.likelihood.name
    return f"Let the size of the noise be learned: {_observe(obs, f'noise={noise!r}')}."
