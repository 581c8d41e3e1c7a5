"""Refits as the oracle for verdicts and for advice: move a prior or add simulated data, fit again, and look."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from outbreaks import ORIGIN

import bayesepi as be
from bayesepi.api.facade import internal
from bayesepi.problem.labels import named_values

# Each prior is log-normal, as (mu, sigma), so that "2 of its sd" has one meaning.
PRIORS = {"beta": (-0.8, 0.8), "gamma": (-1.35, 0.48), "sigma": (-1.39, 0.35), "mu": (-4.5, 1.0), "I": (3.5, 1.0)}
PRIORS |= {"E": (3.5, 1.0), "dispersion": (-3.0, 1.5), "fraction": (-1.6, 0.4)}
RATES = {"sir": ["gamma"], "seir": ["sigma", "gamma"], "sird": ["gamma", "mu"]}
QUICK = {"seed": 1, "cores": 1, "progress": False}


@dataclass(frozen=True)
class Study:
    """A simulated outbreak and how it is fitted. What is `known` is fixed at its truth, and the rest has a prior."""

    model: str
    streams: tuple
    days: int
    population: float
    truth: dict
    known: frozenset
    change: str = ""  # of transmission: "periods" or "walk"
    every: int = 1  # days in a count
    seed: int = 0
    priors: dict = field(default_factory=lambda: PRIORS)

    @property
    def names(self):
        return [name for name in self.truth if name in PRIORS]

    def run(self, days=None, streams=None):
        truth = self.truth
        noise = {"dispersion": truth["dispersion"] * self.every}
        observe = {stream: be.Reporting(**noise) for stream in streams or self.streams}
        observe[self.streams[0]] = be.Reporting(**noise, fraction=truth.get("fraction"))
        return be.simulate(
            self.model,
            population=self.population,
            days=days or self.days,
            params={name: truth[name] for name in RATES[self.model]} | {"beta": self._true_beta()},
            initial={name: truth[name] for name in ("E", "I") if name in truth},
            origin=ORIGIN,
            observe=observe,
            seed=self.seed,
        )

    def _true_beta(self):
        beta = self.truth["beta"]
        return be.Periods([self.days // 2], [beta, self.truth["later"]]) if self.change else beta

    def table(self, run):
        """Counts over `every` days and levels at their end, by date."""
        run = run.iloc[1:].set_index("date")
        ends = run.index[self.every - 1 :: self.every]
        return pd.DataFrame({c: run[c] if c.isupper() else run[c].rolling(self.every).sum() for c in run}).loc[ends]

    def fit(self, table=None, observe=None):
        table = self.table(self.run())[list(self.streams)] if table is None else table
        stated = {
            name: self.truth[name] if name in self.known else "LogNormal({}, {})".format(*self.priors[name])
            for name in self.names
        }
        beta = {
            "periods": be.Periods([self.days // 2], stated["beta"]),
            "walk": be.RandomWalk(14, prior=stated["beta"]),
        }
        reporting = be.Reporting(dispersion=stated["dispersion"], fraction=stated.get("fraction"), weekday=False)
        return be.fit(
            self.model,
            be.read(table.reset_index(), list(table), population=self.population, zeros="keep", period=self.every),
            params={name: stated[name] for name in RATES[self.model]} | {"beta": beta.get(self.change, stated["beta"])},
            initial={name: stated[name] for name in ("E", "I") if name in stated},
            origin=ORIGIN,
            observe={name: be.Reporting(weekday=False) for name in table}
            | {self.streams[0]: reporting}
            | (observe or {}),
            **QUICK,
        )


def study(seed):
    """They go through the models, the streams, the stage of the outbreak and what is known."""
    rng = np.random.default_rng([seed, 77])
    kinds = [("sir", "cases"), ("seir", "cases"), ("sir", "I"), ("sird", "cases deaths"), ("sir", "cases recoveries")]
    model, streams = kinds[seed % len(kinds)]
    stage = ["growth", "peak", "whole", "periods", "growth", "walk", "peak"][seed % 7]
    truth = {"gamma": rng.uniform(0.17, 0.35), "I": rng.uniform(15, 60), "dispersion": np.exp(rng.uniform(-5, -2.3))}
    truth |= {"seir": {"sigma": rng.uniform(0.2, 0.33), "E": rng.uniform(15, 60)}, "sird": {"mu": 0.01}}.get(model, {})
    truth["beta"] = truth["gamma"] * rng.uniform(1.7, 2.5)
    truth["later"] = truth["beta"] * rng.uniform(0.35, 0.55)
    if rng.random() < 0.25:
        truth["fraction"] = rng.uniform(0.15, 0.3)
    weeks = {"growth": 3, "peak": 5, "whole": 9, "periods": 6, "walk": 8}[stage] * (2 if model == "seir" else 1)
    known = {name for name in ("sigma", "I", "E") if rng.random() < 0.4} | ({"gamma"} if rng.random() < 0.15 else set())
    population = 3e4 if stage in ("peak", "whole") else 5e7
    every = 7 if weeks >= 8 and rng.random() < 0.5 else 1
    change = stage if stage in ("periods", "walk") else ""
    return Study(model, tuple(streams.split()), 7 * weeks, population, truth, frozenset(known), change, every, seed)


def draws_of(fit, verdicts):
    """Of each quantity in the table of verdicts, the combinations included."""
    result = internal(fit)
    draws = named_values(result.problem, result.vectors.reshape(-1, result.vectors.shape[2]))
    for ridge in verdicts.attrs["ridges"]:
        for label, formula in ridge["combinations"].items():
            terms, signs = np.array([draws[term] for term in formula["terms"]]), np.c_[list(formula["terms"].values())]
            draws[label] = (terms**signs).prod(axis=0) if formula["form"] == "product" else (terms * signs).sum(axis=0)
    return {label: draws[label] for label in verdicts.index if label in draws}


def shifts_on_refitting(one):
    """The verdicts, with `moved`: the most that any other prior, 2 sds up or down, moved the median or the mean."""
    verdicts = (fit := one.fit()).identifiability()
    before = draws_of(fit, verdicts)
    moved = dict.fromkeys(before, 0.0)
    for name, sign in itertools.product((name for name in one.names if name not in one.known), (1, -1)):
        mu, sigma = one.priors[name]
        after = draws_of(replace(one, priors=one.priors | {name: (mu + 2 * sign * sigma, sigma)}).fit(), verdicts)
        own = (name, f"{name}_initial", f"{one.streams[0]}_{name}")
        for label, draws in before.items():
            if verdicts.loc[label, "kind"] == "combination" or label.partition("[")[0] not in own:
                shift = max(abs(centre(after[label]) - centre(draws)) for centre in (np.median, np.mean))
                moved[label] = max(moved[label], shift / draws.std())
    return verdicts.loc[list(before)].assign(moved=moved)


def narrowing_on_refitting(one, fit, advice, replicates=6):
    """The mean of the sd over today's, with a measurement simulated from each of a few draws of the posterior."""
    assert one.change != "walk"
    result, ratios = internal(fit), []
    drawn, table = named_values(result.problem, result.thinned(400)), one.table(one.run())[list(one.streams)]
    # The truths are spread evenly over the quantity's posterior, which a few random ones would not be.
    for number, draw in enumerate(drawn[advice["quantity"]].argsort()[200 // replicates :: 400 // replicates]):
        labels = {name: (name, f"{name}_initial", f"{one.streams[0]}_{name}") for name in one.names}
        truth = one.truth | {name: drawn[k][draw] for name in one.names for k in labels[name] if k in drawn}
        if one.change:
            truth["beta"], truth["later"] = (drawn[label][draw] for label in drawn if label.startswith("beta["))
        world = replace(one, truth=truth, seed=1000 + number)
        if advice["kind"] == "known":
            name = next(name for name in one.names if advice["name"] in labels[name])
            refit = replace(world, known=one.known | {name}).fit(table)
        elif advice["kind"] == "stream":
            counts = world.table(world.run(streams=[*one.streams, advice["name"]]))[advice["name"]]
            refit = one.fit(table.assign(**{advice["name"]: counts}))
        elif advice["kind"] == "more weeks":
            later = world.table(world.run(days=one.days + 28))[list(one.streams)].iloc[len(table) :]
            refit = one.fit(pd.concat([table, later]))
        else:
            share = world.run()["S"].iloc[-1] / one.population
            found = np.random.default_rng(number).binomial(1000, share) / 1000
            noise = be.Reporting("normal", sd=one.population * np.sqrt(share * (1 - share) / 1000))
            refit = one.fit(table.assign(S=pd.Series(found * one.population, table.index[-1:])), {"S": noise})
        ratios.append(refit.summary().loc[advice["quantity"], "sd"] / fit.summary().loc[advice["quantity"], "sd"])
    return float(np.mean(ratios))
