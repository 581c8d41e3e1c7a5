"""The constants of the Kalman filter's algorithm. Those of its statistical model stand in `api/defaults.py`."""

COMPONENTS = 16  # filters in the Gaussian mixture

# These keep the state plausible where the data say little.
IMPORTS = 0.01  # infections a day from outside, so that a count after many zeros is possible
MAX_WALK_SD = 0.8  # on its link scale, a random walk's sd stops growing here, or at its initial sd if that is larger
HIGHEST_RT = 100.0  # transmission stays below the value that would give this Rt at the origin
GAP_DAYS = 10  # after this many days without data, transmission reverts to the value that gives Rt = 1 at the origin
GAP_PERSISTENCE = 0.9  # the share of its distance from that value that remains after each further day

# The time-varying volatility of the random walks, in the smoother.
VOLATILITY_DAYS = 4.0  # the sd of the Gaussian window over which it is estimated
VOLATILITY_PRIOR = 2.0  # the weight, in degrees of freedom, of the prior guess that it is 1
VOLATILITY_ITERATIONS = 6
MAX_VOLATILITY = 25.0  # so a step's sd is at most 5 times the walk's overall one

# The calibration of the smoothed bands, which docs/rt.md measures. It fades to nothing over the last days.
JITTER_DAYS, UNCALIBRATED_DAYS = 4.0, 14
LEAST_VARIANCE_SHARE = 0.36

# Several regions together.
OWN_SD_SPREAD = 0.5  # on the log scale, of the sds of the regions' own steps around their centre
CHANCE_APART = 0.1  # the prior probability that a region takes no part in the common steps
