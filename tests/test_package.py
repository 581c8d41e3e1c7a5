"""The package as a whole: its imports, its public names, and the code in its manual."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pytest

import bayesepi as be

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIALS = ROOT / "docs" / "tutorials"
# These pages' fits take from 3 to 20 seconds.
SLOW_PAGES = ("batches", "checks", "coming-from", "identifiability", "nowcasts", "regions", "stochastic", "strata")


def blocks(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, bayesepi, bayesepi.cli; print({'numpy', 'pandas', 'numba', 'pymc'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


def test_every_public_name_is_typed_and_in_the_reference():
    reference, source = (ROOT / "docs" / "api.md").read_text("utf-8"), Path(be.__file__).read_text("utf-8")
    for name in be.__all__:
        assert getattr(be, name).__doc__
        assert f"be.{name}" in reference
        assert f"{name} as {name}" in source


def run_python(page):
    names = {"__name__": "__main__"}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    return names


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * (page.stem in SLOW_PAGES))
        for page in PAGES
        if blocks(page) and page.parent != TUTORIALS
    ],
)
def test_the_manuals_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "be" in run_python(page)


@pytest.fixture
def tutorial(cli, tmp_path):
    """Follows a tutorial's commands and then its Python, and gives the names that it has made."""

    def follow(name):
        page = TUTORIALS / f"{name}.md"
        for file in TUTORIALS.glob("*.csv"):
            shutil.copy(file, tmp_path)
        for command in blocks(page, "sh"):
            done = cli(*shlex.split(command.replace("\\\n", ""))[1:])
            assert done.status == 0, done.err
        return SimpleNamespace(**run_python(page))

    return follow


@pytest.mark.slow
def test_the_first_tutorial_finds_the_campaign(tutorial):
    rt = tutorial("report").fit.rt
    for date, truth in [("2025-03-20", 2), ("2025-05-15", 0.6)]:
        assert rt.loc[date, "lower"] < truth < rt.loc[date, "upper"] < 2 * rt.loc[date, "lower"]


def test_the_second_tutorials_forecasts_beat_the_baseline(tutorial):
    done = tutorial("influenza")
    scores = done.record.summary().drop("baseline").iloc[0]
    assert scores["relative_wis_log"] < 0.7 and scores["coverage_95"] > 0.85 and done.path.is_file()


@pytest.mark.slow
def test_the_third_tutorials_survey_settles_the_share(tutorial):
    done = tutorial("own-model")
    alone, both = (fit.identifiability().loc["symptomatic"] for fit in (done.alone, done.both))
    assert alone["verdict"] != "identified" == both["verdict"] and both["lower"] < 0.3 < both["upper"]


@pytest.mark.parametrize("page", [*PAGES, *sorted((ROOT / "results").glob("*.md"))], ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings}, target


@pytest.mark.parametrize("name", ["architecture.md", "methods.md"])
def test_the_files_that_a_page_names_exist(name):
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / name).read_text("utf-8"))
    files = [path.as_posix() for folder in ("bayesepi", "tests") for path in (ROOT / folder).rglob("*.py")]
    assert named and [one for one in named if not any(file.endswith(f"/{one}") for file in files)] == []


EXTENDED = """
import bayesepi as be

start = {"population": 1e6, "initial": {"I": 1000}, "origin": "2021-02-08"}
truth = {"beta": be.Periods(["2021-03-01"], [0.3, 0.15]), "gamma": 0.2}
run = be.simulate("sir", days=40, params=truth, observe={"cases": be.Reporting("logistic", sd=20)}, seed=1, **start)
data = be.read(run.iloc[1:], ["cases"], date="date")
start["params"] = {"beta": Monthly("Uniform(0.1, 0.6)"), "gamma": 0.2}
start["observe"] = {"cases": be.Reporting("logistic")}
for result in be.fit("sir", data, seed=1, cores=1, **start), be.estimate_rt(data, model="sir", **start):
    print(*be.load(result.save("saved.nc")).rt["median"].iloc[[15, 35]], result.forecast(3).draws["cases"].shape[1])
"""


@pytest.mark.slow
def test_the_extensions_in_the_architecture_page_work(tmp_path):
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    extensions = re.findall(r"^```python extension\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    (tmp_path / "extended.py").write_text("\n".join([*extensions, EXTENDED]), "utf-8")
    done = subprocess.run([sys.executable, "extended.py"], cwd=tmp_path, capture_output=True, text=True)
    assert list(map(float, done.stdout.split())) == pytest.approx([1.48, 0.72, 3] * 2, rel=0.05), done.stderr
