"""The one table of defaults, for Python, the command line and study files.

`model/defaults.py` says what each entry means, and docs/methods.md gives the equations. The default prior of a noise
scale stands with its family, in `problem/likelihoods/`. The command line reads this file, so it imports nothing heavy.
"""

from dataclasses import replace
from typing import Final

from bayesepi.model.defaults import (
    DampedTrend,
    Defaults,
    EarlierEvents,
    EndemicStart,
    LaterStream,
    LongSeries,
    Outliers,
    Pooling,
    Revisions,
    SlowNoise,
    WalkDefaults,
    WeekdayDefaults,
)

AS_WRITTEN = Defaults(
    transmission_drifts=False,
    walks=WalkDefaults(
        transmission_sd="HalfNormal(sigma=0.2)",
        parameter_sd="HalfNormal(sigma=0.2)",
        reporting_sd="HalfNormal(sigma=0.2)",
        fixed_with_noise=False,
        transmission_degrees=None,
    ),
    weekday=WeekdayDefaults(sd=0.5, least_days=28, sequential=False, drift=0.0),
    fraction="Beta(alpha=2, beta=2)",
    # It is the days between one person's other illnesses of the kind that is tested: about a year, and 100 to 1,600.
    scaling="LogNormal(mu=6, sigma=0.7)",
    least_dispersion=0.0,
    noise_by_length=True,
    steady_start=False,
    earlier_events=EarlierEvents(share="Uniform(lower=0, upper=2)", growth="Normal(mu=0, sigma=0.15)"),
    outliers=None,
    slow_noise=None,
    later_stream=None,
    trend=None,
    pooling=Pooling(degrees_of_freedom=4.0, spread_share=0.4, spread_sigma=0.9),
)

# Every event of a stochastic model is in its path, so that the final size counts it.
STOCHASTIC = replace(AS_WRITTEN, stochastic=True, earlier_events=None)

# What the filter and `auto=True` share. docs/scores.md says how the numbers from here on were chosen.
DRIFT = replace(
    AS_WRITTEN.walks, transmission_sd="LogNormal(mu=-2.1, sigma=0.8)", parameter_sd="LogNormal(mu=-2.3, sigma=0.6)"
)
OUTLIERS = Outliers(probability=0.05, dispersion=0.5)
SLOW_NOISE = SlowNoise(sd="LogNormal(mu=-3, sigma=1)", autocorrelation=0.7, gain=None)
LATER_STREAM = LaterStream(
    mean_delay="LogNormal(mu=2.1, sigma=0.7)",
    stages=2,
    attenuation="Beta(alpha=10, beta=30)",
    memory_days=120.0,
    earlier_share=None,
)
TREND = DampedTrend(
    half_life=90.0,
    damping=0.08,
    full_damping_drift=0.06,
    drift_multiple=1.6,
    largest_drift=None,
    degrees_of_freedom=5.0,
    largest_move=3.0,
    highest_rt=100.0,
    largest_state_sd=1.5,
)

FILTERED = replace(
    AS_WRITTEN,
    transmission_drifts=True,
    walks=replace(DRIFT, fixed_with_noise=True),
    weekday=replace(AS_WRITTEN.weekday, sd=0.35, sequential=True, drift=0.01),
    least_dispersion=1e-8,
    noise_by_length=False,
    earlier_events=None,
    outliers=OUTLIERS,
    slow_noise=SLOW_NOISE,
    later_stream=LATER_STREAM,
    trend=TREND,
)

# What the filter assumes for a model that is marked `seasonal`.
SEASONAL = replace(
    FILTERED,
    trend=replace(
        TREND,
        damping=0.1,
        full_damping_drift=0.008,
        drift_multiple=0.9,
        past_growth=0.5,
        past_level=0.0014,
        slowing=0.002,
        regional_level=0.001,
    ),
    revisions=Revisions(shortfall="HalfNormal(sigma=0.15)", days=7.0),
    endemic_start=EndemicStart(sd=0.15, probability=0.995, longest_days=84),
)

# What NUTS fits with `auto=True`, as the commands run it, wherever transmission drifts.
DRIFTING = replace(
    AS_WRITTEN,
    walks=replace(DRIFT, transmission_degrees=8.0),
    steady_start=True,
    outliers=replace(OUTLIERS, probability="LogitNormal(mu=-3.5, sigma=1)"),
    slow_noise=replace(SLOW_NOISE, sd=None, gain="LogitNormal(mu=-1.5, sigma=1)"),
    later_stream=replace(LATER_STREAM, attenuation=0.0, earlier_share="LogNormal(mu=0, sigma=1)"),
    trend=replace(TREND, drift_multiple=2.7, largest_drift=0.17),
)

# The statistical model of each engine. Simulation and `be.build` share that of NUTS.
DEFAULTS = {"nuts": AS_WRITTEN, "least_squares": AS_WRITTEN, "filter": FILTERED, "particles": STOCHASTIC}

DEFAULT_MODEL = "seird"  # of the filter, and of the commands
HORIZON_DAYS = 28  # of forecasts, reports and backtests
STUDY_ENGINE: Final = "nuts"
BACKTEST_ENGINE: Final = "filter"
# A single fit by NUTS draws a new seed, and keeps it in the result. Whatever else takes a seed starts from this one.
SEED = 0

# What NUTS assumes with `auto=True`, as the commands run it. Without that, a model is fitted as written.
LONG_SERIES = LongSeries(
    steady_days=42, most_steps=60, long_days=274, recent_days=182, few_events=50, longest_days=1100, drifting=DRIFTING
)
# The same for a stochastic fit. Its outbreaks are too small to show outliers, slow noise or a delay.
LONG_STOCHASTIC_SERIES = replace(LONG_SERIES, drifting=replace(STOCHASTIC, walks=DRIFT, steady_start=True))
