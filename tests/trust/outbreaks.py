"""Seeded random outbreaks with a known Rt: some fitted with the model that made them, and some with a fault."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import bayesepi as be

FAULTS = ("change of transmission", "second wave", "change of reporting", "wrong delay", "noise too narrow")
ORIGIN = pd.Timestamp("2021-01-03")
# The streams, the rate at which people stop infecting, and the range of each other rate.
MODELS = {
    "sir": (["cases"], "gamma", {}),
    "seir": (["cases"], "gamma", {"sigma": (0.17, 0.4)}),
    "seird": (["cases", "deaths"], "gamma", {"sigma": (0.17, 0.4), "cfr": (0.01, 0.08)}),
    "sirq": (["cases", "recoveries", "deaths"], "r_I_Q", {"gamma": (0.04, 0.1), "mu": (0.001, 0.005)}),
}


@dataclass
class Outbreak:
    """`settings` are what a fit is told. `last_rt` is the true Rt on the last day."""

    model: str
    data: object
    settings: dict
    last_rt: float
    truth: dict
    spacing: str

    @property
    def is_plain(self):
        """Whether every case is reported on its day, and transmission does not drift."""
        reporting, drifts = self.settings["observe"]["cases"], self.settings["params"].get("beta") == be.RandomWalk()
        return reporting.fraction is None and reporting.delay is None and not drifts

    def fit(self, engine="nuts", **more):
        if engine == "filter":
            return be.estimate_rt(self.data, model=self.model, **self.settings)
        if engine == "least_squares":
            return be.least_squares(self.model, self.data, **{k: v for k, v in self.settings.items() if k != "observe"})
        return be.fit(self.model, self.data, **self.settings | {"seed": 1, "cores": 1, "progress": False} | more)

    def is_missed_by(self, result):
        """Whether the truth lies more than two half-widths from the middle of the last Rt's band."""
        lower, upper = result.rt[["lower", "upper"]].iloc[-1]
        return bool(abs(self.last_rt - (lower + upper) / 2) > upper - lower)


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def as_reported(run, streams, spacing, population):
    """The days after the origin as daily counts, as weekly ones, or with each weekend in Monday's count."""
    table = run.iloc[1:].set_index("date")[streams].cumsum()
    kept = {"daily": table.index.day_of_week < 7, "weekly": table.index.day_of_week == 6}.get(
        spacing, (table.index.day_of_week < 5) | (table.index == table.index[-1])
    )
    totals = pd.concat([pd.DataFrame(0.0, [ORIGIN], streams), table[kept]]).rename_axis("date").reset_index()
    return be.read(totals, streams, cumulative=streams, population=population)


def outbreak(seed, fault=None):
    """Outbreaks that hold under 100 cases, or under 5 in their last week, are drawn again."""
    rng = np.random.default_rng([seed, FAULTS.index(fault) + 1 if fault else 0])
    while not (made := _attempt(rng, fault)):
        pass
    return made


def _attempt(rng, fault):
    model, spacing = (
        rng.choice(list(MODELS), p=[0.35, 0.35, 0.2, 0.1]),
        rng.choice(["daily"] * 3 + ["weekly"] * 2 + [""]),
    )
    streams, removal, ranges = MODELS[model]
    least_weeks = 8 if spacing == "weekly" else 3
    days = 7 * int(rng.integers(max(least_weeks, {None: 0, "second wave": 12}.get(fault, 6)), 21))
    population, seeded = round(log_uniform(rng, 5e3, 2e7)), round(log_uniform(rng, 5, 300))
    rates = {name: rng.uniform(*ends) for name, ends in (ranges | {removal: (0.14, 0.4)}).items()}
    beta = rng.uniform(1.15, 2.6) * rates[removal]
    told = dict(rates) if rng.random() < 0.5 else {}
    dispersion = 0.0 if rng.random() < 0.25 else log_uniform(rng, 0.005, 0.25)
    reporting = {"dispersion": dispersion}
    stated = {"noise": "poisson"} if not dispersion and rng.random() < 0.5 else {}
    if rng.random() < 0.2:
        reporting["fraction"] = stated["fraction"] = round(rng.uniform(0.2, 0.8), 2)
    if rng.random() < 0.15:
        reporting["delay"] = stated["delay"] = f"Gamma(mu={rng.uniform(2, 7):.1f}, sigma=2)"

    # A change comes at least two weeks before the end: the reports of later infections are hardly in.
    change = int(rng.integers(days // 4, days - 13))
    factor = rng.uniform(0.35, 0.75) if rng.random() < 0.7 else rng.uniform(1.3, 1.8)
    values, changes, kind = [beta], [], rng.random()
    if fault == "change of transmission" or (fault != "second wave" and kind < 0.25):
        values, changes = [beta, beta * factor], [change]
        told |= {} if fault == "change of transmission" else {"beta": be.Periods([change])}
    elif fault == "second wave":
        changes = [int(days * rng.uniform(0.25, 0.4)), int(days * rng.uniform(0.6, 0.8))]
        values = [beta, rng.uniform(0.5, 0.85) * rates[removal], rng.uniform(1.2, 1.8) * rates[removal]]
    elif kind < 0.45:
        changes = list(range(7, days, 7))
        values = list(beta * np.exp(np.append(0, rng.normal(0, rng.uniform(0.04, 0.15), len(changes)).cumsum())))
        told["beta"] = be.RandomWalk()

    if fault == "change of reporting":
        shares = [1.0, rng.uniform(0.3, 0.7)][:: rng.choice([-1, 1])]
        before = reporting.get("fraction", 1)
        reporting["fraction"] = be.Periods([int(rng.integers(days // 4, days - 13))], [before * s for s in shares])
    elif fault == "wrong delay":
        reporting["delay"] = f"Gamma(mu={rng.uniform(8, 14):.1f}, sigma=4)"
    elif fault == "noise too narrow":
        reporting["dispersion"], stated["noise"] = log_uniform(rng, 0.02, 0.3), "poisson"

    initial = {"I": seeded} | ({"E": seeded} if "sigma" in rates else {})
    params = rates | {"beta": be.Periods(changes, values) if changes else beta}
    noise = {"dispersion": reporting["dispersion"]}
    observe = {stream: be.Reporting(**(reporting if stream == "cases" else noise)) for stream in streams}
    truth = {"population": population, "params": params, "initial": initial, "origin": ORIGIN, "observe": observe}
    run = be.simulate(model, days=days, seed=int(rng.integers(2**31)), **truth)
    if run["cases"].sum() < 100 or run["cases"].iloc[-7:].sum() < 5:
        return None
    settings = {"params": told, "observe": {"cases": be.Reporting(**stated)}, "origin": ORIGIN}
    settings |= {"initial": initial} if rng.random() < 0.4 else {}
    last_rt = values[-1] / rates[removal] * run["S"].iloc[-1] / population
    data = as_reported(run, streams, spacing, population)
    return Outbreak(str(model), data, settings, last_rt, truth, spacing or "weekdays")
