"""The filter's few constants. docs/rt.md explains them; those of the forecast were chosen by backtest."""

# Priors of what is learned. A drift is the sd of a week's change on the log scale.
TRANSMISSION_DRIFT = "LogNormal(mu=-2.1, sigma=0.8)"
OTHER_DRIFT = "LogNormal(mu=-2.3, sigma=0.6)"
SLOW_NOISE = "LogNormal(mu=-3, sigma=1)"
LATER_DELAY = "LogNormal(mu=2.1, sigma=0.7)"

DELAY_STAGES = 3
SLOW_NOISE_KEPT = 0.8  # from one day to the next
WEEKDAY_SD = 0.35
WEEKDAY_DRIFT = 0.005  # a day's variance, as a share of the dispersion
OUTLIER_CHANCE = 0.02
OUTLIER_DISPERSION = 0.5  # added to the stream's own

IMPORTS = 0.01  # infections a day from outside, so that a count after many zeros is possible
OFFSPRING_VARIANCE = 1.0  # of a day's infections, as a multiple of their mean
WIDEST_SD = 0.8  # a drifting quantity that the data leave open spreads no further than this, or than its prior
GAP_DAYS, GAP_KEPT = 10, 0.9  # this long after the last data, log Rt starts to shrink by this factor a day
MEMBERS = 16

DAMPING = 0.04  # the share of log Rt that a forecast loses each day
FULL_DAMPING_DRIFT = 0.03  # a daily drift below which damping fades, because transmission has been steady
FUTURE_DRIFT = 1.0  # as a multiple of the learned one
FUTURE_OTHER_DRIFT = 1.0
FUTURE_DEGREES = 5.0  # of the Student-t distribution of future drift
