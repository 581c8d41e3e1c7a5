"""The end of Ebola in Sierra Leone: the chance that it was over, as it stood in each week after the last case.

python examples/sierra_leone_end.py FILE

FILE holds the WHO's running totals as the Humanitarian Data Exchange published them (ebola_data_db_format.csv), with
the columns `Indicator, Country, Date, value`. It does not come with bayesepi. Its last new case in Sierra Leone is
dated 15 September 2015.
"""

import sys
from pathlib import Path

import pandas as pd

import bayesepi as be

LAST_CASE = pd.Timestamp("2015-09-15")


def week_by_week(file: Path) -> pd.DataFrame:
    rows = {"Country": "Sierra Leone", "Indicator": "Cumulative number of confirmed Ebola cases"}
    # The tail of the epidemic, in which a run of zeros is what happened, and no gap in reporting.
    tail = {"start": "2015-06-30", "zeros": "keep", "ended": "keep", "duplicates": "last"}
    data = be.read(file, {"cases": "value"}, where=rows, cumulative=["cases"], population=7e6, **tail)
    # Only cases are fitted, so the share who die plays no part. Some cases were never found.
    settings = {
        "params": {"R0": "LogNormal(mu=-0.3, sigma=0.5)", "cfr": 0.0},
        "observe": {"cases": be.Reporting(fraction="Beta(8, 2)", weekday=False)},
    }
    found = {}
    for day in pd.date_range(LAST_CASE + pd.Timedelta(weeks=1), periods=8, freq="7D"):
        fit = be.fit("ebola", data.until(day), stochastic=True, seed=1, **settings)
        end = fit.forecast(days=365).end_of_outbreak()
        found[fit.data.last_date] = {**end.summary().drop(["certainty", "p_ongoing"]), "ok": end.ok}
        print(f"With the data up to {fit.data.last_date:%d %B}, the chance that it is over is {end.probability:.0%}.")
    return pd.DataFrame.from_dict(found, orient="index").rename_axis("data_until")


if __name__ == "__main__":
    print(week_by_week(Path(sys.argv[1])).to_string())
