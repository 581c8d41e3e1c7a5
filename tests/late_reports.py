"""Made-up data with late reports, and what their counts finally become."""

import numpy as np
import pandas as pd

import bayesepi as be

START = pd.Timestamp("2024-01-01")
SHARES = np.array([0.15, 0.25, 0.2, 0.14, 0.1, 0.07, 0.05, 0.04])  # of the reports, by delay


def reports(means, seed, shares=SHARES, step=1, weekend=False):
    """The columns date, report and n, for every report that will ever come. With `weekend`, none comes on one."""
    rng, dates = np.random.default_rng(seed), START + pd.to_timedelta(step * np.arange(len(means)), "D")
    table = pd.DataFrame(
        {
            "date": dates.repeat(len(shares)),
            "delay": pd.to_timedelta(step * np.tile(np.arange(len(shares)), len(means)), "D"),
            "n": rng.poisson(np.outer(means, shares)).ravel(),
        }
    )
    table["report"] = table["date"] + table.pop("delay")
    if weekend:
        table["report"] += pd.to_timedelta(table["report"].dt.day_of_week.map({5: 2, 6: 1}).fillna(0), "D")
    return table


def known(table, day=None, **options):
    """As read on that day, which is by default that of the last event."""
    rows = table[table["report"] <= (table["date"].max() if day is None else day)]
    return be.read(rows, {"cases": "n"}, date="date", reported="report", **options)


def final(table):
    return table.groupby("date")["n"].sum()


def vintages(table):
    """The columns release, date and value: every date's count as it stood on each day of a report."""
    wide = table.pivot_table("n", "date", "report", "sum", fill_value=0).cumsum(axis=1)
    long = wide.stack().rename("value").rename_axis(["date", "release"]).reset_index()
    return long[(long["release"] >= long["date"]) & (long["release"] <= table["date"].max())]


def line_list(table):
    return table.loc[table.index.repeat(table["n"]), ["date", "report"]].reset_index(drop=True)
