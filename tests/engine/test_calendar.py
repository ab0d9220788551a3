import numpy as np
import pytest

import vagpu
from tests.cases import bare_run, contracts, level_returns
from vagpu.core.period import months_since


@pytest.mark.parametrize(
    ("date", "valuation", "months"),
    [
        ("2020-01-15", "2020-12-31", 11),
        ("2020-01-31", "2020-06-30", 5),
        ("2020-02-29", "2021-02-28", 12),
        ("2020-03-16", "2020-06-15", 2),
        ("2020-03-15", "2020-06-15", 3),
        ("2021-01-01", "2020-12-31", -1),
        ("2030-12-31", "2020-12-31", -120),
    ],
)
def test_whole_months_between_dates(date, valuation, months):
    assert months_since(np.array([date], "datetime64[D]"), np.datetime64(valuation)) == [months]


def test_a_ratchet_falls_in_the_month_of_the_anniversary():
    run = bare_run(
        {"riders": {"gmdb": {"design": "ratchet"}}},
        projection={"step": "monthly", "years": 2},
        scenarios=level_returns(0.01),
    )
    block = contracts(issue_date="2021-04-09", gmdb_base=100_000)
    guarantee = vagpu.explain(run, inforce=block, scenario=1)["gmdb_guarantee"][1:]
    expected = 100_000 * np.exp(0.01 * np.repeat([0, 4, 16], [3, 12, 9]))
    assert list(guarantee) == pytest.approx(expected)
