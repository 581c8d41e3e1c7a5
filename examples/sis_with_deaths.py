"""Study 4: an infection that leaves no immunity. There are no data, so the answer is a prior predictive."""

import bayesepi as be

GAMMA = 1 / 14
town = {"population": 1000, "initial": {"I": 1}, "days": 200}

# The study's single run, at the middle of its range for R0.
run = be.simulate("sisd", params={"beta": 2.65 * GAMMA}, **town)
print(f"The sick peak on day {run['I'].idxmax()}, at {run['I'].max():.0f} of 1,000.")

# The whole range, 1.4 to 3.9, which is the model's default prior. Slow outbreaks need more days to peak.
prior = be.simulate_prior("sisd", **town | {"days": 1000})
print(prior.peak("I"), prior.chance_above("I", "S"), sep="\n")

# Each sweep keeps the other quantity uncertain, which gives it bands.
first_cases = {"I": "Uniform(lower=1, upper=40)"}
betas = [r0 * GAMMA for r0 in (1.4, 2.65, 3.9)]
long_run = {"population": 1000, "days": 500, "draws": 500}
by_beta = be.sweep("sisd", {"beta": betas}, initial=first_cases, **long_run)
by_start = be.sweep("sisd", {"I": [1, 10, 15, 20, 25, 40]}, **long_run)
for value, outbreak in (by_beta | by_start).items():
    print(f"{value:.3g}", outbreak.peak("I"), sep="\n")

# Two of the study's levers, at assumed strengths, from day 30.
levers = [
    be.Scenario("30% less transmission", start=30, scale={"beta": 0.7}),
    be.Scenario("recovery in 10 days", start=30, set={"gamma": 1 / 10}),
]
unchanged = be.simulate_prior("sisd", **town)
changed = [be.simulate_prior("sisd", scenario=lever, **town) for lever in levers]
for outbreak in changed:
    print(outbreak.scenario, outbreak.averted(unchanged).loc[["cases", "deaths"]], sep="\n")
