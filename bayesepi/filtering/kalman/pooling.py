"""Several regions' filters, whose transmission takes common steps beside its own.

Each region's own steps have an sd that is learned on a grid, with a prior that is centred on the other regions'. A
region may also move *apart*, without the common steps, and then has the filter that it would have by itself. Each
choice is weighed by the region's likelihood, with the common steps as the other regions show them, as in expectation
propagation (Minka 2001). Each component of the mixture then gets one draw of the common steps, the same in all.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from scipy.special import logsumexp, softmax

from bayesepi.filtering.kalman import settings
from bayesepi.filtering.kalman.common_course import mean_over_regions, with_common_course
from bayesepi.filtering.kalman.common_drift import CommonWalk, Quadratic, expansion, fit_common_walk, maximized, total
from bayesepi.filtering.kalman.common_start import LEAST_REGIONS, common_starts
from bayesepi.filtering.kalman.components import Component, Start
from bayesepi.filtering.kalman.gaussian_mixture import MixtureBuilder
from bayesepi.filtering.kalman.initial_state import InitialState
from bayesepi.filtering.kalman.state_vector import StateVector
from bayesepi.forecasting.continuation import log_infected
from bayesepi.model.priors import Prior, parse_prior
from bayesepi.model.reproduction import RT_RANGE, reproduction_number
from bayesepi.util.arrays import BoolArray, FloatArray
from bayesepi.util.dates import DAY
from bayesepi.util.errors import ModelError
from bayesepi.util.words import chance, joined

Outcome = TypeVar("Outcome")
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

WEEK = 7
USUAL_PERIODS, MOST_PERIODS = 120, 400  # a period is a day to a week long, unless that would make more than the most
# The sds that are tried for a region's own steps, as multiples of the median of the sds that the regions show alone.
OWN_SDS = 2.0 ** np.arange(-4, 2)
LINEARIZATIONS, WEIGHINGS = 2, 3  # of the grid, and of its choices for each of those
LARGEST_PRECISION = 1e12  # beyond which a filter has broken down
LEAST_WEIGHT = 1e-6  # of a region in the common course, so that there is one even if all move apart


class RegionalFilter:
    """One region's filter on the common calendar. `weights` are the posterior of `OWN_SDS` and of moving apart."""

    def __init__(self, builder: MixtureBuilder, first_day: int, periods: np.ndarray) -> None:
        self.builder, self.first_day = builder, first_day
        self.periods = periods[first_day : first_day + builder.states.problem.days + 1]
        self.alone = builder.components(settings.COMPONENTS)
        self.weights = np.append(np.full(len(OWN_SDS), 1 / len(OWN_SDS)), 0)
        builder.ekf.set_initial_state(builder.central)
        self.log_likelihood_apart = float(builder.ekf.run(builder.mode).sum()) + builder.log_factor_of_start
        self.own_start = builder.start()
        self.central, self.together = builder.central, self.alone

    def start_from(self, start: Start) -> None:
        """Take this for its first Rt, wherever it shares the common steps."""
        self.central = self.builder.starting_from(start)
        initials = (self.builder.starting_from(start, one) for one in self.alone)
        self.together = [
            replace(one, initial=own, recent_initial=own) for one, own in zip(self.alone, initials, strict=True)
        ]

    @property
    def chance_apart(self) -> float:
        return float(self.weights[-1])

    def with_own_sd(self, hyperparameters: Mapping[str, float], daily_sd: float) -> dict[str, float]:
        """An sd that the user has fixed stays as it is."""
        every = {walk.sd.name: walk.every for walk in self.builder.states.walks.values()}
        return {**hyperparameters, **{name: daily_sd * every[name] ** 0.5 for name in self.builder.transmission_sds}}

    def evidence(
        self, initial: InitialState, hyperparameters: Mapping[str, float], steps: FloatArray, shortfall: float = 0.0
    ) -> Quadratic:
        """Its log likelihood as a function of the common steps, near `steps`. A filter that broke down gives none."""
        ekf, first = self.builder.ekf, self.periods[0]
        ekf.set_initial_state(initial)
        terms = ekf.run(hyperparameters, store=True, drift=steps[self.periods], shortfall=shortfall)
        with np.errstate(all="ignore"):
            found = expansion(float(terms.sum()), steps, first, *ekf.drift_sensitivities(self.periods - first))
        is_sound = np.isfinite(found.constant) and found.precision.max() < LARGEST_PRECISION
        return found if is_sound else replace(total([], len(steps)), constant=-1e300)

    def with_sd_alone(self, steps: FloatArray) -> Quadratic:
        return self.evidence(self.central, self.builder.mode, steps)

    def with_typical_sd(self, steps: FloatArray, unit_sd: float) -> Quadratic:
        return self.evidence(self.central, self.with_own_sd(self.builder.mode, unit_sd * self.typical_multiple), steps)

    def linearize(self, unit_sd: float, steps: FloatArray) -> None:
        """Keep its `evidence` near `steps` for each of the own sds."""
        central, mode = self.central, self.builder.mode
        self._grid = [self.evidence(central, self.with_own_sd(mode, unit_sd * one), steps) for one in OWN_SDS]

    def averaged(self) -> Quadratic:
        weighted = (one * weight for one, weight in zip(self._grid, self.weights[:-1], strict=True))
        return total(weighted, len(self._grid[0].linear))

    def log_likelihoods(self, posterior: Quadratic) -> FloatArray:
        """Of each own sd and of moving apart, with the common steps integrated over what the others show of them."""
        others = posterior + self.averaged() * -1.0
        together = ((one + others).log_integral - others.log_integral for one in self._grid)
        return np.array([*together, self.log_likelihood_apart])

    def choices(self) -> tuple[FloatArray, BoolArray]:
        """By component: the log of its multiple in `OWN_SDS`, and whether it shares the common steps."""
        # This order pairs a small sd with a large one, as the design of the components pairs its points.
        half = settings.COMPONENTS // 2
        levels = (np.append(np.arange(half), np.arange(2 * half - 1, half - 1, -1)) + 0.5) / (2 * half)
        edges = np.log(2) * (np.arange(len(OWN_SDS) + 1) - 0.5) + np.log(OWN_SDS[0])
        return np.interp(levels, np.append(0, self.weights[:-1].cumsum()), edges), levels < 1 - self.chance_apart

    @property
    def typical_multiple(self) -> float:
        return float(np.exp(np.average(np.log(OWN_SDS), weights=self.weights[:-1] + 1e-300)))


