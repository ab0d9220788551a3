import json
import tempfile
from pathlib import Path

import pytest

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"


@pytest.fixture
def executed(tmp_path, monkeypatch):
    """Runs a notebook's code cells in order, and gives the names that they define."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def execute(name):
        names = {}
        for cell in json.loads((NOTEBOOKS / f"{name}.ipynb").read_bytes())["cells"]:
            if cell["cell_type"] == "code":
                assert not cell["outputs"], "notebooks are stored without outputs"
                exec(compile("".join(cell["source"]), f"{name}, {cell['id']}", "exec"), names)
        assert list(names["folder"].glob("*/report.html"))
        return names

    return execute


def test_the_first_valuation(executed):
    names = executed("1-first-valuation")
    tail_mean = names["tail"]["greatest_present_value"].mean()
    assert names["results"].summary["cte"] == pytest.approx(tail_mean)
    assert names["trace"]["withdrawal_claims"].sum() > 0


def test_the_sweep(executed):
    names = executed("2-sweep")
    above = names["above"]
    assert above["equity_up"] < above["base"] < above["equity_down"]
    assert len(names["grid"]) == 6


@pytest.mark.thorough
def test_the_hedge_study(executed):
    names = executed("3-hedge-study")
    deviation, earnings = names["strategies"]["deviation"], names["compared"]["earnings_deviation"]
    assert deviation["strategy"] < deviation["half"] < deviation["unhedged"]
    assert earnings["optimized"] < earnings["plain_delta"]
    assert names["explained"].set_index("cause")["liability"]["delta"] > 0


def test_the_fee_for_a_capital_target(executed):
    names = executed("4-fee-for-a-capital-target")
    summary = names["solved"].summary
    held = summary["total_asset_requirement"] - summary["cash_surrender_value"]
    assert held == pytest.approx(float(names["target"]), rel=1e-3)
    assert names["grid"].shape == (3, 2)
