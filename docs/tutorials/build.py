"""Simulate the tutorials' two files, run each tutorial, and keep its pictures. `make pictures` runs this.

The pictures of reports need Chromium. What the tutorials print is shown too, for the figures that their text quotes.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayesepi as be

HERE = Path(__file__).parent
# For each picture of a report: the page, and the height that is shown.
SCREENSHOTS = {"report": {"report-answers.png": ("measles/report.html", 1060)}}


def measles() -> pd.DataFrame:
    """Rt is 2 until 14 April, and then 0.6. Fewer cases are recorded at weekends."""
    params = {"beta": be.Periods(["2025-04-14"], [2 / 5, 0.6 / 5]), "sigma": 1 / 8.7, "gamma": 1 / 5}
    run = be.simulate("measles", population=800_000, origin="2025-01-05", initial={"E": 8}, days=147, params=params)
    run, rng = run.set_index("date").iloc[15:], np.random.default_rng(1)
    means = run["cases"] * np.where(run.index.day_of_week >= 5, 0.65, 1.14)
    cases = rng.negative_binomial(40, 40 / (40 + means))
    columns = {"Week": run.index.isocalendar().week, "Confirmed measles cases": cases, "Cumulative": cases.cumsum()}
    return pd.DataFrame(columns).set_axis(run.index.strftime("%d/%m/%Y")).rename_axis("Date")


def influenza() -> pd.DataFrame:
    """Four winters, the last of them cut short. Transmission follows the year, and wanders a little."""
    beta = be.Seasonal(prior=1.0, amplitude=0.3, peak="2017-01-01") * be.RandomWalk(every=14, sd=0.012)
    params = {"beta": beta, "sigma": 0.7, "gamma": 0.67, "ihr": 0.004, "omega": 1 / 500, "imported": 40}
    start = {"population": 6e6, "origin": "2016-07-02", "initial": {"R": 2e6}}
    run = be.simulate("influenza", days=3150, params=params, seed=3, **start)
    means, rng = (
        run.set_index("date")["admissions"].resample("W-SAT").sum()["2021-07-10":"2025-01-25"],
        np.random.default_rng(1),
    )
    table = pd.DataFrame({"flu_admissions": rng.negative_binomial(100, 100 / (102 + means))}, means.index)
    return table.rename_axis("week_ending")


def run(page: Path, folder: Path) -> None:
    """Its commands, and then its Python as one script."""
    text, environment = page.read_text("utf-8"), os.environ | {"MPLBACKEND": "Agg"}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    for language, program in (("sh", ["sh", "-e"]), ("python", [sys.executable])):
        code = "\n".join(re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
        subprocess.run([*program, "-c", code], cwd=folder, env=environment, check=True)
    for name, (report, height) in SCREENSHOTS.get(page.stem, {}).items():
        flags = ["--headless", "--hide-scrollbars", f"--screenshot={folder / name}", f"--window-size=960,{height}"]
        flags += ["--disable-background-networking", *["--no-sandbox"] * (os.geteuid() == 0)]
        subprocess.run(["chromium", *flags, (folder / report).as_uri()], check=True, capture_output=True)
    for picture in re.findall(r"\]\(pictures/(.*?)\)", text):
        shutil.copy(folder / picture, HERE / "pictures")


if __name__ == "__main__":
    measles().to_csv(HERE / "measles.csv")
    influenza().to_csv(HERE / "influenza.csv")
    for page in [HERE / f"{name}.md" for name in sys.argv[1:]] or sorted(HERE.glob("*.md")):
        with tempfile.TemporaryDirectory() as scratch:
            for file in HERE.glob("*.csv"):
                shutil.copy(file, scratch)
            run(page, Path(scratch))
