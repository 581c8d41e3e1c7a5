"""`be.nowcast` against known delays, and its algebra against dense and numerical answers."""

import numpy as np
import pandas as pd
import pytest
from late_reports import SHARES, final, known, reports, vintages
from scipy import stats
from scipy.linalg import block_diag

import bayesepi as be
from bayesepi.nowcasting.completeness import one_factor
from bayesepi.nowcasting.delay_model import DelayModel
from bayesepi.nowcasting.gaussian import PooledGaussian
from bayesepi.nowcasting.likelihood import RegionLikelihood
from bayesepi.nowcasting.triangle import build_triangles
from bayesepi.observations.observations import series_of

WEEKLY = {"shares": [0.7, 0.2, 0.07, 0.03], "step": 7}


def band(draws):
    return np.quantile(draws, [0.005, 0.995])


def holds(draws, truth):
    lower, upper = band(draws)
    return lower <= truth <= upper


def from_vintages(table, **options):
    return be.read(table, {"cases": "value"}, as_of="release", **options)


@pytest.fixture(scope="module")
def flat():
    table = reports(np.full(70, 400.0), seed=1)
    return table, be.nowcast(known(table), seed=1)


def test_with_a_known_delay_what_is_to_come_is_poisson(flat):
    table, made = flat
    rows, missing = made.summary().loc["cases"].iloc[-7:], 400 * (1 - SHARES.cumsum()[:7][::-1])
    assert made.ok
    assert (rows["median"] - rows["reported"]).to_numpy() == pytest.approx(missing, rel=0.15, abs=2)
    widths, least = rows["upper"] - rows["lower"], np.diff(stats.poisson(missing).interval(0.95), axis=0)[0]
    assert ((widths > 0.95 * least) & (widths < 3 * least)).all()
    assert holds(made.draws["cases"][:, -7:].sum("date"), final(table)[-7:].sum())


def test_the_draws_are_whole_and_joint_and_keep_what_is_complete(flat):
    table, made = flat
    draws = made.draws["cases"]
    assert draws.dims == ("draw", "date")
    assert (draws % 1 == 0).all()
    assert (draws[:, :20] == final(table)[draws["date"].to_numpy()[:20]].to_numpy()).all()
    assert draws[:, -7:].sum("date").var() > 1.2 * draws[:, -7:].var("draw").sum()
    newest = made.quantiles([0.1, 0.9]).tail(2)
    assert newest["value"].tolist() == pytest.approx(np.quantile(draws[:, -1], [0.1, 0.9]))


@pytest.mark.slow
def test_a_later_release_cannot_change_an_earlier_nowcast():
    table = reports(np.full(60, 50.0), seed=2)
    day = table["date"].max() - pd.Timedelta(days=15)
    altered = table.assign(n=table["n"].mask(table["report"] > day, 9 * table["n"] + 100))
    then = be.nowcast(known(table, day), seed=3).draws
    for later in (known(table), known(altered), from_vintages(vintages(altered))):
        assert be.nowcast(later.until(day), seed=3).draws.equals(then)


def test_max_delay_says_when_a_count_is_final():
    table = reports(np.full(60, 2000.0), seed=4)
    made = be.nowcast(known(table), max_delay=3, seed=1)
    assert len(made.summary()) == 3
    assert any("about 26% come after `max_delay`" in note for note in made.notes)
    assert made.summary()["median"].iloc[-1] == pytest.approx(2000 * SHARES[:4].sum(), rel=0.08)


@pytest.mark.parametrize("days", [60, 61, 64])
def test_weekends_without_reports_are_learned(days):
    table = reports(300 * np.tile([1.2, 1.1, 1.1, 1.1, 1.0, 0.7, 0.6], 10)[:days], seed=days, weekend=True)
    newest = be.nowcast(known(table), seed=1).draws["cases"][:, -3:]
    assert newest.median("draw").to_numpy() == pytest.approx(final(table)[-3:].to_numpy(), rel=0.2)
    assert holds(newest.sum("date"), final(table)[-3:].sum())


def test_a_delay_that_has_grown_is_followed():
    quick, slow = (
        reports(
            np.full(80, 500.0), 5, shares=SHARES[[1, 2, 0, 3, 4, 5, 6, 7]] * [2, 1.5, 0.8, 0.3, 0.2, 0.1, 0.1, 0.1]
        ),
        reports(np.full(80, 500.0), 6),
    )
    table = quick.where(quick["date"] < "2024-03-01", slow)
    assert holds(be.nowcast(known(table), seed=1).draws["cases"][:, -7:].sum("date"), final(table)[-7:].sum())


