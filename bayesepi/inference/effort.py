"""How hard to try: the first run's settings, and the next ones after a run that fails its checks."""

from dataclasses import dataclass, replace

from bayesepi.inference.diagnosis import LEAST_ESS, LEAST_TUNE, MOST_DIVERGING, Diagnosis
from bayesepi.inference.geometry import Geometry
from bayesepi.inference.nuts import Effort

DRAWS, PILOT_DRAWS, MOST_DRAWS = 1000, 400, 32_000  # a chain
ACCEPTANCE_LADDER = (0.95, 0.99, 0.998, 0.9995)
MOST_ROUNDS = 8
# All rounds together, in operations: a minute or so on two cores. Work is counted, not timed, so a seed repeats.
BUDGET = 5e11


@dataclass(frozen=True)
class Request:
    """What the user set. It holds in every round."""

    chains: int = 4
    draws: int | None = None
    tune: int | None = None
    target_accept: float | None = None

    def applied_to(self, effort: Effort) -> Effort:
        return replace(effort, **{name: value for name, value in vars(self).items() if value is not None})


def first_effort(request: Request, geometry: Geometry) -> Effort:
    """Where the posterior is far from normal, the first run is short: its use is to learn the shape."""
    draws = DRAWS if geometry.misfit < 2 else PILOT_DRAWS
    # A walk's tails are harder than the probes show, and a smaller step costs less than a second run.
    accept = 0.85 if geometry.misfit < 1 and geometry.name != "steered" else 0.93
    return request.applied_to(Effort(draws * max(4 // request.chains, 1), 250, request.chains, accept, depth=7))


def work(geometry: Geometry) -> float:
    """Roughly the operations in one gradient."""
    density, problem = geometry.density, geometry.density.problem
    solving = 40 * problem.days * density.steps * (len(problem.model.flows) + 2)
    delays = sum(4 * problem.days * len(term.delay) for term in problem.terms)
    return 8000 + solving + delays + 80 * density.observations + 20 * len(density.program.operations) + density.size**2


def did_warp_harm(before: Diagnosis, cost: float, after: Diagnosis) -> bool:
    """A warp can bend a ridge that was straight. Then a longer run without it is the better way, if affordable."""
    is_promising = before.ess >= LEAST_ESS / 10 and cost * 2.5 * LEAST_ESS / before.ess < BUDGET / 3
    return is_promising and after.diverging_share > 3 * max(before.diverging_share, MOST_DIVERGING)


def next_effort(request: Request, diagnosis: Diagnosis, rounds: int, cost: float, spent: float) -> Effort | None:
    """None where this run will do, or no other within the request and the budget could do better."""
    effort, share = diagnosis.effort, diagnosis.diverging_share
    # While trying again is cheap, even one divergence is worth being rid of.
    diverged = share >= MOST_DIVERGING or (share > 0 and spent < BUDGET / 25 and rounds <= 3)
    is_mixed = diagnosis.is_mixed
    if request.draws and request.draws * request.chains < 4 * LEAST_ESS:
        is_mixed = diagnosis.ess > request.draws * request.chains / 5
    if (is_mixed and not diverged) or effort.tune < LEAST_TUNE or rounds >= (4 if request.draws else MOST_ROUNDS):
        return None
    rungs = [rung for rung in ACCEPTANCE_LADDER if rung > effort.target_accept] or [effort.target_accept]
    accept = effort.target_accept
    if diverged or rounds == 1:
        accept = rungs[min(int(share > 0.005), len(rungs) - 1)]
    # What was learned of the shape often cures slow mixing, so the second run is no longer than usual.
    wanted = effort.draws * (1.8 if is_mixed else 2.5) * LEAST_ESS / max(diagnosis.ess, 1) if rounds > 1 else 0
    draws = max(wanted, 1.5 * effort.draws if rounds > 1 and not is_mixed else 0, DRAWS * max(4 // effort.chains, 1))
    draws = min(draws, 4 * max(effort.draws, DRAWS), MOST_DRAWS)
    harder = request.applied_to(replace(effort, tune=500, target_accept=accept, depth=10 if rounds > 1 else 8))
    # The step shrinks with about the cube root of the chance of rejection.
    each = cost / (effort.draws + effort.tune) * ((1 - effort.target_accept) / (1 - harder.target_accept)) ** (1 / 3)
    affordable = (BUDGET - spent) / each - harder.tune
    if rounds > 1 and affordable < effort.draws:
        return None
    return replace(harder, draws=request.draws or int(max(min(draws, affordable), DRAWS) // 100 * 100))
