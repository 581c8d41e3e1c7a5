"""What each entry in the table of defaults means. The values stand in `api/defaults.py`.

An entry that is None leaves that part out of the statistical model. Priors are text, as users write them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args, get_type_hints


@dataclass(frozen=True)
class WalkDefaults:
    """Priors for the sd of a random walk's step, if that were a week long."""

    transmission_sd: str
    parameter_sd: str  # of any other parameter
    reporting_sd: str  # of a reported fraction, or of a noise scale
    # Whether the parameters' sds take their priors' medians once transmission's sd and every noise scale are numbers.
    fixed_with_noise: bool
    transmission_degrees: float | None  # of freedom, where transmission's steps are Student t and not normal


@dataclass(frozen=True)
class WeekdayDefaults:
    sd: float  # of each effect, on the log scale
    least_days: int  # the span of mostly daily counts from which a stream has the effects
    # Whether that is decided day by day as the data arrive, for every count; or once, for the counts of flows alone.
    sequential: bool
    drift: float  # a day's variance of each effect, as a share of the stream's dispersion


@dataclass(frozen=True)
class EarlierEvents:
    """Priors for the events before the origin, whose delayed reports reach the data."""

    share: str  # their rate at the origin, as a share of the first day's
    growth: str  # a day


@dataclass(frozen=True)
class Outliers:
    """A count comes from a wider negative binomial distribution, now and then."""

    probability: float | str  # the filter takes a number; NUTS learns it from a prior, where it learns the dispersion
    dispersion: float  # added to the stream's own


@dataclass(frozen=True)
class SlowNoise:
    """First-order autoregressive noise in the log of a count's mean, where its dispersion is learned.

    The filter holds it as a state, with the prior `sd`. NUTS takes the innovations form, with the prior `gain`.
    """

    sd: str | None
    autocorrelation: float  # from one day to the next
    gain: str | None  # the share of a day's miss that is taken to be slow noise


@dataclass(frozen=True)
class LaterStream:
    """A count that follows another, as deaths follow cases, is attenuated and then delayed."""

    mean_delay: str | float  # days
    stages: int  # of the delay's Erlang distribution
    attenuation: str | float  # m: the count follows events**(1 - m) * (their running average)**m
    memory_days: float  # of that average
    # The prior of the stages' outflows at the origin, as a share of the first days' events. With None, they
    # follow the model's steady growth, which only the filter can do.
    earlier_share: str | None


@dataclass(frozen=True)
class DampedTrend:
    """How drifting quantities go on in a forecast, in place of the plain continuation of their walks."""

    half_life: float  # days, of an observation's weight in the noise scales and drift sds that a forecast uses
    damping: float  # the share of log Rt that is lost each day
    full_damping_drift: float  # a daily sd below which damping fades, because transmission has been steady
    drift_multiple: float  # transmission's future sd over its learned one
    largest_drift: float | None  # a limit on that future sd, a day
    degrees_of_freedom: float  # of the steps' Student t distribution
    largest_move: float  # of any log rate
    highest_rt: float
    # Of a state that the filter draws on a log or logit scale. After a run of zeros a log size is very uncertain, but
    # only downwards, and a Gaussian with its variance would give absurdly large draws.
    largest_state_sd: float
    # For a seasonal disease; `problem/processes/damped_trend.py` has the equations.
    past_growth: float = 0.0  # the share of the past seasons' growth that is expected again, until the data show it
    past_level: float = 0.0  # the fall in the growth rate, a day, for each unit of log incidence above theirs
    slowing: float = 0.0  # the same for each multiple of the last year's mean incidence, above that mean
    # For one of several regions: the same as `damping` and `past_level`, towards what the regions have in common.
    regional_damping: float = 0.1
    regional_level: float = 0.0


@dataclass(frozen=True)
class Revisions:
    """A forecast allows for the newest weekly counts being too low, where their completeness is not stated.

    The log of the share that has been reported is -`shortfall` on the last day, and fades exponentially before it.
    """

    shortfall: str
    days: float  # over which it falls by a factor of e


@dataclass(frozen=True)
class EndemicStart:
    """A forecast from a few weekly counts expects that the disease was already going round, with Rt near 1.

    The model's own prior for the first Rt keeps the rest of the probability, and takes over once the counts show it.
    """

    sd: float  # of log Rt at the origin
    probability: float
    longest_days: int  # of a series whose start still matters to its forecast


@dataclass(frozen=True)
class Pooling:
    """A pooled value is Student t around the common one, on the scale of its link. Its scale is the spread."""

    degrees_of_freedom: float
    spread_share: float  # the median of the spread's log-normal prior, over the sd of the common value's prior
    spread_sigma: float  # of that prior


@dataclass(frozen=True)
class Defaults:
    """What an engine assumes where the user says nothing. A problem carries its own, and is saved with them."""

    transmission_drifts: bool  # whether transmission and the model's `drift` list become random walks
    walks: WalkDefaults
    weekday: WeekdayDefaults
    fraction: str  # the prior of a reported fraction that varies and has none of its own
    scaling: str  # the prior of a proportion's odds, over the daily events per person
    least_dispersion: float  # of a count, the Poisson's included
    noise_by_length: bool  # whether days have independent noise, so that a count of more days is relatively less noisy
    steady_start: bool  # whether the infected share one unknown initial size, in the proportions of steady growth
    earlier_events: EarlierEvents | None  # None: they follow the model's steady growth at the origin
    outliers: Outliers | None
    slow_noise: SlowNoise | None
    later_stream: LaterStream | None
    trend: DampedTrend | None
    revisions: Revisions | None = None
    endemic_start: EndemicStart | None = None
    pooling: Pooling | None = None
    stochastic: bool = False  # whether whole people move at random, in place of the ODE


@dataclass(frozen=True)
class LongSeries:
    """How `auto=True` treats a long series."""

    steady_days: int  # past this span transmission drifts, since behaviour and policy seldom hold still for longer
    most_steps: int  # of that walk
    long_days: int  # past this span, only the last `recent_days` are fitted
    recent_days: int
    few_events: int  # with fewer in those days the outbreak is over, and the whole series is fitted after all,
    longest_days: int  # unless it is longer than this, beyond which a walk may not converge
    drifting: Defaults  # in place of the engine's own, wherever transmission drifts


def defaults_from_dict(saved: Mapping[str, Any]) -> Defaults:
    """The inverse of `dataclasses.asdict`."""
    groups = {name: (get_args(hint) or [hint])[0] for name, hint in get_type_hints(Defaults).items()}
    return Defaults(**{name: groups[name](**one) if isinstance(one, Mapping) else one for name, one in saved.items()})
