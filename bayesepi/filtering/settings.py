"""The filter's constants. docs/rt.md explains them, and docs/scores.md says how they were chosen."""

# Priors of what is learned. A drift is the sd of a week's change on the log scale.
TRANSMISSION_DRIFT = "LogNormal(mu=-2.1, sigma=0.8)"
OTHER_DRIFT = "LogNormal(mu=-2.3, sigma=0.6)"
SLOW_NOISE = "LogNormal(mu=-3, sigma=1)"
LATER_DELAY = "LogNormal(mu=2.1, sigma=0.7)"
MUTING = "Beta(alpha=10, beta=30)"  # a later count follows events**(1 - muting) * usual level**muting
MEMBERS = 16

# Reporting.
DELAY_STAGES = 2
USUAL_DAYS = 120.0  # the memory of the usual level
SLOW_NOISE_KEPT = 0.7  # from one day to the next
WEEKDAY_SD = 0.35
WEEKDAY_DRIFT = 0.01  # a day's variance, as a share of the dispersion
OUTLIER_CHANCE = 0.05
OUTLIER_DISPERSION = 0.5  # added to the stream's own

# Where the data say little.
IMPORTS = 0.01  # infections a day from outside, so that a count after many zeros is possible
WIDEST_SD = 0.8  # a drifting quantity spreads no further than this, or than its prior
HIGHEST_RT = 100.0  # transmission stays below the value that gives this Rt at the origin
GAP_DAYS, GAP_KEPT = 10, 0.9  # this long after the last data, log Rt starts to shrink by this factor a day

# The local size of drift, in the smoother.
UNREST_DAYS = 7.0  # the sd of the Gaussian window
UNREST_PRIOR = 1.0  # degrees of freedom at the overall size
UNREST_ROUNDS = 3

# Forecasts.
HALF_LIFE = 90.0  # days, of an observation's weight in the noise and drift sizes
DAMPING = 0.08  # the share of log Rt that is lost each day
FULL_DAMPING_DRIFT = 0.06  # a daily drift below which damping fades, because transmission has been steady
FUTURE_DRIFT = 1.6  # of transmission, as a multiple of the learned one
FUTURE_DEGREES = 5.0  # of its Student-t distribution
