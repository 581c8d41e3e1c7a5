"""Study 5: the outbreak on the Diamond Princess. The data ship with the package."""

import bayesepi as be

ship = be.datasets.load("diamond_princess")
quarantine = be.Periods(["2020-02-05"])
twice = be.Periods(["2020-02-05", "2020-02-19"])  # and when its two weeks were over

# The study's fit: daily Euler steps, with the running total of cases standing for the people sick now.
point = be.least_squares("sir", ship, as_levels={"cases": "I"}, euler=True)
print(point)

# The counts as counts.
fits = {
    "sir": be.fit("sir", ship, initial={"I": 1}, seed=1),
    "sir, quarantine": be.fit("sir", ship, initial={"I": 1}, params={"beta": quarantine}, seed=1),
    "sir, two changes": be.fit("sir", ship, initial={"I": 1}, params={"beta": twice}, seed=1),
    "sir, drifting": be.fit("sir", ship, initial={"I": 1}, params={"beta": be.RandomWalk(every=4)}, seed=1),
    "lipsitch, quarantine": be.fit("lipsitch", ship, params={"k": quarantine}, seed=1),
}
comparison = be.compare(fits)
print(fits["sir, quarantine"], comparison, sep="\n")
print(fits["lipsitch, quarantine"].identifiability()[["verdict", "reason"]])

# The study's sweeps around beta = 0.6 and gamma = 0.3.
centre = {"population": ship.population, "params": {"beta": 0.6, "gamma": 0.3}, "initial": {"I": 1}, "days": 120}
grid = {"beta": [0.3, 0.45, 0.6, 0.9], "gamma": [0.15, 0.3, 0.45, 0.6], "I": [1, 10, 100], "R": [0, 1000, 2000]}
sweeps = {name: be.sweep("sir", {name: values}, draws=1, **centre) for name, values in grid.items()}
for name, runs in sweeps.items():
    print(name, {value: round(run.peak("I").loc["I", "median"]) for value, run in runs.items()})
