import base64
import csv
import hashlib
import html
import io
import json
import re
from urllib.parse import unquote
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesepi as be
from bayesepi.api.facade import internal
from bayesepi.reporting.pages.regions import page_name
from bayesepi.reporting.sections.trends import trend_of_rt
from bayesepi.reporting.tables import csv_text
from bayesepi.util import words


def text_of(page):
    body = page.read_text(encoding="utf-8").partition("<body>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def figure_texts(page):
    drawings = re.findall(r"svg\+xml;base64,([\w+/=]+)", page.read_text(encoding="utf-8"))
    return {text for drawing in drawings for text in ElementTree.fromstring(base64.b64decode(drawing)).itertext()}


def links(page):
    found = re.findall(r'<a href="([^#"][^"]*)">([^<]*)', page.read_text(encoding="utf-8"))
    return {html.unescape(label): page.parent / unquote(target) for target, label in found}


def summary_beside(page):
    return json.loads(page.with_suffix(".summary.json").read_text(encoding="utf-8"))


def test_a_fit_opens_with_the_right_answer(pages, fit):
    text, summary = text_of(pages["fit"]), summary_beside(pages["fit"])
    assert text.index("The outbreak is growing.") < text.index("What comes next?") < text.index("Parameters")
    assert "NOT RELIABLE" not in text
    # Growth of 3% a day, with 5 infectious days.
    assert summary["rt"]["median"] == pytest.approx(1.15, abs=0.03)
    assert f"infecting about {summary['rt']['median']:.2f} others" in text
    assert f"The last 14 days had {fit.data.to_frame()['value'][-14:].sum():,.0f}." in text
    assert "dI/dt = beta·S·I/N − gamma·I" in text
    assert "22 Mar 2021" in text and "not marked: 1 Jan 2020 (long before)" in text
    assert [row["median"] > 0 for row in summary["scenarios"] if row["name"] == "cases"] == [True, False]


def test_a_fit_that_did_not_converge_says_so_first_and_everywhere(pages, hasty, tmp_path):
    assert text_of(pages["hasty"]).startswith("NOT RELIABLE: this fit did not converge")
    assert summary_beside(pages["hasty"])["headline"][0].startswith("NOT RELIABLE")
    assert "NOT RELIABLE" in figure_texts(pages["hasty"])
    assert summary_beside(pages["hasty"])["warnings"] == hasty.warnings
    assert not pd.read_csv(pages["hasty"].with_suffix(".forecast.csv"))["ok"].any()
    compared = be.compare({"hasty": hasty}).report(tmp_path / "compared.html")
    assert summary_beside(compared)["headline"][0].startswith("NOT RELIABLE: hasty")


def test_reports_in_one_folder_keep_their_own_tables(pages, fit, estimate):
    for kind, result in (("fit", fit), ("rt", estimate)):
        table = pd.read_csv(links(pages[kind])["rt"], index_col="date", parse_dates=True)
        np.testing.assert_allclose(table["median"], result.rt["median"])
    assert all(target.is_file() for page in pages.values() for target in links(page).values())
    assert hashlib.sha256(links(pages["fit"])["data"].read_bytes()).hexdigest() in text_of(pages["fit"])
    written = summary_beside(pages["rt"])
    assert written["tables"] and written["rt"]["median"] == pytest.approx(estimate.rt["median"].iloc[-1])
    assert (written["format_version"], written["kind"]) == (1, "rt")


def test_a_batch_ranks_its_regions_and_keeps_their_names_as_text(pages):
    index, order = pages["batch"], ["=1+1", "../x", "$x_$", "<script>alert(1)</script>"]
    assert [row["region"] for row in summary_beside(index)["regions"]] == [*order, "unread"]
    assert "Likely growing in 2 of 5 regions." in text_of(index) and "Line 4 has no date." in text_of(index)
    assert set(order) <= figure_texts(index)
    assert list(pd.read_csv(links(index)["regions"])["region"]) == ["'=1+1", *order[1:], "unread"]
    for region in order:
        page = links(index)[region]
        assert page.parent == index.with_suffix(".regions") and region in text_of(page)
        assert links(page)["Outbreak report for 5 regions"].resolve() == index
    assert [path.name for path in index.parent.parent.iterdir()] == ["out"]
    assert not any("<script" in page.read_text(encoding="utf-8") for page in index.parent.rglob("*.html"))


def test_labels_stay_text_in_figures(pages):
    assert {"$x_$", "=1+1", "<b>masks</b> 東京"} <= figure_texts(pages["fit"])
    assert {"$x_$", "=1+1"} <= figure_texts(pages["comparison"])


def test_a_comparison_is_ranked_by_later_data(pages):
    summary = summary_beside(pages["comparison"])
    assert summary["ranked_by"] == "wis"
    assert summary["ranking"] == [row["model"] for row in sorted(summary["summary"], key=lambda row: row["wis"])]


@pytest.mark.parametrize("kind", ["fit", "rt"])
def test_the_script_on_the_page_makes_the_result_again(pages, fit, estimate, kind):
    result = {"fit": fit, "rt": estimate}[kind]
    script = html.unescape(re.search("<pre>(.*?)</pre>", pages[kind].read_text(encoding="utf-8"), re.DOTALL)[1])
    scope = {"data": internal(result).problem.data}
    exec(script, scope)
    pd.testing.assert_frame_equal(scope["result"].rt, result.rt)


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_a_model_without_infection_is_explained_and_matplotlib_is_left_alone(tmp_path):
    model = be.Model(["A", "B"], {"moves": "A -> B : k*A"}, {"k": "LogNormal(mu=-3, sigma=1)"})
    table = pd.DataFrame({"date": pd.date_range("2021-01-09", periods=5, freq="7D"), "n": [300, 205, 150, 101, 70]})
    fit = be.fit(model, be.read(table, {"moves": "n"}), population=1000, initial={"B": 0}, seed=1, progress=False)
    with matplotlib.rc_context({"text.usetex": True}):
        before = dict(matplotlib.rcParams)
        page = fit.report(tmp_path / "page.html", tables=False)
        assert dict(matplotlib.rcParams) == before
    assert "There is no reproduction number to show." in text_of(page)
    assert "per week" in figure_texts(page)
    assert list(tmp_path.iterdir()) == [page] and not plt.get_fignums()


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("fit.nc", {}, "ends in .html"),
        ("a.html", {"scenario": []}, "Did you mean 'scenarios'"),
        ("a.html", {"scenarios": ["lockdown"]}, "list of Scenarios"),
        ("a.html", {"scenarios": [be.Scenario(scale={"bta": 1})]}, "'bta'"),
        ("a.html", {"days": -1}, "days"),
        ("a.html", {"policy_dates": ["1/2/2021"]}, "not a date"),
        ("a.html", {"comparison": 3}, "be.compare"),
        ("a.html", {"holdout": "later.csv"}, "be.read"),
    ],
)
def test_bad_options_are_refused_and_nothing_is_written(fit, tmp_path, name, options, cause):
    with pytest.raises(be.BayesEpiError, match=cause):
        fit.report(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("rising", "lower", "upper", "informed", "expected"),
    [
        (0.97, 1.0, 1.4, True, "growing"),
        (0.85, 0.9, 1.4, True, "probably growing"),
        (0.5, 0.6, 1.6, True, "unclear"),
        (0.5, 0.95, 1.05, True, "roughly steady"),
        (0.15, 0.6, 1.1, True, "probably shrinking"),
        (0.0, 0.4, 0.6, True, "shrinking"),
        (0.99, 1.5, 3.0, False, "too few cases"),
    ],
)
def test_the_words_follow_the_chance(rising, lower, upper, informed, expected):
    row = {"p_above_1": rising, "lower": lower, "upper": upper, "median": (lower + upper) / 2, "informed": informed}
    assert trend_of_rt(pd.Series(row)) == expected


def test_residuals_of_a_true_model_are_about_standard_normal(fit):
    z = internal(fit).residuals()["z"]
    assert abs(z.mean()) < 0.3 and 0.6 < z.std() < 1.3


@given(st.text("=+-@\t\r\n\"', a1", min_size=1))
def test_no_text_becomes_a_formula(name):
    table = pd.DataFrame({name: [name], "number": [-1.5]}, pd.Index([name], name="region"))
    header, row = csv.reader(io.StringIO(csv_text(table), newline=""))
    for cell in (header[1], *row[:2]):
        assert cell in (name, f"'{name}") and not cell.lstrip().startswith(tuple("=+-@"))
    assert row[2] == "-1.5"


@pytest.mark.slow
@given(st.text())
def test_page_names_are_harmless_and_distinct(region):
    assert re.fullmatch(r"[a-z0-9][a-z0-9-]*\.html", page_name(region))
    assert len({page_name(region), page_name(f"{region}a"), page_name(f"{region}A"), page_name(f"{region}/")}) == 4


@given(st.floats(-1e20, 1e20))
def test_numbers_keep_three_digits(value):
    assert float(words.number(value).replace(",", "")) == pytest.approx(value, rel=0.00501, abs=1e-300)
