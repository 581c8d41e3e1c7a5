"""COVID-19 in Geneva in 2020: weekly cases in three ages, two serosurveys, and what closing schools would do.

python examples/geneva_by_age.py FOLDER

The data are those of Bouman and others (github.com/JudithBouman2412/HETTMO), and do not come with bayesepi. FOLDER
holds them as these files:

- geneva_weekly_cases.csv, with `week, age_group, cases`;
- geneva_serosurveys.csv, with `start, end, age_group, positive, tested`;
- populations.csv, with `matrix, age_group, population`, and contact_matrices.csv, with `matrix, age_group,
  contact_age_group, contacts`. Their rows for `geneva3_derived` are Switzerland's of Prem et al. 2021, in these ages.
"""

import sys
from pathlib import Path

import pandas as pd

import bayesepi as be

folder = Path(sys.argv[1])
populations, contacts = (
    pd.read_csv(folder / name).query("matrix == 'geneva3_derived'").drop(columns="matrix")
    for name in ("populations.csv", "contact_matrices.csv")
)
# The matrix does not say where its contacts happen. We assume that 60% of those among the young are at school.
among_the_young = (contacts["age_group"] == "0-19") & (contacts["contact_age_group"] == "0-19")
at_school = 0.6 * contacts["contacts"] * among_the_young
settings = {
    "school": contacts.assign(contacts=at_school),
    "other": contacts.assign(contacts=contacts["contacts"] - at_school),
}

# The generation time is 5.2 days, half of it latent, and the survey's test finds 93% of those who have recovered.
model = be.Model(
    ["S", "E", "I", "R"],
    {"infections": "S -> E : beta*S*I/N", "cases": "E -> I : E/2.6", "recoveries": "I -> R : I/2.6"},
    {"beta": "LogNormal(mu=-0.5, sigma=0.7)"},
    derived={"seropositive": "0.93*R/N"},
    name="SEIR by age",
).stratify("age", populations, settings, {"0-19": "LogNormal(0, 0.5)", "65+": "LogNormal(0, 0.5)"})

weekly = pd.read_csv(folder / "geneva_weekly_cases.csv").query("week < 53")  # the last week is incomplete
cases = be.read(weekly.assign(week=weekly["week"].map("2020-W{:02d}".format)), "cases", by="age_group")
surveys = pd.read_csv(folder / "geneva_serosurveys.csv", parse_dates=["start", "end"])
surveys["date"] = surveys[["start", "end"]].mean(axis=1).dt.floor("D")
positives = be.read(
    surveys, {"seropositive": "positive"}, date="date", by="age_group", out_of={"seropositive": "tested"}
)
data = be.read(pd.concat([cases.to_frame(), positives.to_frame()]), levels=positives.streams, name="Geneva")

# Testing grew through the year, and not alike at all ages. With steady reported fractions the fit fails its checks.
observe = {f"cases[{age}]": be.Reporting(fraction=be.RandomWalk(14)) for age in model.groups}
observe["seropositive"] = be.Reporting("binomial")
fit = be.fit(model, data, params={"beta": be.RandomWalk(7)}, observe=observe, seed=1)
print(fit, fit.attack_rates(), sep="\n\n")

closure = be.Scenario("schools closed", set={"contacts[school]": 0})
averted = fit.forecast(28, closure).averted(fit.forecast(28))
print("\nInfections averted by closing schools for four weeks:", averted.filter(like="infections", axis=0), sep="\n")
print(fit.report("geneva/report.html", scenarios=[closure]))
