"""The commands from data to files, on the real engines."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import bayesepi as be
from bayesepi.api.facade import internal
from bayesepi.cli import main

SEIR = shlex.split("--model seir --population 1e6 --param sigma=0.25 --param gamma=0.25")
HOSTILE = ["<script>alert(1)</script>", "=1+1", "../x"]


@pytest.fixture(scope="module")
def estimated(tmp_path_factory, outbreak):
    """The folder that `bayesepi rt` wrote, holding out the last week."""
    folder = tmp_path_factory.mktemp("rt")
    outbreak.to_csv(folder / "cases.csv", index=False)
    with pytest.raises(SystemExit) as stopped, pytest.MonkeyPatch.context() as patch:
        patch.setattr("bayesepi.reporting.sections.blocks._svg", lambda draw, size: "")
        main(["rt", str(folder / "cases.csv"), *SEIR, "--holdout", "7", "--out", str(folder)])
    assert stopped.value.code == 0
    return folder


def test_the_demo_passes_every_check_and_follows_its_data(cli):
    run = cli("demo")
    assert run.status == 0
    assert str(Path("bayesepi-demo/report.html").resolve()) in run.out
    assert len(run.out.splitlines()) < 30
    fit = be.load("bayesepi-demo/fit.nc")
    before, during, after = fit.idata.posterior["beta"].median(["chain", "draw"]).to_numpy()
    assert fit.checks()["passed"].all()
    assert before > during > after
    assert fit.states()["cases"].sum("date").median() == pytest.approx(711, rel=0.25)
    for (panel,) in (fit.plot().axes, fit.plot_rt().axes):
        highest = max(path.vertices[:, 1].max() for band in panel.collections for path in band.get_paths())
        assert highest <= panel.get_ylim()[1]
    summary = json.loads(Path("bayesepi-demo/report.summary.json").read_text())
    verdicts = {row["verdict"] for row in summary["identifiability"] if row["kind"] in ("parameter", "derived")}
    assert verdicts > {"identified"} and summary["next"] and summary["forecast"]
    assert "Diamond Princess" in Path("bayesepi-demo/report.html").read_text()


def test_a_fit_that_did_not_converge_is_written_and_exits_with_3(cli):
    run = cli(*shlex.split("fit diamond_princess --model sir --change beta=2020-02-05 --tune 10 --draws 50 --seed 1"))
    assert run.status == 3
    assert run.out.startswith("NOT RELIABLE")
    assert "--tune" in run.out
    assert "NOT RELIABLE" in Path("bayesepi-fit/report.html").read_text()
    again = cli("forecast", "bayesepi-fit", "--json")
    assert (again.status, again.json["ok"]) == (3, False)


def test_rt_follows_the_truth(estimated):
    rt = be.load(estimated / "rt.nc").rt["median"]
    assert rt.index[-1] == pd.Timestamp("2021-05-02")
    assert (rt["2021-03-15"], rt["2021-04-20"]) == pytest.approx((2, 0.8), rel=0.15)
    assert json.loads((estimated / "report.summary.json").read_text())["ok"]


def test_rt_prints_pure_json_and_never_loads_the_sampler(estimated):
    code = """
