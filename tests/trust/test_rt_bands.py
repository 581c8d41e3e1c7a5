"""How often the 95% band of Rt holds the truth, over the family of outbreaks in `rt_courses.py`."""

import pandas as pd
import pytest
from rt_courses import KINDS, course

# No setting was chosen on these seeds.
SEEDS = {"filter": range(100, 118), "nuts": range(100, 106)}


def scores(engine, seeds):
    rows = {}
    for kind in KINDS:
        for spacing in ("daily", "weekly"):
            outbreaks = [course(kind, spacing, seed) for seed in seeds]
            rows[kind, spacing] = pd.DataFrame([one.score(one.fit(engine)) for one in outbreaks]).mean()
    return pd.DataFrame(rows).T


@pytest.mark.validate
@pytest.mark.parametrize(("engine", "largest_rmse"), [("filter", 0.05), ("nuts", 0.065)])
def test_the_bands_are_as_wide_as_they_should_be(engine, largest_rmse):
    table = scores(engine, SEEDS[engine])
    print(table.unstack().round(3), table.mean().round(4), sep="\n")
    assert 0.92 <= table["coverage"].mean() <= 0.98 and table["coverage"].min() >= 0.85
    assert table["rmse"].mean() <= largest_rmse


@pytest.mark.slow
def test_the_filters_bands_are_about_right_on_a_few_outbreaks():
    assert 0.92 <= scores("filter", SEEDS["filter"][:3])["coverage"].mean() <= 0.98
