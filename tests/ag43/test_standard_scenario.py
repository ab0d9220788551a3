"""The Standard Scenario against the year-by-year workings of `worked.py`."""

import numpy as np
import pytest

from tests.ag43.cases import block, standard_scenario
from tests.ag43.worked import worked
from vagpu.reserves.ag43.standard_scenario import REPORTED

ROWS = [
    {"product": "none", "age": 57, "duration": 0, "account": 100_000.0},
    {"product": "none", "duration": 4, "account": 60_000.0},
    {"product": "gmdb", "age": 57, "duration": 0, "account": 100_000.0},
    {"product": "gmdb", "age": 78, "duration": 8, "account": 70_000.0, "base": 150_000.0},
    {"product": "gmab", "age": 57, "account": 75_000.0},
    {"product": "gmab", "duration": 5, "account": 88_000.0},
    {"product": "gmab", "duration": 12},
    {"product": "gmib", "age": 57, "account": 80_000.0},
    {"product": "gmib", "age": 70, "duration": 9, "account": 84_000.0},
    {"product": "gmib", "duration": 4, "account": 180_000.0},
    {"product": "gmwb", "age": 56, "account": 85_000.0},
    {"product": "gmwb", "age": 70, "duration": 7, "account": 80_000.0},
    {"product": "gmwb", "duration": 1, "account": 130_000.0},
]


@pytest.fixture(scope="module")
def scenario():
    return standard_scenario(block(*ROWS))


@pytest.fixture(scope="module")
def result(scenario):
    return scenario.value()


@pytest.mark.parametrize("position", range(len(ROWS)))
def test_reserve_and_its_parts(result, position):
    expected = worked(**ROWS[position])
    for name in REPORTED:
        assert result.figures[name][position] == pytest.approx(getattr(expected, name), rel=1e-11)
    assert result.net.reserve[position] == pytest.approx(expected.reserve, rel=1e-11)
    if result.figures["has_guarantee"][position]:
        found = result.net.net_revenue_deficiency[position]
        assert found == pytest.approx(expected.deficiency, rel=1e-10)


def test_the_cases_reach_each_branch():
    cases = [(row["product"], worked(**row)) for row in ROWS]
    assert {name for name, case in cases if case.deficiency > 0} == {"gmdb", "gmab", "gmib", "gmwb"}
    assert any(case.reserve == case.cash_value for name, case in cases if name == "gmib")
    assert any(case.basic_reserve > case.cash_value for name, case in cases if name == "none")
    assert any(case.bar_duration > 0 for _, case in cases)


@pytest.mark.parametrize("position", [0, 3, 4, 8, 10])
def test_each_year(scenario, position):
    product, table = ROWS[position]["product"], scenario.explain(f"C{position + 1}")
    table = table.rename(columns={f"{product}_current_value": "current_value"}).iloc[1:]
    years = worked(**ROWS[position]).years
    assert list(table["month"]) == [12 * year for year in range(1, len(years) + 1)]
    for name in years[0].keys() - ({"current_value"} if product in ("none", "gmdb") else set()):
        expected = [year[name] for year in years]
        np.testing.assert_allclose(table[name], expected, rtol=1e-10, atol=1e-8, err_msg=name)