def test_missed_releases_lose_nothing_but_their_own_detail():
    table = reports(np.full(30, 900.0), seed=7, **WEEKLY)
    every = vintages(table)
    some = every[~every["release"].isin(every["release"].drop_duplicates().iloc[[-2, -5, -6, -11]])]
    whole, gappy = (be.nowcast(from_vintages(one), seed=1).summary().iloc[-1] for one in (every, some))
    assert gappy["median"] == pytest.approx(whole["median"], rel=0.03)


def test_counts_that_are_revised_down_are_nowcast_down():
    table = reports(np.full(30, 1000.0), seed=8, shares=[1.0, 0.2, 0.0], step=7)
    table["n"] *= np.tile([1, -1, 1], 30)
    newest = be.nowcast(from_vintages(vintages(table)), seed=1).draws["cases"][:, -1]
    assert float(newest.median()) == pytest.approx(final(table).iloc[-1], rel=0.06)


def test_one_revision_of_all_old_counts_is_no_lasting_change():
    table = vintages(reports(np.full(30, 2000.0), seed=9, **WEEKLY))
    table["value"] = table["value"].mask(table["release"] == table["release"].max(), (1.1 * table["value"]).round())
    assert be.nowcast(from_vintages(table), seed=1).summary()["median"].iloc[-1] < 1.35 * 2000


def test_a_first_report_that_lacks_most_of_its_count_leaves_room_for_the_rest():
    table = vintages(reports(np.full(30, 1000.0), seed=10, **WEEKLY))
    table.loc[table.index[-1], "value"] = 12
    assert be.nowcast(from_vintages(table), seed=1).summary()["upper"].iloc[-1] > 900


