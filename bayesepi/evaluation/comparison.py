"""`be.compare`: fits side by side, on what they share."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayesepi.dates import iso
from bayesepi.errors import BayesEpiError
from bayesepi.evaluation import loo, merits
from bayesepi.evaluation.track_record import Backtest
from bayesepi.files import PathLike
from bayesepi.inference.result import Fit
from bayesepi.model.structure import structure_of
from bayesepi.observations.observations import Observations
from bayesepi.summaries import Trusted, short_number

FIT, HOLDOUT = "fit", "holdout"
TABLES = ("rmse", "loo", "pareto_k", "scores", "long_run", "backtest")
COVERAGES = ["coverage_50", "coverage_95"]


def compare(
    fits: Mapping[str, Any] | Sequence[Any] | Backtest,
    holdout: Observations | None = None,
    *,
    backtest: Backtest | None = None,
) -> "Comparison":
    """Score results against their data, against later data, and against each other.

    Parameters
    ----------
    fits
        Results of `be.fit`, `be.least_squares` or `be.estimate_rt`, by name; in a list, their models name them.
        Or a `Backtest` alone.
    holdout
        Data that go on after the fitted data end. Only the later dates are used.
    backtest
        The result of `be.backtest`, whose scores join those of the fits with the same names.
    """
    if isinstance(fits, Backtest) and backtest is None:
        return compare({}, holdout, backtest=fits)
    if not isinstance(backtest, Backtest | None):
        raise BayesEpiError(f"`backtest` must come from be.backtest, not be a {type(backtest).__name__}.")
    listed = list(fits.values()) if isinstance(fits, Mapping) else list(fits) if isinstance(fits, list | tuple) else []
    if not listed and (backtest is None or holdout is not None):
        raise BayesEpiError("Give the results to compare by name, such as {'sir': fit, 'seir': other_fit}.")
    for result in listed:
        if not all(hasattr(result, name) for name in ("_problem", "forecast")):
            raise BayesEpiError(
                f"A {type(result).__name__} cannot be compared. Give what be.fit, be.least_squares or "
                "be.estimate_rt returns."
            )
    names = list(map(str, fits)) if isinstance(fits, Mapping) else [result._problem.model.name for result in listed]
    if len(set(names)) < len(names):
        raise BayesEpiError("Two results have the same name. Give them as a mapping from a label to each.")
    return Comparison(dict(zip(names, listed, strict=True)), holdout, backtest)


class Comparison(Trusted):
    """Made by `be.compare`. A table that does not apply is empty.

    Attributes
    ----------
    rmse
        By `model, window, stream`. `rmse` is that of the median curve; `median, lower, upper` describe the draws'
        own RMSEs. The windows are `fit` and `holdout`.
    loo, pareto_k
        Leave-one-date-out scores of the posteriors, best first, over the observations that all of them fit; and
        Pareto k by date.
    scores
        Hold-out WIS and coverage, by `model, stream`.
    long_run
        By `model, compartment`: the size after ten years at the latest rates, and whether it is below one person.
    backtest
        The backtest's scores, by `model, stream`.
    shared
        For each window, the streams on which every result was scored against the same values.
    ok, warnings, notes
        Whether every result can be trusted, and if not why; and what was left out of which table.
    """

    def __init__(self, results: dict[str, Any], holdout: Observations | None, backtest: Backtest | None) -> None:
        self._results, self._holdout = results, holdout
        self.warnings = [f"{name}: {warning}" for name, result in results.items() for warning in result.warnings]
        self.notes = []
        windows = {FIT: {name: list(merits.in_fit(result)) for name, result in results.items()}}
        if holdout is not None:
            windows[HOLDOUT] = {name: list(merits.in_holdout(result, holdout)) for name, result in results.items()}
        self.shared = {window: self._shared(window, lined) for window, lined in windows.items()}
        errors = {
            (name, window, one.stream): merits.errors(one)
            for name in results
            for window, lined in windows.items()
            for one in lined[name]
        }
        self.rmse = _table(errors, "model", "window", "stream")
        later = windows.get(HOLDOUT, {})
        scores = {(name, one.stream): merits.proper_scores(one) for name in later for one in later[name]}
        self.scores = _table(scores, "model", "stream")
        ends = {(name, part): row for name, one in results.items() for part, row in merits.long_run(one).items()}
        self.long_run = _table(ends, "model", "compartment")
        self.loo, self.pareto_k = self._cross_validate()
        self.backtest = pd.DataFrame() if backtest is None else backtest.summary()
        self._tested = backtest
        if backtest is not None:
            (self.notes if backtest.ok else self.warnings).extend(backtest.warnings)
        for name in TABLES:
            self._stamped(getattr(self, name))

    def _shared(self, window: str, lined: Mapping[str, list[merits.Lined]]) -> list[str]:
        seen = [{one.stream: one.observed for one in found} for found in lined.values() if found]
        streams = list(dict.fromkeys(stream for found in seen for stream in found))
        shared = [s for s in streams if all(s in found and found[s].equals(seen[0][s]) for found in seen)]
        if others := [stream for stream in streams if stream not in shared]:
            self.notes.append(
                f"In the {window} window, not every result has the same values of {', '.join(others)}, so the means "
                + (f"cover only {', '.join(shared)}." if shared else "are left out.")
            )
        return shared

    def _cross_validate(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        fits = {name: result for name, result in self._results.items() if isinstance(result, Fit)}
        for name in [name for name, fit in fits.items() if fit._vectors[..., 0].size < loo.LEAST_DRAWS]:
            self.notes.append(f"{name} has fewer than {loo.LEAST_DRAWS} draws, too few for LOO.")
            del fits[name]
        streams, notes = loo.shared_streams(fits) if fits else ([], [])
        self.notes += notes
        if not streams:
            return pd.DataFrame(columns=loo.COLUMNS), pd.DataFrame()
        table, shapes, cautions = loo.cross_validate(fits, streams)
        self.notes += cautions
        return table, shapes

    def summary(self) -> pd.DataFrame:
        """A row for each result, in the order given. Every mean is over the shared streams alone."""
        columns: dict[str, pd.Series] = {}
        for window, streams in self.shared.items():
            if streams:
                columns[f"rmse_{window}"] = _mean(self.rmse.xs(window, level="window"), streams)["rmse"]
        if streams := self.shared.get(HOLDOUT, []):
            columns |= dict(_mean(self.scores, streams)[["wis", *COVERAGES]].items())
        if len(self.loo):
            columns |= dict(self.loo[["elpd_diff", "dse", "pareto_k_max"]].items())
        names = list(self._results)
        trusted = {name: result.ok for name, result in self._results.items()}
        if self._tested is not None:
            tested = self._on_shared_forecasts(self._tested)
            columns |= dict(tested.add_prefix("backtest_").items())
            fine = self._tested.fits["status"].isin(["ok", "skipped"]).groupby(self._tested.fits["model"]).all()
            trusted |= {name: trusted.get(name, True) and bool(ok) for name, ok in fine.items()}
            names = list(dict.fromkeys([*names, *fine.index, *tested.index]))
        table = pd.DataFrame(columns).reindex(names).rename_axis("model")
        if self._results:
            table["persists"] = [", ".join(self._persisting(name)) for name in names]
        return self._stamped(table.assign(ok=[trusted.get(name, True) for name in names]))

    @staticmethod
    def _on_shared_forecasts(backtest: Backtest) -> pd.DataFrame:
        scores = backtest.scores
        made = scores.groupby(["region", "origin", "stream", "date"])["model"].transform("size")
        shared = scores[made == scores["model"].nunique()]
        return shared.groupby("model")[["wis", "wis_log", *COVERAGES]].mean()

    def _persisting(self, name: str) -> list[str]:
        """Compartments that people pass through, and that still never empty."""
        if name not in self._results:
            return []
        model = self._results[name]._problem.model
        structure, falls = structure_of(model), self.long_run.loc[name, "falls_to_zero"]
        passing = [at for at in range(1, len(falls)) if structure.outflows(at) and at not in structure.susceptible]
        return [model.compartments[at] for at in passing if not falls.iloc[at]]

    def to_dict(self) -> dict[str, Any]:
        """The summary and every table as lists of rows, with the warnings and notes, in JSON's types."""
        tables = {"summary": self.summary(), **{name: getattr(self, name) for name in TABLES}}
        tables["pareto_k"] = self.pareto_k.rename(index=iso).rename_axis(columns="model").stack().to_frame("k")
        rows: dict[str, Any] = {
            name: json.loads(table.reset_index().to_json(orient="records", double_precision=15)) if len(table) else []
            for name, table in tables.items()
        }
        return {"ok": self.ok, "warnings": self.warnings, "notes": self.notes, "shared": self.shared, **rows}

    def report(self, path: PathLike, **options: Any) -> Path:
        """Write one self-contained HTML page. `docs/reports.md` lists the options."""
        from bayesepi.reporting.report import write_report

        return write_report(self, path, **options)

    def __repr__(self) -> str:
        table = self.summary().dropna(axis=1, how="all")
        streams = self.shared.get(HOLDOUT) or self.shared[FIT]
        numbers = table.select_dtypes("float").map(short_number, na_action="ignore").fillna("")
        table = table.assign(**numbers)
        return self._described(f"Comparison{' on ' * bool(streams)}{', '.join(streams)}", table)


def _table(rows: Mapping[Any, Mapping[str, Any]], *names: str) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=names))


def _mean(table: pd.DataFrame, streams: list[str]) -> pd.DataFrame:
    return table[table.index.isin(streams, level="stream")].groupby("model").mean()