@dataclass(frozen=True)
class PooledMixtures:
    mixtures: dict[str, xr.Dataset | ModelError]
    common: xr.Dataset  # of the whole: the common drift by component and date, and its sd
    chances_apart: dict[str, float]

    @property
    def notes(self) -> list[str]:
        if not self.chances_apart:
            return ["There is only one region, so nothing is pooled."]
        apart = [name for name, one in self.chances_apart.items() if one > 0.5]
        notes = [f"Transmission in {joined(apart, 12)} seems to take no part in that, and is estimated mostly alone."]
        return ["The regions' transmission takes common steps, beside each one's own.", *notes * bool(apart)]

    def notes_on(self, region: str) -> list[str]:
        if region not in self.chances_apart:
            return []
        return [
            f"It is one of {len(self.chances_apart)} regions that were estimated together. The chance that its "
            f"transmission takes their common steps is {chance(1 - self.chances_apart[region])}."
        ]


def pooled_mixtures(regions: Mapping[str, tuple[StateVector, tuple[str, ...]]], each: Mapper) -> PooledMixtures:
    """From each region's states and hidden compartments. One whose filter breaks down by itself is left out."""
    builders = dict(zip(regions, each(lambda own: _attempt(MixtureBuilder, *own), regions.values()), strict=True))
    failed = {name: one for name, one in builders.items() if isinstance(one, ModelError)}
    usable = {name: one for name, one in builders.items() if name not in failed}
    if len(usable) < 2:
        return PooledMixtures({name: _attempt(one.run) for name, one in usable.items()} | failed, xr.Dataset(), {})
    pooled = PooledFilter(usable, each).run()
    return replace(pooled, mixtures=pooled.mixtures | failed)


