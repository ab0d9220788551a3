"""Prudent Estimates follow the run's own standard."""

import datetime

import pandas as pd
import pytest

import vagpu
from tests.cases import bare_run, contracts

# 2012 IAM Basic for a man of 70, improved by G2 from 2012 to the middle of 2025.
IAM_AT_70 = 0.012619 * (1 - 0.015) ** 13.5


@pytest.mark.parametrize(
    ("changes", "table_11_1"),
    [
        ({}, 0.99),
        ({"products.wb.riders": {"gmdb": {"base": 1e5}}, "prudent.mortality.sign": "plus"}, 1.11),
    ],
)
def test_without_experience_vm21_takes_table_11_1(case, changes, table_11_1):
    run = case("section11-tables")
    if changes:
        changes = changes | {"assumptions.withdrawals": None}
    results = vagpu.prudent_mortality(run, overrides=changes)
    rates = results.tables["mortality"].set_index("age")
    assert rates["statutory_male"][70] == pytest.approx(IAM_AT_70 * table_11_1, rel=1e-6)
    assert not any("AG 43 A10" in warning for warning in results.warnings)


def test_margins_are_measured_without_the_cash_value_floor(case):
    results = vagpu.prudent_margins(case("margins-at-floor"))
    margins = results.tables["margins"].set_index("assumption")
    assert list(margins["applied"]) == ["up 20%", "up 10%"]
    assert margins["modelled_cost"]["lapse"] == pytest.approx(90_717 - 89_663, abs=1.5)
    assert margins["modelled_cost"]["expenses"] == pytest.approx(89_820 - 89_663, abs=1.5)
    assert (margins["capital_impact"] > 0).all()


def test_twice_the_margin_on_expenses_costs_twice_as_much(case):
    changes = {"prudent.margins": {"expenses": 0.2}}
    results = vagpu.prudent_margins(case("margins-at-floor"), overrides=changes)
    assert results.summary["cost"] == pytest.approx(0, abs=1e-6)
    assert results.summary["modelled_cost"] == pytest.approx(2 * (89_820 - 89_663), abs=3)


def test_a_lapse_study_under_vm21_needs_nothing_of_ag43(tmp_path):
    rows = contracts(
        {"lapsed": "Y"}, {"lapsed": "N", "weight": 9}, weight=1, issue_date="2020-12-31"
    )
    rows.to_csv(tmp_path / "2024.csv", index=False)
    extract = {
        "date": datetime.date(2024, 12, 31),
        "file": tmp_path / "2024.csv",
        "yields": {"10y": 0.04},
    }
    run = bare_run(
        standard="vm21-2024",
        assumptions={"lapse": {"rate": 0.1}},
        stress={"lapse": -0.2},
        prudent={"lapses": {"extracts": [extract]}},
    )
    summary = pd.Series(vagpu.lapse_study(run, inforce=contracts()).summary)
    assert "expected_standard_scenario" not in summary
    assert summary["expected_anticipated"] == pytest.approx(1.0)
    assert summary["expected_prudent"] == pytest.approx(0.8)
    # Table 6.3 of the 2024 edition: no surrender charge left, and no guarantee.
    assert summary["expected_standard_projection"] == pytest.approx(10 * 0.15)
