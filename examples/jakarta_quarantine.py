"""Study 2: four quarantine models of Jakarta, a hold-out week and a lockdown. Downloads the Jakarta data."""

import bayesepi as be

MODELS = ["sirq", "sirqn", "sirqn_no_nr", "sirqn_proportional"]
CHANGE = "2020-09-14"  # full restrictions begin

jakarta = be.datasets.load("jakarta", end="2020-10-06")
data = jakarta.until("2020-09-28")

# The study's method: each period alone, from the observed sizes on its first day.
points = {model: be.least_squares(model, data, initial={"I": 4982}, reset=CHANGE, bounds=(0, 1)) for model in MODELS}
classical = be.compare(points, holdout=jakarta)
print(points["sirq"], classical, sep="\n")

# The posteriors, with every rate changing on that date.
fits = {
    model: be.fit(model, data, params=dict.fromkeys(point.params, be.Periods([CHANGE])), seed=1)
    for model, point in points.items()
}
comparison = be.compare(fits, holdout=jakarta)
print(fits["sirq"], comparison, sep="\n")

# Fourteen days without transmission, and then the rates of the second period again.
lockdown = be.Scenario("lockdown", start="2020-09-29", days=14, scale={"transmission": 0})
no_isolations = be.Scenario("lockdown", start="2020-09-29", days=14, scale={"transmission": 0, "r_S_NQ": 0})
unchanged = {model: fit.forecast(60) for model, fit in fits.items()}
locked = {model: fit.forecast(60, lockdown if model == "sirq" else no_isolations) for model, fit in fits.items()}
print(locked["sirq"].peak("I", "Q", past=True), locked["sirq"].averted(unchanged["sirq"]), sep="\n")
