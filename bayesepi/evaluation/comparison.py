"""Results side by side, on what they share."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesepi.core.result import HasDraws, Result
from bayesepi.evaluation.backtesting.track_record import TrackRecord
from bayesepi.evaluation.scoring import loo, metrics
from bayesepi.model.structure import structure_of
from bayesepi.observations.observations import Observations
from bayesepi.util.dates import iso
from bayesepi.util.summaries import Warned, described, short_number, stamped

FIT, HOLDOUT = "fit", "holdout"
TABLES = ("rmse", "loo", "pareto_k", "scores", "long_run", "backtest")
COVERAGES = ["coverage_50", "coverage_95"]


class ComparisonTables(Warned):
    """A table that does not apply is empty. What `be.compare` returns is its public face, and describes them."""

    def __init__(self, results: dict[str, Result], holdout: Observations | None, backtest: TrackRecord | None) -> None:
        self.results, self.holdout = results, holdout
        self.warnings = [f"{name}: {warning}" for name, result in results.items() for warning in result.warnings]
        self.notes = []
        windows = {FIT: {name: list(metrics.in_fit(result)) for name, result in results.items()}}
        if holdout is not None:
            windows[HOLDOUT] = {name: list(metrics.in_holdout(result, holdout)) for name, result in results.items()}
        self.shared = {window: self._shared(window, aligned) for window, aligned in windows.items()}
        errors = {
            (name, window, one.stream): metrics.errors(one)
            for name in results
            for window, aligned in windows.items()
            for one in aligned[name]
        }
        self.rmse = _table(errors, "model", "window", "stream")
        later = windows.get(HOLDOUT, {})
        scores = {(name, one.stream): metrics.proper_scores(one) for name in later for one in later[name]}
        self.scores = _table(scores, "model", "stream")
        ends = {(name, part): row for name, one in results.items() for part, row in metrics.long_run(one).items()}
        self.long_run = _table(ends, "model", "compartment")
        self.loo, self.pareto_k = self._cross_validate()
        self.backtest = pd.DataFrame() if backtest is None else backtest.summary()
        self.track_record = backtest
        if backtest is not None:
            (self.notes if backtest.ok else self.warnings).extend(backtest.warnings)
        for name in TABLES:
            stamped(self, getattr(self, name))

    def _shared(self, window: str, aligned: Mapping[str, list[metrics.AlignedDraws]]) -> list[str]:
        seen = [{one.stream: one.observed for one in found} for found in aligned.values() if found]
        streams = list(dict.fromkeys(stream for found in seen for stream in found))
        shared = [s for s in streams if all(s in found and found[s].equals(seen[0][s]) for found in seen)]
        if others := [stream for stream in streams if stream not in shared]:
            self.notes.append(
                f"In the {window} window, not every result has the same values of {', '.join(others)}, so the means "
                + (f"cover only {', '.join(shared)}." if shared else "are left out.")
            )
        return shared

    def _cross_validate(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        fits = {name: result for name, result in self.results.items() if isinstance(result, HasDraws)}
        for name in [name for name, fit in fits.items() if fit.vectors[..., 0].size < loo.LEAST_DRAWS]:
            self.notes.append(f"{name} has fewer than {loo.LEAST_DRAWS} draws, too few for LOO.")
            del fits[name]
        for name in [name for name, fit in fits.items() if fit.problem.defaults.stochastic]:
            # Leaving a date out would allow paths that the posterior lacks altogether, which no weights can make up.
            self.notes.append(f"{name} is stochastic, and LOO does not hold for it. Judge by a hold-out or a backtest.")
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
        names = list(self.results)
        trusted = {name: result.ok for name, result in self.results.items()}
        if self.track_record is not None:
            tested = self._on_shared_forecasts(self.track_record)
            columns |= dict(tested.add_prefix("backtest_").items())
            fine = (
                self.track_record.fits["status"].isin(["ok", "skipped"]).groupby(self.track_record.fits["model"]).all()
            )
            trusted |= {name: trusted.get(name, True) and bool(ok) for name, ok in fine.items()}
            names = list(dict.fromkeys([*names, *fine.index, *tested.index]))
        table = pd.DataFrame(columns).reindex(names).rename_axis("model")
        if self.results:
            table["persists"] = [", ".join(self._persisting(name)) for name in names]
        return stamped(self, table.assign(ok=[trusted.get(name, True) for name in names]))

    @staticmethod
    def _on_shared_forecasts(backtest: TrackRecord) -> pd.DataFrame:
        scores = backtest.scores
        made = scores.groupby(["region", "origin", "stream", "date"])["model"].transform("size")
        shared = scores[made == scores["model"].nunique()]
        return shared.groupby("model")[["wis", "wis_log", *COVERAGES]].mean()

    def _persisting(self, name: str) -> list[str]:
        """Compartments that people pass through, and that still never empty."""
        if name not in self.results:
            return []
        model = self.results[name].problem.model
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

    def __repr__(self) -> str:
        table = self.summary().dropna(axis=1, how="all")
        streams = self.shared.get(HOLDOUT) or self.shared[FIT]
        numbers = table.select_dtypes("float").map(short_number, na_action="ignore").fillna("")
        table = table.assign(**numbers)
        return described(self, f"Comparison{' on ' * bool(streams)}{', '.join(streams)}", table)


def _table(rows: Mapping[Any, Mapping[str, Any]], *names: str) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=names))


def _mean(table: pd.DataFrame, streams: list[str]) -> pd.DataFrame:
    return table[table.index.isin(streams, level="stream")].groupby("model").mean()
