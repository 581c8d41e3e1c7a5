"""The retry policy: the sampler settings of the first round, and of the next after one that fails its diagnostics.

A round is one run of all the chains. The numbers here are heuristics: they decide how long a fit takes and when it
gives up, and the diagnostics decide whether it has converged.
"""

from dataclasses import dataclass, replace

from bayesepi.core.convergence import MIN_ESS
from bayesepi.core.sampling import ChainOptions
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.sampling.diagnostics import MAX_DIVERGING, MIN_TUNE, Diagnosis
from bayesepi.inference.sampling.nuts import SamplerSettings
from bayesepi.inference.sampling.parameterization import Parameterization
from bayesepi.parallel.cores import available_cores
from bayesepi.util.errors import BayesEpiError, finite_number

DRAWS, PILOT_DRAWS, MAX_DRAWS = 1000, 400, 32_000  # for each of four chains
TARGET_ACCEPTS = (0.95, 0.99, 0.998, 0.9995)  # tried in turn against divergences
MAX_ROUNDS = 8
# Arithmetic operations in all rounds together: a minute or so on two cores. The cost is counted and not timed, so that
# a seed gives the same result on a busy machine.
BUDGET = 5e11
CALLBACK_COST = 3e5  # of a part of the density that runs in Python


@dataclass(frozen=True)
class NutsOptions(ChainOptions):
    """`be.fit` describes each. What the user set holds in every round, and None is left to the retry policy."""

    target_accept: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.target_accept is not None:
            if not 0 < (accept := finite_number(self.target_accept, "target_accept")) < 1:
                raise BayesEpiError(
                    f"target_accept must lie between 0 and 1, such as 0.95, not {self.target_accept!r}."
                )
            object.__setattr__(self, "target_accept", accept)

    @property
    def threads(self) -> int:
        """Chains differ in length. Unless `cores` is set, two share each core, so that none stands idle at the end."""
        return self.cores or 2 * available_cores()

    def applied_to(self, settings: SamplerSettings) -> SamplerSettings:
        """The settings, with whatever the user set in place of the policy's choice."""
        stated = {name: getattr(self, name) for name in ("draws", "tune", "chains", "target_accept")}
        return replace(settings, **{name: value for name, value in stated.items() if value is not None})


def first_settings(options: NutsOptions, parameterization: Parameterization) -> SamplerSettings:
    """Where the posterior is far from normal, the first round is a short pilot, from which to learn a transport map."""
    draws = DRAWS if parameterization.non_normality < 2 else PILOT_DRAWS
    # A walk's tails are harder than the probe points show, and a smaller leapfrog step costs less than a second round.
    accept = 0.85 if parameterization.non_normality < 1 and parameterization.name != "steered" else 0.93
    # Whitening has done most of the tuning's work already, and a near-normal posterior needs no deep trees.
    settings = SamplerSettings(per_chain(draws, options.chains), 250, options.chains, accept, depth=7)
    if parameterization.density.problem.has_student_steps:
        # Student t steps let transmission dip to near 0 in a decline, where the data set a steep limit to the rates.
        settings = replace(settings, draws=per_chain(DRAWS, options.chains), tune=150, target_accept=0.965)
    return options.applied_to(settings)


def per_chain(draws: int, chains: int) -> int:
    """One or two chains make as many draws in all as four would."""
    return draws * max(4 // chains, 1)


def gradient_cost(density: LogPosterior) -> float:
    """Roughly the operations in one gradient: an overhead, the ODE, the delays, the likelihood, the tape, whitening."""
    problem = density.problem
    solving = 40 * problem.days * density.steps * (len(problem.model.flows) + 2 + len(problem.model.shares) ** 2 // 20)
    delays = sum(4 * problem.days * len(obs.delay) for obs in problem.observation_models)
    learned = sum(60 * problem.days * len(obs.learned) for obs in problem.observation_models)
    programs = [density.program, *((density.extension.before, density.extension.after) if density.extension else ())]
    tapes = sum(CALLBACK_COST if one.callback else 20 * len(one.operations) for one in programs if one)
    return 8000 + solving + delays + learned + 80 * density.observations + tapes + density.size**2


def should_drop_transport_map(before: Diagnosis, cost: float, after: Diagnosis) -> bool:
    """Whether the map tripled the share of divergences, and a longer run without it is affordable.

    A map can bend a ridge that was straight. `before` and `cost` are of the round without it.
    """
    is_affordable = before.ess >= MIN_ESS / 10 and cost * 2.5 * MIN_ESS / before.ess < BUDGET / 3
    return is_affordable and after.diverging_share > 3 * max(before.diverging_share, MAX_DIVERGING)


def next_settings(
    options: NutsOptions, diagnosis: Diagnosis, rounds: int, cost: float, spent: float, is_heavy_tailed: bool = False
) -> SamplerSettings | None:
    """The next round's settings, or None if the last will do or the options and the budget allow no better one.

    `diagnosis` and `cost` are of the last round, and `spent` is the cost of all `rounds` so far. `is_heavy_tailed`
    says that the posterior has tails in which a few divergences are to be expected.
    """
    last, share = diagnosis.settings, diagnosis.diverging_share
    # While trying again is cheap, even one divergence is worth being rid of.
    diverged = share >= MAX_DIVERGING or (share > 0 and spent < BUDGET / 25 and rounds <= 3 and not is_heavy_tailed)
    is_mixed = diagnosis.is_mixed
    if options.draws and options.draws * options.chains < 4 * MIN_ESS:
        # So few draws could hardly reach `MIN_ESS`, so they are judged by their efficiency.
        is_mixed = diagnosis.ess > options.draws * options.chains / 5
    if (is_mixed and not diverged) or last.tune < MIN_TUNE or rounds >= (4 if options.draws else MAX_ROUNDS):
        return None

    higher = [target for target in TARGET_ACCEPTS if target > last.target_accept] or [last.target_accept]
    accept = last.target_accept
    if diverged or accept < TARGET_ACCEPTS[0]:
        accept = higher[min(int(share > 0.005), len(higher) - 1)]  # many divergences skip one target
    # The transport map often cures slow mixing, so the second round is no longer than usual. Later rounds aim at about
    # twice `MIN_ESS`, because the ESS is itself a noisy estimate.
    wanted = last.draws * (1.8 if is_mixed else 2.5) * MIN_ESS / max(diagnosis.ess, 1) if rounds > 1 else 0
    draws = max(wanted, 1.5 * last.draws if rounds > 1 and not is_mixed else 0, per_chain(DRAWS, last.chains))
    draws = min(draws, 4 * max(last.draws, DRAWS), MAX_DRAWS)
    settings = options.applied_to(replace(last, tune=500, target_accept=accept, depth=10 if rounds > 1 else 8))

    # The leapfrog step shrinks with about the cube root of the chance of rejection, and a draw costs that much more.
    slowdown = ((1 - last.target_accept) / (1 - settings.target_accept)) ** (1 / 3)
    cost_per_draw = cost / (last.draws + last.tune) * slowdown
    affordable = (BUDGET - spent) / cost_per_draw - settings.tune
    if rounds > 1 and affordable < last.draws:
        return None
    return replace(settings, draws=options.draws or int(max(min(draws, affordable), DRAWS) // 100 * 100))
