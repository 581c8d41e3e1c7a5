"""The noise families. `base.py` has the interface, and each line below registers one family."""

from bayesepi.problem.likelihoods import binomial as binomial
from bayesepi.problem.likelihoods import gamma as gamma
from bayesepi.problem.likelihoods import lognormal as lognormal
from bayesepi.problem.likelihoods import negative_binomial as negative_binomial
from bayesepi.problem.likelihoods import normal as normal
from bayesepi.problem.likelihoods import poisson as poisson
from bayesepi.problem.likelihoods import student_t as student_t