import atexit, sys
from bayesepi.cli import main
atexit.register(lambda: print(*{"pymc", "pytensor", "nutpie"} & sys.modules.keys(), "loaded", file=sys.stderr))
main()
"""
    words = [sys.executable, "-c", code, "rt", "cases.csv", *SEIR, "--json", "--out", "apart"]
    done = subprocess.run(words, cwd=estimated, capture_output=True, text=True, timeout=300)
    assert json.loads(done.stdout)["ok"]
    assert done.stderr.splitlines()[-1] == "loaded"
    assert "warning" not in done.stderr.lower()


def test_a_forecast_is_that_of_the_saved_result(cli, estimated):
    words = ["--days", 14, "--every", "week", "--quantiles", "0.1,0.9", "--above", "cases=1e9"]
    found = cli("forecast", estimated, *words, "--scenario", "=stop: transmission*0", "--json", "--out", "o").json
    expected = be.load(estimated / "rt.nc").forecast(14).quantiles([0.1, 0.9], "week")
    written = pd.read_csv("o/quantiles.csv").groupby("scenario")
    assert written.get_group("no change")["value"].tolist() == pytest.approx(expected["value"].tolist())
    assert list(written.groups) == ["'=stop", "no change"]
    assert found["averted"][0]["median"] > 0
    assert found["above"][0]["probability"] == 0


def test_a_forecast_goes_to_a_hub(cli, estimated):
    hub = "--team us --hub-model seir --reference-date 2021-05-08 --location 01 --target 'cases=wk inc case'"
    assert cli("forecast", estimated, "--out", "hub", *shlex.split(hub)).status == 0
    rows = pd.read_csv("hub/model-output/us-seir/2021-05-08-us-seir.csv", dtype=str)
    assert set(rows["location"]) == {"01"}
    assert rows["output_type_id"].nunique() == 23


def test_a_report_is_written_again_with_a_scenario(cli, estimated):
    assert cli("report", estimated, "--scenario", "reopening: beta*2", "--title", "Again", "--out", "o").status == 0
    assert {"Again", "reopening"} <= set(Path("o/report.html").read_text().replace("<", " ").replace(">", " ").split())


def test_saved_results_are_scored_on_later_data(cli, estimated):
    run = cli("compare", estimated, estimated / "cases.csv")
    assert run.status == 0
    assert "rmse_holdout" in run.out


def test_no_table_overwrites_the_data(cli, outbreak):
    outbreak.to_csv("report.rt.csv", index=False)
    assert cli("rt", "report.rt.csv", *SEIR, "--out", ".").status == 2
    assert len(pd.read_csv("report.rt.csv")) == len(outbreak)


def test_a_study_gives_each_model_a_folder(cli, cases):
    Path("s.toml").write_text(
        'engine = "filter"\nholdout = 7\ndays = 7\nmodels = { "../x" = "seir", X = "seir" }\n'
        '[data]\nfile = "cases.csv"\npopulation = 1e6\n'
    )
    assert cli("run", "s.toml").status == 0
    assert sorted(map(str, Path().rglob("rt.nc"))) == ["bayesepi-s/x-2/rt.nc", "bayesepi-s/x/rt.nc"]
    assert "../x" in Path("bayesepi-s/report.html").read_text()


@pytest.mark.slow
def test_regions_run_fail_alone_and_resume(cli, outbreak):
    pd.concat([outbreak.assign(area=name) for name in HOSTILE]).to_csv("areas.csv", index=False)
    pd.DataFrame({"area": HOSTILE[1:], "people": [1e6, 2e6]}).to_csv("people.csv", index=False)
    words = ["rt", "areas.csv", *SEIR, "--by", "area", "--population", "people.csv", "--workers", 1, "--out", "o"]
    first = cli(*words)
    kept = {path: path.stat().st_mtime_ns for path in Path("o/results").iterdir()}
    assert first.status == 3
    assert f"no entry for {HOSTILE[0]!r}" in first.out
    assert sorted(internal(be.load(path)).problem.population for path in kept) == [1e6, 2e6]
    assert HOSTILE[0] not in Path("o/report.html").read_text()
    assert cli(*words).out.count("reused") == 2
    assert {path: path.stat().st_mtime_ns for path in Path("o/results").iterdir()} == kept


def test_a_backtest_sees_only_what_was_published(cli, outbreak):
    early = outbreak[outbreak["date"] <= "2021-04-24"]
    first = early.assign(new_cases=early["new_cases"] // 10, as_of="2021-04-24")
    pd.concat([outbreak.assign(as_of="2021-05-09"), first]).to_csv("versions.csv", index=False)
    words = ["backtest", "versions.csv", *SEIR, "--days", 7, "--origins", "2021-04-24", "--workers", 1]
    assert cli(*words, "--vintages", "as_of", "--out", "o").status == 0
    rows = pd.read_csv("o/report.forecasts.csv").query("model == 'seir' and quantile == 0.5")
    assert rows["observed"].tolist() == outbreak["new_cases"].iloc[55:62].tolist()
    assert rows["value"].sum() / rows["observed"].sum() == pytest.approx(0.1, rel=0.4)


def test_gamma_noise_and_an_input_reach_the_saved_file(cli, cases):
    Path("isolation.csv").write_text("date,rate\n2021-03-01,0.25\n2021-05-12,0.5\n")
    words = ["--param", 'gamma={input="isolation.csv"}', "--noise", "cases=gamma", "--out", "known"]
    assert cli("rt", cases, *SEIR[:-2], *words).status == 0
    Path("isolation.csv").unlink()
    estimate = be.load("known")
    assert internal(estimate).problem.observation_models[0].reporting.noise == "gamma"
    states = estimate.forecast(4, draws=50).states.median("draw")
    assert (states["recoveries"] / states["I"]).to_numpy() == pytest.approx([0.25, 0.25, 0.5, 0.5], rel=0.25)
