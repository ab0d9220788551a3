"""The example of a real book, from its raw extract."""

import pandas as pd
import pytest

import vagpu
from vagpu.run.examples import EXAMPLES

EXAMPLE = EXAMPLES / "prospectus"
OF_FEW_SCENARIOS = ("VM-21 Section 8", "The run has 64 scenarios", "The scenarios miss")


def test_the_extract_adds_up_to_the_ledger():
    tables = vagpu.reconcile(EXAMPLE / "valuation.toml")
    holdings = pd.read_csv(EXAMPLE / "extract" / "holdings.csv")
    assert tables["control_totals"]["agrees"].all()
    assert len(tables["totals"]) == 5
    assert tables["totals"]["account_value"].sum() == pytest.approx(holdings["Value"].sum())


@pytest.mark.thorough
@pytest.mark.parametrize("standard", ["vm21-2026", "ag43"])
def test_only_the_scenarios_draw_warnings(standard, tmp_path):
    changes = {"standard": standard, "scenarios.count": 64}
    results = vagpu.value(EXAMPLE / "valuation.toml", overrides=changes, out=tmp_path)
    assert [it for it in results.warnings if not it.startswith(OF_FEW_SCENARIOS)] == []
    assert results.summary["aggregate_reserve"] > results.summary["cash_surrender_value"]
    assert "two_rates" in (tmp_path / "report.html").read_text()