def _attempt(function: Callable[..., Outcome], *arguments: Any) -> Outcome | ModelError:
    try:
        return function(*arguments)
    except ModelError as error:
        return error
    except np.linalg.LinAlgError:
        return ModelError("The filter broke down on these data. Check their population, and their largest values.")


class PooledFilter:
    """`each` maps a function over the regions, perhaps in threads."""

    def __init__(self, builders: Mapping[str, MixtureBuilder], each: Mapper) -> None:
        problems = {name: builder.states.problem for name, builder in builders.items()}
        self._each, self.origin = each, min(problem.origin for problem in problems.values() if problem.origin)
        self.firsts = {name: int((problem.origin - self.origin) / DAY) for name, problem in problems.items()}
        self.days = max(self.firsts[name] + problem.days for name, problem in problems.items())
        self.period_days = max(min(-(-self.days // USUAL_PERIODS), WEEK), -(-self.days // MOST_PERIODS))
        self.periods = (np.maximum(np.arange(self.days + 1) - 1, 0) + -self.days % self.period_days) // self.period_days
        self.size = int(self.periods[-1]) + 1
        made = each(lambda name: RegionalFilter(builders[name], self.firsts[name], self.periods), builders)
        self.regions: dict[str, RegionalFilter] = dict(zip(builders, made, strict=True))
        walks = [
            (builder.mode[walk.sd.name], walk.every)
            for builder in builders.values()
            for name, walk in builder.states.walks.items()
            if name in builder.states.transmission
        ]
        self.unit_sd = float(np.median([sd / every**0.5 for sd, every in walks]))
        self.sd_prior: Prior = parse_prior(next(iter(problems.values())).defaults.walks.transmission_sd)

    def _over_regions(self, function: Callable[[RegionalFilter], Outcome]) -> list[Outcome]:
        return list(self._each(function, self.regions.values()))

    def _pool_starts(self) -> None:
        usual = np.median([one.first_day for one in self.regions.values()])
        starts = {
            one: one.own_start for one in self.regions.values() if one.own_start and abs(one.first_day - usual) <= WEEK
        }
        if len(starts) >= LEAST_REGIONS:
            found = common_starts(*zip(*starts.values(), strict=True))
            list(self._each(lambda pair: pair[0].start_from(pair[1]), zip(starts, found, strict=True)))

    def _fit_walk(self, evidence: Iterable[Quadratic]) -> tuple[CommonWalk, Quadratic]:
        together = total(evidence, self.size)
        walk = fit_common_walk(together, self.sd_prior, WEEK, self.period_days)
        return walk, together + walk.prior()

    def _learn(self) -> tuple[CommonWalk, FloatArray]:
        """The common walk's prior and its steps at the constants' medians. It sets each region's `weights`."""
        steps = np.zeros(self.size)
        walk = self._fit_walk(self._over_regions(partial(RegionalFilter.with_sd_alone, steps=steps)))[0]
        # The volatility of so poor an expansion would feed on its errors.
        walk = replace(walk, volatility=np.ones(self.size))
        for _ in range(LINEARIZATIONS):
            steps = self._likeliest_steps(walk, steps)
            self._over_regions(partial(RegionalFilter.linearize, unit_sd=self.unit_sd, steps=steps))
            for _ in range(WEIGHINGS):
                posterior = self._fit_walk(self._over_regions(RegionalFilter.averaged))[1]
                self._weigh(self._over_regions(partial(RegionalFilter.log_likelihoods, posterior=posterior)))
            walk = self._fit_walk(self._over_regions(RegionalFilter.averaged))[0]
        return walk, self._likeliest_steps(walk, steps)

    def _likeliest_steps(self, walk: CommonWalk, start: FloatArray) -> FloatArray:
        sharing = [region for region in self.regions.values() if region.chance_apart < 0.9]
        return self._maximized(
            partial(RegionalFilter.with_typical_sd, unit_sd=self.unit_sd), sharing, walk.prior(), start
        ).mean

    def _maximized(
        self, evidence: Callable[..., Quadratic], regions: Iterable[RegionalFilter], prior: Quadratic, start: FloatArray
    ) -> Quadratic:
        def together(steps: FloatArray) -> Quadratic:
            return total(self._each(partial(evidence, steps=steps), regions), self.size)

        return maximized(together, prior, start, self.period_days)

    def _weigh(self, log_likelihoods: list[FloatArray]) -> None:
        """Set each region's `weights`, with the centre of the own sds summed over the grid."""
        distances = np.subtract.outer(*[np.log(OWN_SDS)] * 2) / settings.OWN_SD_SPREAD
        of_sds = softmax(-2.5 * np.log1p(distances**2 / 4), axis=1)  # Student t with 4 degrees of freedom
        prior = np.column_stack([(1 - settings.CHANCE_APART) * of_sds, np.full(len(OWN_SDS), settings.CHANCE_APART)])
        joint = np.log(prior) + np.array(log_likelihoods)[:, None, :]  # region by centre by choice
        centres = softmax(logsumexp(joint, axis=2).sum(axis=0))
        for region, own in zip(self.regions.values(), joint, strict=True):
            region.weights = centres @ softmax(own, axis=1)

    def _draw_steps(
        self, components: Mapping[RegionalFilter, Component], prior: Quadratic, start: FloatArray, is_recent: bool
    ) -> Quadratic:
        """The posterior of the common steps in one component."""

        def evidence(region: RegionalFilter, steps: FloatArray) -> Quadratic:
            one = components[region]
            hyperparameters, shortfall = (one.recent, one.shortfall) if is_recent else (one.hyperparameters, 0.0)
            return region.evidence(one.recent_initial if is_recent else one.initial, hyperparameters, steps, shortfall)

        return self._maximized(evidence, components, prior, start)

    def run(self) -> PooledMixtures:
        self._pool_starts()
        walk, steps = self._learn()
        regions, standard = list(self.regions.values()), _standard_points(self.size)
        choices = {region: region.choices() for region in regions}
        components: dict[RegionalFilter, list[Component]] = {region: list(region.alone) for region in regions}
        scales, paths = np.median([[one.scale for one in region.alone] for region in regions], axis=0), []
        for at, scale in enumerate(scales):
            sharing = {}
            for region in (one for one in regions if choices[one][1][at]):
                one, sd = region.together[at], region.alone[at].scale * self.unit_sd * np.exp(choices[region][0][at])
                whole_series, lately = (region.with_own_sd(own, sd) for own in (one.hyperparameters, one.recent))
                sharing[region] = replace(one, hyperparameters=whole_series, recent=lately)
            whole = self._draw_steps(sharing, walk.prior(scale), scale * steps, is_recent=False)
            steady = replace(walk, volatility=np.ones(self.size))
            recent = self._draw_steps(sharing, steady.prior(scale), whole.mean, is_recent=True)
            drift, recent_drift = whole.draw(standard[at]), recent.draw(standard[at])
            for region, one in sharing.items():
                components[region][at] = replace(
                    one, drift=drift[region.periods], recent_drift=recent_drift[region.periods]
                )
            paths.append(np.append(0, drift[self.periods[1:]].cumsum()))
        made = self._over_regions(lambda one: self._mixture(one, components[one], choices[one][1], steps))
        mixtures = dict(zip(self.regions, made, strict=True))
        sds, dates = scales * walk.sd, self.origin + np.arange(self.days + 1) * DAY
        common = xr.Dataset({"drift": (("member", "date"), np.array(paths)), "sd": ("member", sds)}, {"date": dates})
        is_shared = {name: choices[region][1] for name, region in self.regions.items()}
        chances = {name: region.chance_apart for name, region in self.regions.items()}
        return PooledMixtures(self._with_common_course(mixtures, sds, is_shared), common, chances)

    def _mixture(
        self, region: RegionalFilter, components: list[Component], is_shared: BoolArray, steps: FloatArray
    ) -> xr.Dataset | ModelError:
        builder = region.builder
        together = region.with_own_sd(builder.mode, self.unit_sd * region.typical_multiple), steps[region.periods]
        settings_by_choice: dict[bool, Any] = {True: (*together, region.central), False: (builder.mode, 0.0)}
        volatility = {choice: builder.volatility(*settings_by_choice[choice]) for choice in set(is_shared.tolist())}
        results = [
            builder.results(one, volatility[choice], alone)
            for one, choice, alone in zip(components, is_shared.tolist(), region.alone, strict=True)
        ]
        found = _attempt(builder.dataset, results, *settings_by_choice[region.chance_apart < 0.5])
        if isinstance(found, ModelError) and is_shared.any():
            # The common steps do not suit it after all, so it moves apart. The caller reads `is_shared` again.
            is_shared[:], region.weights = False, np.eye(len(region.weights))[-1]
            return self._mixture(region, region.alone, is_shared, steps)
        return found

    def _with_common_course(
        self, mixtures: dict[str, xr.Dataset | ModelError], sds: FloatArray, is_shared: Mapping[str, BoolArray]
    ) -> dict[str, xr.Dataset | ModelError]:
        done = {name: mixture for name, mixture in mixtures.items() if isinstance(mixture, xr.Dataset)}
        if not done:
            return mixtures
        weights = {name: max(1 - self.regions[name].chance_apart, LEAST_WEIGHT) for name in done}
        log_rts, growth = {}, {}
        for name, mixture in done.items():
            region = self.regions[name]
            log_rts[name] = np.column_stack([mixture["rt"].to_numpy()[:, :-1, 0], _last_log_rt(region, mixture)])
            growth[name] = np.diff(log_infected(region.builder.states.problem, mixture["path"].to_numpy()))
        log_rt = mean_over_regions(log_rts, self.firsts, weights)
        levels = mean_over_regions(growth, self.firsts, weights).cumsum()
        lasts = {name: self.firsts[name] + len(growth[name]) for name in done}
        return mixtures | {
            name: with_common_course(mixture, log_rt[:, lasts[name] :], levels, sds, is_shared[name])
            for name, mixture in done.items()
        }


def _last_log_rt(region: RegionalFilter, mixture: xr.Dataset) -> FloatArray:
    """By component: log Rt at the mean from which its forecasts start."""
    states = region.builder.states
    constants = {name: np.array([one.initial.constants[name] for one in region.alone]) for name in states.constants({})}
    values = constants | states.inverse_link(mixture["mean"].to_numpy(), -1) | {"t": np.float64(states.problem.days)}
    return np.log(np.clip(reproduction_number(states.problem.model, values), *RT_RANGE))


def _standard_points(size: int) -> FloatArray:
    """Component by period: antithetic standard normal points, uncorrelated between any periods that lie close."""
    half, rng = settings.COMPONENTS // 2, np.random.default_rng(0)
    orthogonal = np.linalg.qr(rng.standard_normal((half, half)))[0] * np.sqrt(half)
    points = orthogonal[:, np.arange(size)[::-1] % half] * rng.choice([-1, 1], size)
    return np.vstack([points, -points])
