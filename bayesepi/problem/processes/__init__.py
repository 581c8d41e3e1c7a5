"""How a quantity varies in time. `base.py` has the interface, and each line below registers one process."""

from bayesepi.problem.processes import across_regions as across_regions
from bayesepi.problem.processes import change_points as change_points
from bayesepi.problem.processes import constant as constant
from bayesepi.problem.processes import known_input as known_input
from bayesepi.problem.processes import periods as periods
from bayesepi.problem.processes import product as product
from bayesepi.problem.processes import random_walk as random_walk
from bayesepi.problem.processes import regression as regression
from bayesepi.problem.processes import seasonal as seasonal
from bayesepi.problem.processes import spline as spline
from bayesepi.problem.processes import weekday as weekday
