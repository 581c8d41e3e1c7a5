"""`Fit`: a posterior, and everything that follows from it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.arrays import FloatArray
from bayesepi.dates import iso
from bayesepi.errors import whole_number
from bayesepi.files import PathLike
from bayesepi.forecasting.forecast import Forecast
from bayesepi.forecasting.outlook import check_seed, check_size, outlook_from_vectors, random_stream
from bayesepi.forecasting.scenario import Scenario
from bayesepi.inference import groups
from bayesepi.inference.density import Density
from bayesepi.inference.labels import SAMPLE, labelled, scalars, vectors_from
from bayesepi.model.reproduction import reproduction_number
from bayesepi.problem.posing import problem_from_dict
from bayesepi.problem.problem import Problem
from bayesepi.solver.paths import problem_run, run_paths
from bayesepi.storage import versions, write_result
from bayesepi.summaries import Trusted, interval, rt_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesepi.inference.sampling import Sampled

PATH_DRAWS = 1000
# Paths that are shown take this many steps for each of the sampler's, which puts their error near 1e-6.
FINER = 4


class Fit(Trusted):
    """Made by `be.fit` or `be.load`.

    Attributes
    ----------
    ok, warnings
        Whether the fit can be trusted; and if not, each reason with its remedy.
    notes
        What was assumed, noticed and repaired, in the data and in the set-up.
    model, data, population, seed
        What was fitted. `data` holds the streams that the model has.
    """

    def __init__(self, problem: Problem, record: Mapping[str, Any], held: Mapping[str, xr.Dataset]) -> None:
        assert problem.data is not None
        self._problem, self._record, self._groups = problem, dict(record), dict(held)
        self.model, self.data, self.population = problem.model, problem.data, problem.population
        self.seed: int = record["seed"]
        self.warnings, self.notes = list(record["warnings"]), list(record["notes"])
        self._steps: int = record["sampler"]["steps"]
        self._vectors = vectors_from(problem, held["posterior"])

    @cached_property
    def idata(self) -> xr.DataTree:
        """ArviZ's groups. Those of the data are dated by each observation's last day."""
        problem, held = self._problem, self._groups
        if "log_likelihood" not in held:
            rng = random_stream(self.seed, "predictive")
            held["observed_data"] = groups.observed_data(problem)
            held["log_likelihood"] = groups.log_likelihood(problem, self._vectors, self._steps)
            held["posterior_predictive"] = groups.predictive(problem, self._vectors, self._steps, rng)
            held |= groups.prior_groups(problem, self._steps, self.seed)
        attrs = {"ok": int(self.ok), "warnings": "\n".join(self.warnings)}
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **held})

    def summary(self) -> pd.DataFrame:
        """A row for each unknown and derived quantity, with its 95% interval and diagnostics.

        A fit that cannot be trusted has the further column `ok`, all False.
        """
        table = pd.DataFrame(**self._record["summary"], dtype=float).rename_axis("parameter")
        return self._stamped(table if self.ok else table.assign(ok=False))

    def _some_vectors(self, draws: int) -> FloatArray:
        """Draws evenly spread over the chains; some come twice where more are asked for than there are."""
        flat = self._vectors.reshape(-1, self._vectors.shape[2])
        return flat[np.arange(draws) * len(flat) // draws]

    def _scalars(self, vectors: FloatArray) -> dict[str, FloatArray]:
        """Each row of the summary, at each of the vectors."""
        return {label: values[0] for label, values in scalars(labelled(self._problem, vectors[None])).items()}

    def _means(self, vectors: FloatArray) -> FloatArray:
        """Vector by observation: the expected values, term after term."""
        return Density(self._problem, self._steps).means(vectors)

    def _paths(self, draws: int) -> tuple[FloatArray, FloatArray]:
        vectors = self._some_vectors(min(draws, self._vectors[..., 0].size))
        return vectors, run_paths(problem_run(self._problem, FINER * self._steps), vectors)

    def states(self, draws: int = PATH_DRAWS) -> xr.Dataset:
        """Every compartment, and every flow's daily total, by draw and date, from the origin on."""
        paths = self._paths(whole_number(draws, "draws"))[1]
        coords = {"draw": np.arange(len(paths)), "date": self._problem.dates(np.arange(paths.shape[1]))}
        found = {name: (tuple(coords), paths[:, :, place]) for place, name in enumerate(self._problem.columns)}
        states = xr.Dataset(found, coords)
        return states.assign({name: sum(states[flow] for flow in flows) for name, flows in self.model.sums.items()})

    @cached_property
    def rt(self) -> pd.DataFrame:
        """The reproduction number by date: `median, lower, upper, p_above_1`, and `informed`.

        `informed` is False where hardly anyone is infected, so that Rt rests on other days and on the prior.
        """
        problem, structure = self._problem, self._problem.structure.require_infections()
        rows = np.arange(int(self.data.first_date > problem.origin), problem.days + 1)
        cells = len(rows) * (len(problem.columns) + len(structure.infected) ** 2)
        vectors, paths = self._paths(int(np.clip(2e7 // cells, 100, PATH_DRAWS)))
        values: dict[str, Any] = {name: paths[:, rows, place] for place, name in enumerate(self.model.compartments)}
        for name in self.model.params:
            places = problem.places_by_row(name, problem.days + 1)[rows]
            values[name] = vectors[:, places if np.ptp(places) else places[:1]]
        values |= {"N": np.float64(self.population), "t": 1.0 * rows}
        table = rt_table(reproduction_number(self.model, values), problem.dates(rows))
        infected = np.median(paths[:, rows][:, :, structure.infected].sum(axis=2), axis=0)
        return self._stamped(table.assign(informed=(infected >= 1) & _near_events(problem, rows)))

    def identifiability(self) -> pd.DataFrame:
        """For each parameter, how far the data determined it and how far the prior did, with a verdict."""
        from bayesepi.identifiability.practical import assess

        return assess(self)

    def forecast(
        self, days: int = 28, scenario: Scenario | None = None, *, draws: int | None = None, seed: int | None = None
    ) -> Forecast:
        """The days after the last observation. Without `seed` it uses the fit's, so that scenarios are paired."""
        days, draws = check_size(self._problem, days, draws)
        outlook = outlook_from_vectors(
            self._problem,
            self._some_vectors(draws),
            days=days,
            steps=FINER * self._steps,
            seed=self.seed if seed is None else check_seed(seed),
            warnings=tuple(self.warnings),
        )
        return Forecast(outlook, scenario)

    def _expected(self) -> pd.DataFrame:
        """Each fitted observation beside its posterior predictive band."""
        tables = []
        for term in self._problem.terms:
            draws = self.idata["posterior_predictive"][term.stream].to_numpy().reshape(-1, len(term.value))
            dates = self._problem.dates(term.last)
            tables.append(
                pd.DataFrame({"stream": term.stream, "date": dates, "observed": term.value, **interval(draws)})
            )
        return pd.concat(tables, ignore_index=True)

    def plot(self, streams: Sequence[str] | str | None = None, *, ax: Any = None) -> "Figure":
        """The data with the posterior predictive band, a panel for each stream."""
        from bayesepi.reporting.fits import plot_fit

        return plot_fit(self, streams, ax=ax)

    def plot_rt(self, *, ax: Any = None, policy_dates: Any = None) -> "Figure":
        """Rt over time. `policy_dates` lists dates to mark, or maps each to its label."""
        from bayesepi.reporting.rt import plot_rt

        return plot_rt(self, ax=ax, policy_dates=policy_dates)

    def plot_parameters(self, names: Sequence[str] | str | None = None, *, ax: Any = None) -> "Figure":
        """Each parameter's prior under its posterior, with its verdict."""
        from bayesepi.reporting.parameters import plot_parameters

        return plot_parameters(self, names, ax=ax)

    def plot_ridges(self, pairs: Sequence[Sequence[str]] | None = None, *, ax: Any = None) -> "Figure":
        """Draws of the pairs of parameters that trade off, or of the named pairs."""
        from bayesepi.reporting.parameters import plot_ridges

        return plot_ridges(self, pairs, ax=ax)

    def report(self, path: PathLike, **options: Any) -> Path:
        """Write one self-contained HTML page. `docs/reports.md` lists the options."""
        from bayesepi.reporting.report import write_report

        return write_report(self, path, **options)

    def save(self, path: PathLike) -> Path:
        """Write one netCDF file that `be.load` opens, and ArviZ too."""
        held = {name: node.to_dataset() for name, node in self.idata.children.items()}
        return write_result(path, "fit", {"problem": self._problem.to_dict(), **self._record}, held)

    def __repr__(self) -> str:
        table = self.summary()[["median", "lower", "upper"]]
        minor = [q.name for q in self._problem.layout if q.kind == "weekday" or "_earlier_" in q.name]
        names = table.index.str.replace(r"\[.*", "", regex=True)
        long = names.map(names.value_counts()) > 4
        shown = table[~names.isin(minor) & (~long | ~names.duplicated() | ~names.duplicated(keep="last"))]
        where = f" to {self.data.name}" if self.data.name else ""
        span = f"{iso(self.data.first_date)} to {iso(self.data.last_date)}"
        return self._described(f"Fit of {self.model.name}{where}, {span}{': converged' * self.ok}", shown)


def _near_events(problem: Problem, rows: np.ndarray) -> np.ndarray:
    """Whether the week either side of each row holds enough events to say something about transmission."""
    events = np.zeros(problem.days + 1)
    for term in problem.terms:
        np.add.at(events, term.last, np.abs(term.value))
    reach = 7 + max(term.usual_days for term in problem.terms) - 1
    return np.convolve(events, np.ones(2 * reach + 1))[reach:][rows] >= 5


def new_fit(problem: Problem, sampled: "Sampled", seed: int) -> Fit:
    assert problem.data is not None
    posterior = labelled(problem, sampled.vectors)
    statistics = {name: (SAMPLE, values) for name, values in sampled.statistics.items()}
    record = {
        "seed": seed,
        "sampler": sampled.settings,
        "versions": versions("nutpie", "arviz-stats"),
        "summary": sampled.summary.to_dict("split"),
        "warnings": sampled.warnings,
        "notes": [*problem.data.notes, *problem.notes, *sampled.notes],
    }
    sample_stats = xr.Dataset(statistics, {name: posterior[name] for name in SAMPLE})
    return Fit(problem, record, {"posterior": posterior, "sample_stats": sample_stats})


def restore(record: dict[str, Any], held: Mapping[str, xr.Dataset]) -> Fit:
    return Fit(problem_from_dict(record.pop("problem")), record, held)
