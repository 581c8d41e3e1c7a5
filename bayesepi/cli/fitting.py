"""`demo`, `fit`, `rt` and `run`: from data to a report."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from bayesepi.api.defaults import SEED
from bayesepi.cli import showing, terminal
from bayesepi.cli.hubs import RegionsHub
from bayesepi.cli.model_choice import OneModel
from bayesepi.cli.modelling import Modelling
from bayesepi.cli.nowcasting import carried_out
from bayesepi.cli.options import (
    DataFile,
    Holdout,
    Json,
    Out,
    ParallelOptions,
    Reading,
    ReportOptions,
    Sampling,
    Seed,
    argument,
    flag,
)
from bayesepi.cli.planning import Plan
from bayesepi.util.errors import BayesEpiError

if TYPE_CHECKING:
    from bayesepi.studies.analysis import Analysis

KEPT = "results"


def demo(out: Out = Path("bayesepi-demo"), seed: Seed = SEED, as_json: Json = False) -> bool:
    """Fit a real outbreak and write its report.

    The data are COVID-19 on the Diamond Princess, which ship with the package. The model is SIR, with one person
    infected on 1 February 2020. Transmission changes with the quarantine of 5 February, and again on 20 February, when
    the passengers had begun to leave.

    \b
    Example:
      bayesepi demo --out demo
    """
    showing.prepare(out)
    terminal.tell("COVID-19 on the Diamond Princess, 2020: SIR, with transmission changing on 5 and 20 February.")
    terminal.tell("The first run compiles the model and the sampler. Later ones are quicker.")
    from bayesepi import datasets
    from bayesepi.problem.processes.periods import Periods
    from bayesepi.studies.analysis import Analysis, Candidate

    changes = {"2020-02-05": "quarantine", "2020-02-20": "passengers leave"}
    # Until then the prior is the catalogue's. Far less contact is plausible once people have left the ship.
    aboard, ashore = "LogNormal(mu=-0.8, sigma=0.8)", "LogNormal(mu=-2.3, sigma=1)"
    beta = Periods(list(changes), [aboard, aboard, ashore])
    page = {"title": "COVID-19 on the Diamond Princess", "policy_dates": changes}
    candidates = {"sir": Candidate({"model": "sir", "params": {"beta": beta}, "initial": {"I": 1}})}
    return analyse(Analysis(datasets.load("diamond_princess"), candidates, seed=seed, page=page), out, as_json)


def fit(
    file: DataFile,
    choice: OneModel,
    reading: Reading,
    modelling: Modelling,
    sampling: Sampling,
    page: ReportOptions,
    parallel: ParallelOptions,
    hub: RegionsHub,
    out: Out = Path("bayesepi-fit"),
    holdout: Holdout = None,
    seed: Seed = None,
    as_json: Json = False,
) -> bool:
    """Fit a model to data, forecast, and write a report.

    On more than six weeks of data, transmission drifts as a random walk unless you say how it varies; on more than
    nine months, the last 26 weeks are fitted unless you give --start. `bayesepi rt` follows years of data in seconds.
    DIR receives report.html, fit.nc, CSV tables and report.summary.json.

    \b
    Examples:
      bayesepi fit cases.csv --model seir --column cases=new_cases --population 5000000
      bayesepi fit italy.csv --column cases=nuovi_positivi --column deaths=deceduti \\
          --cumulative deaths --end 2020-05-31 --population 59.5e6 --out italy
      bayesepi fit care_home.csv --model influenza --population 80 --stochastic
      bayesepi fit flu.csv --model influenza --season beta --random-walk beta --population 5000000
      bayesepi fit jakarta --model sirq --change 2020-09-14 --end 2020-09-28 \\
          --scenario 'lockdown: days=14, transmission*0'
    """
    plan = Plan(file, [choice.chosen()], reading, modelling, sampling, holdout, parallel.by, scopes=parallel.scopes())
    return _estimate(plan, page, parallel, hub, out, seed, as_json)


def rt(
    file: DataFile,
    choice: OneModel,
    reading: Reading,
    modelling: Modelling,
    page: ReportOptions,
    parallel: ParallelOptions,
    hub: RegionsHub,
    out: Out = Path("bayesepi-rt"),
    holdout: Holdout = None,
    seed: Seed = SEED,
    as_json: Json = False,
) -> bool:
    """Estimate Rt day by day in seconds, forecast, and write a report.

    DIR receives report.html, rt.nc, CSV tables and report.summary.json.

    \b
    Examples:
      bayesepi rt cases.csv --column cases=new_cases --population 5000000
      bayesepi rt measles.csv --generation-time 12,3 --population 5000000
      bayesepi rt states.csv --by state --population populations.csv --out states
      bayesepi rt provinces --by province --pooled
    """
    plan = Plan(file, [choice.chosen()], reading, modelling, None, holdout, parallel.by, scopes=parallel.scopes())
    return _estimate(plan, page, parallel, hub, out, seed, as_json)


def run(
    study: Annotated[Path, argument("STUDY.toml", "The study file. Paths in it are relative to it.")],
    out: Annotated[
        Path | None, flag("--out", "DIR", "The folder that receives the files; by default bayesepi-STUDY.")
    ] = None,
    other_seed: Annotated[int | None, flag("--seed", "N", "In place of the study's seed.", min=0)] = None,
    as_json: Json = False,
) -> bool:
    """Run a study file: data, models, periods, hold-out and scenarios.

    \b
    Example:
      bayesepi run study.toml --out results

    \b
    where study.toml might be:
      models = ["sir", "seir"]
      holdout = 14
      [data]
      file = "cases.csv"
      columns = { cases = "new_cases" }
      population = 5_000_000
      [params]
      beta = { random_walk = 7 }
      [[scenarios]]
      name = "distancing"
      scale = { transmission = 0.7 }
    """
    from dataclasses import replace

    from bayesepi.studies.nowcasting import NowcastStudy
    from bayesepi.studies.reading import read_study

    analysis = read_study(study, terminal.tell)
    out = out or Path(f"bayesepi-{study.stem}")
    if isinstance(analysis, NowcastStudy):
        return carried_out(analysis if other_seed is None else replace(analysis, seed=other_seed), out, as_json)
    showing.prepare(out, analysis.file)
    showing.before_fitting(analysis)
    return analyse(analysis if other_seed is None else replace(analysis, seed=other_seed), out, as_json)


def analyse(analysis: "Analysis", out: Path, as_json: bool, use: Callable[[Any], None] | None = None) -> bool:
    from bayesepi.studies.analysis import carry_out

    done = carry_out(analysis, out, terminal.tell, use)
    alone, *others = done.results.values()
    shown = [*([] if others else [alone]), *filter(None, [done.comparison])]
    return showing.result(shown, done.report, as_json, analysis.notes)


def _estimate(
    plan: Plan,
    page: ReportOptions,
    parallel: ParallelOptions,
    hub: RegionsHub,
    out: Path,
    seed: int | None,
    as_json: bool,
) -> bool:
    submit = hub.writer(out, parallel.pooled, page.days)
    if parallel.pooled:
        for name in [*parallel.execution(), *["holdout"] * bool(plan.holdout)]:
            raise BayesEpiError(f"`{name}` does not go with `pooled`, which makes one estimate of all. Leave it out.")
        analysis = plan.pooled_analysis(page, seed)
        showing.prepare(out, plan.source.file, plan.source.population)
        return analyse(analysis, out, as_json, submit)
    if parallel.by is None:
        for name in parallel.execution():
            raise BayesEpiError(f"`{name}` is for many regions. Give `by` too, or leave it out.")
        analysis = plan.analysis(page, seed)
        showing.prepare(out, plan.source.file)
        return analyse(analysis, out, as_json)
    for name in [name for name, given in {"holdout": plan.holdout, "scenario": page.scenario}.items() if given]:
        raise BayesEpiError(f"`{name}` does not go with `by`. Use `bayesepi backtest` or `bayesepi forecast` for that.")
    options, regions = page.options(), plan.regions()
    (arguments,) = plan.arguments(regions).values()
    showing.prepare(out, plan.source.file, plan.source.population)
    terminal.tell(f"Running {len(regions):,} regions. Each is kept in {out / KEPT} as it finishes ...")
    settings = {**parallel.execution(), **plan.sampler_settings, **arguments}
    from bayesepi.api.batches import batch

    done = batch("fit" if plan.sampling else "rt", regions, out=out / KEPT, seed=seed, **settings)
    if not done.results:
        region, failure = next(iter(done.failures.items()))
        raise BayesEpiError(f"No region finished. The first, {region!r}, {failure.status}: {failure.message}")
    terminal.tell("Writing the report ...")
    from bayesepi.studies.analysis import REPORT

    return showing.result([done], done.report(out / REPORT, days=page.days, **options), as_json)
