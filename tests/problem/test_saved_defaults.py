"""A saved result does not change when a later release has other defaults."""

import re
from dataclasses import is_dataclass
from pathlib import Path

import pytest

import bayesepi as be
from bayesepi.api import defaults
from bayesepi.api.facade import internal
from bayesepi.problem.likelihoods.base import LIKELIHOODS

FORMAT_1 = sorted((Path(__file__).parents[1] / "released/0.1.0").glob("*.nc"))
BRIEFLY = {"draws": 20, "tune": 30, "chains": 1, "seed": 1}


def outbreak():
    start = {"population": 1e6, "origin": "2021-01-01", "initial": {"E": 300, "I": 300}}
    observe = {"cases": be.Reporting(dispersion=0.02), "deaths": be.Reporting("poisson")}
    run = be.simulate(
        "seird", days=49, params={"beta": be.Periods([28], [0.45, 0.2])}, observe=observe, seed=1, **start
    )
    return be.read(run.iloc[1:], ["cases", "deaths"], date="date", population=1e6)


ANALYSES = {
    "filter": lambda: be.estimate_rt(outbreak()),
    # Its last states are so uncertain that their sds are cut.
    "filter, few cases": lambda: be.estimate_rt(
        be.datasets.load("diamond_princess"), observe={"cases": be.Reporting(delay="Gamma(2, 1)")}
    ),
    "auto": lambda: be.fit("seird", outbreak(), auto=True, **BRIEFLY),
    "walks": lambda: be.fit(
        "seird",
        outbreak(),
        params={"beta": be.RandomWalk(14), "gamma": be.RandomWalk(28)},
        observe={"cases": be.Reporting(fraction=be.RandomWalk(28), delay="Gamma(2, 1)")},
        **BRIEFLY,
    ),
}


def other(value):
    if isinstance(value, str):
        return re.sub(r"[\d.]+", lambda number: f"{0.7 * float(number[0]):g}", value)
    if isinstance(value, bool):
        return not value
    return value + 1 if isinstance(value, int) else value and 0.7 * value


def change_every_default(patch):
    """In place, so that no reference to a default keeps its value."""
    tables, seen = [one for one in vars(defaults).values() if is_dataclass(one) and not isinstance(one, type)], set()
    for table in tables:
        if id(table) not in seen:
            seen.add(id(table))
            for name, value in list(vars(table).items()):
                tables.append(value) if is_dataclass(value) else patch.setitem(vars(table), name, other(value))
    for family in LIKELIHOODS.values():
        patch.setattr(type(family), "default_scale", lambda self, typical: "HalfNormal(sigma=0.123)")
    for constant in ("initial_state.HIDDEN_SIGMA", "initial_state.SEEN_SIGMA", "transmission.FIRST_GUESS_SD"):
        patch.setattr(f"bayesepi.problem.{constant}", 0.123)


def answers(result):
    forecast = result.forecast(14, draws=40, seed=1).draws.to_dataframe()
    return [table.to_csv() for table in (result.summary(), result.rt, forecast)], internal(result).problem.to_dict()


@pytest.mark.slow
@pytest.mark.parametrize("name", ANALYSES)
def test_a_saved_result_outlives_a_change_of_every_default(name, tmp_path, monkeypatch):
    result = ANALYSES[name]()
    path, before = result.save(tmp_path / "saved.nc"), answers(result)
    change_every_default(monkeypatch)
    assert answers(be.load(path)) == before


@pytest.mark.parametrize("path", FORMAT_1, ids=lambda path: path.stem)
def test_a_file_of_format_1_outlives_it_too(path, monkeypatch):
    before = answers(be.load(path))
    change_every_default(monkeypatch)
    assert answers(be.load(path)) == before


@pytest.mark.parametrize("constant", ["largest_state_sd", "drift_multiple", "degrees_of_freedom", "damping"])
def test_the_filters_forecast_takes_its_constants_from_the_table(constant, monkeypatch):
    before = answers(ANALYSES["filter, few cases"]())[0]
    monkeypatch.setitem(vars(defaults.TREND), constant, other(getattr(defaults.TREND, constant)))
    assert answers(ANALYSES["filter, few cases"]())[0] != before
