"""Reported cases alone cannot tell how many were infected. Here PyMC adds a serosurvey and a hierarchical prior.

The data are simulated, with a third of the cases reported and an infectious time of 5 days.
"""

import numpy as np
import pymc as pm

import bayesepi as be

POPULATION, SURVEY_DAY, TESTED, SENSITIVITY = 500_000, 70, 2000, 0.93
truth = {
    "population": POPULATION,
    "origin": "2020-03-01",
    "params": {"beta": be.Periods(["2020-04-06"], [0.44, 0.16]), "sigma": 1 / 3, "gamma": 1 / 5},
    "initial": {"E": 150, "I": 150},
}
run = be.simulate("seir", days=77, observe={"cases": be.Reporting(dispersion=0.02, fraction=1 / 3)}, seed=1, **truth)
cases = be.read(run.iloc[1:], ["cases"], population=POPULATION, name="A simulated city")
positive = np.random.default_rng(1).binomial(TESTED, SENSITIVITY * run["R"].iloc[SURVEY_DAY] / POPULATION)

with pm.Model() as model:
    # Five studies elsewhere found these infectious times. This city's is one more of their kind.
    typical, spread = pm.Normal("typical_log_period", np.log(5), 0.5), pm.HalfNormal("spread", 0.3)
    pm.LogNormal("other_studies", typical, spread, observed=[3.9, 4.6, 5.2, 5.5, 6.4])
    period = pm.LogNormal("period", typical, spread)

    be.build(
        "seir",
        cases,
        params={"beta": be.Periods(["2020-04-06"]), "gamma": 1 / period},
        observe={"cases": be.Reporting(fraction="Beta(2, 2)")},
    )

    # `R_size` has a value for each day from the origin, which is the day before the first count.
    sensitivity = pm.Beta("sensitivity", 93, 7)
    seroprevalence = pm.Deterministic("seroprevalence", model["R_size"][SURVEY_DAY] / POPULATION)
    pm.Binomial("serosurvey", TESTED, sensitivity * seroprevalence, observed=positive)

fit = be.sample(model, seed=1)
print(fit)
print(fit.identifiability().loc[["cases_fraction", "gamma"], ["verdict", "reason"]].to_string())
print(fit.report("serosurvey.html", title="Cases and a serosurvey"))
