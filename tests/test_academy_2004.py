import pandas as pd
import pytest

from benchmarks.academy_2004 import agreement, value_cells


def test_published_cells_are_matched():
    # Cells 21 and 85 of Appendix E in the Academy's March 2004 report.
    published = pd.DataFrame(
        {
            "duration": 3.5,
            "itm_pct": 20,
            "gmdb": ["ROLL", "none"],
            "gmib": ["none", "ROLL"],
            "account_value": 98_851,
            "reserve_pct_mort65": [1.71, 6.26],
            "tar_pct_mort65": [5.13, 13.72],
            "reserve_pct_mort100": [3.53, 5.88],
            "tar_pct_mort100": [8.76, 12.95],
        }
    )
    assert agreement(published, value_cells(published)) == {"GMDB": (4, 4), "GMIB": (4, 4)}


@pytest.mark.thorough
def test_the_whole_published_table_is_matched(shared):
    published = pd.read_csv(shared("data/academy-2004-cells.csv"))
    counts = agreement(published, value_cells(published))
    assert counts["GMDB"][0] >= 0.95 * counts["GMDB"][1] > 0
    assert counts["GMIB"][0] >= 0.90 * counts["GMIB"][1] > 0