@pytest.mark.parametrize("days", [1, 3])
def test_reports_that_a_holiday_holds_back_are_allowed_for(days, flat):
    table = flat[0]
    is_held = table["report"] > table["date"].max() - pd.Timedelta(days=days)
    made = be.nowcast(known(table.assign(n=table["n"].mask(is_held, table["n"] // 10))), seed=1)
    assert holds(made.draws["cases"][:, -7:].sum("date"), final(table)[-7:].sum())
    assert any("far fewer reports" in note for note in made.notes)
    assert not any("far fewer reports" in note for note in flat[1].notes)


@pytest.mark.parametrize("releases", [1, 2])
def test_with_few_releases_it_says_so_and_stays_wide(releases, tmp_path):
    table = reports(np.full(30, 500.0), seed=11, **WEEKLY)
    every = vintages(table)
    few = every[every["release"] >= every["release"].drop_duplicates().nlargest(releases).min()]
    made, sure = (be.nowcast(from_vintages(one), seed=1) for one in (few, every))
    assert not made.ok
    assert not made.quantiles().attrs["ok"]
    assert "too few releases" in made.warnings[0]
    assert "NOT RELIABLE" in repr(made)
    assert holds(made.draws["cases"][:, -1], final(table).iloc[-1])
    assert np.ptp(band(made.draws["cases"][:, -1])) > 1.5 * np.ptp(band(sure.draws["cases"][:, -1]))


def test_a_new_region_learns_its_delay_from_the_others(tmp_path):
    tables = {name: reports(np.full(24, 800.0), seed, **WEEKLY) for seed, name in enumerate(["A", "B", "C", "new"])}
    regions = {name: from_vintages(vintages(one)) for name, one in tables.items()}
    regions["new"] = from_vintages(vintages(tables["new"]).query("release == release.max()"))
    plain = be.read(final(tables["A"]).rename("cases").reset_index(), "cases")
    pooled, alone = be.nowcast(regions | {"plain": plain}, seed=1), be.nowcast(regions["new"], seed=1)
    own = pooled.results["new"].draws["cases"][:, -1]
    assert holds(own, final(tables["new"]).iloc[-1])
    assert np.ptp(band(own)) < np.ptp(band(alone.draws["cases"][:, -1])) / 3
    assert pooled.draws["cases"].dims == ("region", "draw", "date")
    assert list(pooled.failures) == ["plain"]
    assert not pooled.ok
    assert pooled.results["A"].ok
    again = be.load(pooled.save(tmp_path / "pooled.nc"))
    assert again.draws.identical(pooled.draws)
    assert again.notes == pooled.notes
    assert again.quantiles().equals(pooled.quantiles())


def test_a_region_that_ends_early_is_named():
    data = from_vintages(vintages(reports(np.full(20, 800.0), 1, **WEEKLY)))
    notes = be.nowcast({"A": data, "B": data.until("2024-04-30")}, seed=1).notes
    assert any(note.startswith("B: Its data end on 2024-04-29") for note in notes)


def test_monthly_counts_and_running_totals_are_nowcast_by_period():
    table = reports(np.full(24, 600.0), seed=12, shares=[0.6, 0.3, 0.1])
    month = {
        day: pd.Timestamp("2020-01-31") + pd.offsets.MonthEnd(at) for at, day in enumerate(sorted(set(table["report"])))
    }
    monthly = vintages(table.assign(date=table["date"].map(month), report=table["report"].map(month)))
    assert be.nowcast(from_vintages(monthly), seed=1).summary()["median"].iloc[-1] == pytest.approx(600, rel=0.12)
    totals = vintages(table).assign(value=lambda own: own.groupby("release")["value"].cumsum())
    rises = be.nowcast(from_vintages(totals, cumulative=["cases"]), seed=1)
    assert rises.summary()["median"].iloc[-1] == pytest.approx(600, rel=0.12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: be.nowcast(be.datasets.load("boarding_school")), "no report dates or releases.*`reported`"),
        (lambda data: be.nowcast(data.to_frame()), "must come from be.read"),
        (lambda data: be.nowcast(data, max_delay=4), "it counts days"),
        (lambda data: be.nowcast(data, max_delay=0), "at least 1"),
        (lambda data: be.nowcast(data, max_delay=5000), "the limit is"),
        (lambda data: be.nowcast(data).plot("deaths"), "no stream 'deaths'"),
        (lambda data: be.nowcast(data).quantiles([95]), "between 0 and 1"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(be.BayesEpiError, match=message):
        call(from_vintages(vintages(reports(np.full(12, 50.0), seed=1, **WEEKLY))))


def test_the_pooled_gaussian_equals_the_dense_one():
    rng, pooled = np.random.default_rng(0), np.array([1, 3])
    own, common = rng.uniform(0.5, 2, 4), rng.uniform(0.5, 2, 2)
    likelihoods = [((root := rng.normal(size=(4, 6))) @ root.T, rng.normal(size=4)) for _ in range(3)]
    shared = np.diag(np.bincount(pooled, common**2, 4))
    prior = np.kron(np.ones((3, 3)), shared) + np.kron(np.eye(3), np.diag(own**2))
    covariance = np.linalg.inv(np.linalg.inv(prior) + block_diag(*(one[0] for one in likelihoods)))
    found = PooledGaussian(likelihoods, own, common, pooled)
    assert (found.common_part + found.own_parts).ravel() == pytest.approx(
        covariance @ np.hstack([x[1] for x in likelihoods])
    )
    assert found.covariances(1)[0] == pytest.approx(covariance[4:8, 4:8])
    assert np.cov(np.vstack(found.draw(200_000, rng))) == pytest.approx(covariance, abs=0.02)


def test_the_scores_are_the_slopes_of_the_negative_binomial_likelihood():
    table = reports(np.full(16, 30.0), seed=13, shares=np.full(12, 1 / 12))
    triangles = build_triangles({"": series_of(known(table), "cases")}, 11)
    model, rng = DelayModel(*triangles.shape, True, 1), np.random.default_rng(1)
    region, size = RegionLikelihood(model, triangles.regions[""]), len(model.term_of)
    effects, log_dispersions = rng.normal(0, 0.05, size), model.log_dispersion_median[0] + 1
    cells = region.added.at(region.added.widths == 1)
    region.added, region.regular, region._weights = cells, np.ones(len(cells)), np.zeros(len(cells))

    def likelihood(effects, log_dispersions):
        at = cells.row * model.shape[1] + cells.first
        mean, dispersion = np.exp(region.log_means(effects)[at]), np.exp(model.dispersion_basis @ log_dispersions)[at]
        return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean)).logpmf(cells.value).sum()

    update = region.update(effects, np.zeros((size, size)), log_dispersions, None)
    step, other = 1e-6 * rng.normal(size=size), 1e-6 * rng.normal(size=len(log_dispersions))
    change = likelihood(effects + step, log_dispersions + other) - likelihood(effects - step, log_dispersions - other)
    slope = (update.score - update.information @ effects) @ step + update.dispersion_score @ other
    assert change / 2 == pytest.approx(slope, rel=1e-4)


def test_one_factor_is_recovered():
    rng, loading, sd = np.random.default_rng(0), np.array([0.1, 0.2, 0.3, 0.3]), np.array([0.05, 0.1, 0.1, 0.4])
    draws = rng.normal(size=(50_000, 1)) * loading + rng.normal(size=(50_000, 4)) * sd
    assert np.array(one_factor(draws)) == pytest.approx(np.array([loading, sd]), abs=0.01)
