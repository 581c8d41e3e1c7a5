"""Study 1: can confirmed cases tell us about their undetected shadow? Downloads the Jakarta data."""

import bayesepi as be

POPULATION = 10_770_487
CHANGE = "2020-09-14"  # full restrictions begin

# Before any data.
structure = {
    model: be.identify(model, observed=["Q", "R", "D"], known=["N", "S", "Qs"])
    for model in ("sqr_shadow", "sqr_shadow_time")
}
print(*structure.values(), sep="\n")

# The study's dummy run, without noise: its point fit, and then the posterior.
truth = {"Rt": 2, "Tinf": 6, "Trecov": 15, "Tdeath": 20, "beta": 0.2, "lam": 0.05}
start = {"Q": 4401, "R": 2751, "D": 532, "Qs": 4401, "Rs": 10, "Ds": 532}
run = be.simulate("sqr_shadow_time", population=POPULATION, params=truth, initial=start, days=60)
dummy = be.read(run, ["Q", "R", "D"], population=POPULATION)
dummy_point = be.least_squares("sqr_shadow_time", dummy, initial=start, bounds={"Rt": (0.1, 4), "lam": (0, 0.1)})
dummy_fits = {model: be.fit(model, dummy, initial=start, seed=1) for model in structure}
print(dummy_point, dummy_fits["sqr_shadow_time"].identifiability()[["verdict", "reason"]], sep="\n")

# Jakarta, by the study's method: each period alone, from the observed sizes on its first day.
jakarta = be.datasets.load("jakarta", end="2020-10-06", streams=["Q", "R", "D"])
data = jakarta.until("2020-09-28")
first = data.to_frame().groupby("stream")["value"].first()
shadow = {"Qs": first["Q"], "Rs": first["Q"], "Ds": first["D"]}
bounds = {"sqr_shadow": (0, 1), "sqr_shadow_time": {"Rt": (0.1, 6)}, "sqr_shadow_fatality": None}
points = {model: be.least_squares(model, data, initial=shadow, reset=CHANGE, bounds=bounds[model]) for model in bounds}

# The posteriors, with every rate changing on that date and the shadow's size unknown.
fits = {
    model: be.fit(model, data, params=dict.fromkeys(point.params, be.Periods([CHANGE])), seed=1)
    for model, point in points.items()
}
for fit in fits.values():
    print(fit, fit.identifiability()[["verdict", "reason"]], sep="\n")

comparison = be.compare(fits, holdout=jakarta)
lockdown = be.Scenario("lockdown", start="2020-09-29", days=14, scale={"transmission": 0})
unchanged = {model: fit.forecast(60) for model, fit in fits.items()}
locked = {model: fit.forecast(60, lockdown) for model, fit in fits.items()}
print(comparison, locked["sqr_shadow"].averted(unchanged["sqr_shadow"]), sep="\n")
