import datetime
from dataclasses import replace

import pytest

import vagpu
from vagpu.core.settings import merged
from vagpu.run.run_file import read_run_file
from vagpu.studies.movement.run_files import full_data, on_later_inforce


def test_each_step_is_the_run_made_by_hand_and_they_add_up(run, block):
    steps = [
        {"products": {"plan": {"asset_charge": 0.014}}},
        {"scenarios": {"starting_yields": 0.03}},
        {"products": {"plan": {"assumptions": {"lapse": {"floor": 0.1}}}}},
        {"reserve": {"cte_level": 0.8}},
    ]
    later, after = block[2:], run
    expected = [vagpu.value(run, inforce=block).summary["aggregate_reserve"]]
    for changes in steps:
        after = merged(after, changes)
        expected.append(vagpu.value(after, inforce=later).summary["aggregate_reserve"])
    results = vagpu.attribute(run, after, inforce_before=block, inforce=later)
    table = results.tables["attribution"]
    assert list(table["step"]) == ["before", "inforce", "market", "assumptions", "method"]
    assert list(table["aggregate_reserve"]) == pytest.approx(expected, rel=1e-12)
    assert len(set(expected)) == 5
    assert table["change"].sum() == pytest.approx(expected[-1] - expected[0])


def test_a_later_date_moves_no_yield_until_the_rates_step(run, block, tmp_path):
    history = tmp_path / "yields.csv"
    history.write_text("Date,1 Yr,20 Yr\n2025-12-31,4.0,4.0\n2026-12-31,2.0,2.0\n")
    before = merged(run, {"scenarios": {"starting_yields": history}})
    later = {"valuation_date": datetime.date(2026, 12, 31)}
    results = vagpu.attribute(before, merged(before, later), inforce_before=block, inforce=block)
    on_old_yields = vagpu.value(merged(run, later), inforce=block).summary["aggregate_reserve"]
    changes = results.tables["movement"].set_index("step")["aggregate_reserve"]
    assert changes[:"new_business"].sum() == pytest.approx(on_old_yields, rel=1e-12)
    assert changes["rates"] > 0


def test_the_inforce_step_takes_new_issue_years_and_holdings_and_keeps_old_folders(run, tmp_path):
    def run_file(year, rates):
        (tmp_path / year / "prior").mkdir(parents=True)
        ag43 = {"discount_rate": rates, "prior": {"results": "prior"}}
        data = merged(run, {"ag43": ag43, "assets": {"starting_assets": int(year)}})
        return replace(read_run_file(data), folder=tmp_path / year)

    before, after = run_file("2025", {"2025": 0.04}), run_file("2026", {"2025": 0.05, "2026": 0.03})
    data = on_later_inforce(before, before, full_data(after), is_rolled=False)
    assert data["ag43"]["discount_rate"] == {"2025": 0.04, "2026": 0.03}
    assert data["ag43"]["prior"]["results"] == str(tmp_path / "2025" / "prior")
    assert data["assets"]["starting_assets"] == 2026
