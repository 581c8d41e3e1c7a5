"""Sizes past which input is refused at once. Each lies well above real use."""

FILE_BYTES = 2_000_000_000
ROWS = 20_000_000
COLUMNS = 50_000
VALUE = 1e30
SERIES_DAYS = 36_600
COMPARTMENTS = 200
STRATIFIED_COMPARTMENTS = 512  # over all groups
FILTER_STATES = 600  # of a stratified model; the time grows as their cube
FLOWS = 2_000
EXPRESSION_DEPTH = 100
EXPRESSION_TERMS = 5_000
FORECAST_DAYS = 3_660
NOWCAST_DELAY_DAYS = 730
NOWCAST_DELAY_PERIODS = 200  # the time grows as their cube
UNKNOWNS = 4_000
DRAWS = 1_000_000
STEPS_PER_DAY = 4_096
PARTICLE_CELLS = 500_000_000  # numbers in one run of a particle filter, which are 4 GB
REPLICATES = 10_000
IDENTIFY_WORK = 6_000_000_000  # multiplications in the rank test at one point
