import datetime
from pathlib import Path

import pandas as pd
import pytest

import vagpu
from vagpu.core.settings import merged

QUARTER, YEAR = datetime.date(2026, 3, 31), datetime.date(2026, 12, 31)
PUT = {"type": "put", "index": "US", "notional": 1e5, "strike": 1.0, "volatility": 0.2}
CAUSES = {
    "fund_returns": ({}, lambda it: it.assign(av_equity=0.85 * it["av_equity"])),
    "terminations": ({}, lambda it: it[1:]),
    "contract_changes": (
        {},
        lambda it: it.assign(av_equity=it["av_equity"] - 9e3 * (it.index == 2)),
    ),
    "new_business": ({}, lambda it: pd.concat([it, it[:1].assign(contract_id="N1")])),
    "rates": ({"scenarios": {"starting_yields": 0.03}}, None),
    "hedges": ({"hedging": {"positions": {"put": PUT | {"expiry": "2028-12-31"}}}}, None),
    "assumptions": ({"assumptions": {"lapse": {"rate": 0.02}}}, None),
    "method": ({"reserve": {"cte_level": 0.8}}, None),
}


def moved(results, by=1e-4):
    """The steps in which any figure changes."""
    steps = results.tables["movement"].set_index("step")[1:-1]
    return list(steps.index[(steps.abs() > by).any(axis=1)])


def reserve_of(run, inforce=None):
    return vagpu.value(run, inforce=inforce).summary["aggregate_reserve"]


@pytest.mark.parametrize("cause", CAUSES)
def test_one_cause_lands_in_its_own_step(run, block, cause):
    keys, change = CAUSES[cause]
    after, later = merged(run, keys), change(block) if change else block
    results = vagpu.attribute(run, after, inforce_before=block, inforce=later)
    assert moved(results) == [cause]
    found = results.tables["movement"].set_index("step").loc[cause, "aggregate_reserve"]
    assert found == pytest.approx(reserve_of(after, later) - reserve_of(run, block))


@pytest.mark.parametrize(
    ("actual", "steps"), [(0.05, ["time"]), (-0.2, ["time", "fund_returns"])], ids=["time", "fall"]
)
def test_a_rolled_block_differs_by_time_and_by_returns_beyond_the_plan(
    run, block, tmp_path, actual, steps
):
    run["forecast"] = {"returns": {"US": 0.05}}
    path = {"forecast.returns.US": actual}
    vagpu.roll(run, months=12, inforce=block, overrides=path, out=tmp_path / "later")
    results = vagpu.attribute(run, tmp_path / "later" / "valuation.toml", inforce_before=block)
    assert moved(results, by=0.05) == steps
    assert results.tables["fund_returns"].iloc[0].tolist()[1:] == pytest.approx(
        [0.05, actual], 1e-5
    )


@pytest.mark.thorough
def test_every_cause_at_once_adds_up_and_given_returns_are_used(run, block):
    after, later = merged(run, {"valuation_date": QUARTER}), block
    for keys, change in CAUSES.values():
        after, later = merged(after, keys), change(later) if change else later
    after["attribution"] = {"returns": {"US": -0.14}}
    results = vagpu.attribute(run, after, inforce_before=block, inforce=later)
    assert moved(results) == ["time", *CAUSES]
    table, summary = results.tables["movement"].set_index("step"), results.summary
    assert list(table[:-1].sum()) == pytest.approx(list(table.loc["after"]), rel=1e-13)
    ends = table["aggregate_reserve"].iloc[[0, -1]]
    assert list(ends) == [reserve_of(run, block), reserve_of(after, later)]
    market = table.loc[["fund_returns", "rates", "hedges"], "aggregate_reserve"].sum()
    assert summary["change_from_market"] == pytest.approx(market)
    assert (summary["actual_terminations"], summary["new_contracts"]) == pytest.approx((1, 1))
    assert results.tables["fund_returns"]["actual_return"][0] == pytest.approx(-0.14)


@pytest.mark.thorough
def test_a_fall_in_a_quarter_is_the_market_step():
    case = Path(__file__).with_name("market-fall")
    results = vagpu.attribute(case / "before.toml", case / "valuation.toml")
    assert moved(results) == ["time", "fund_returns", "terminations", "contract_changes"]
    above = results.tables["attribution"].set_index("step")["change_above_cash_value"]
    assert above["market"] > 0.8 * above.sum() > 0


def test_closes_with_no_contract_in_common_or_in_the_wrong_order_are_warned_of(run, block):
    other, later = block.assign(contract_id=list("VWXYZ")), merged(run, {"valuation_date": YEAR})
    results = vagpu.attribute(later, run, inforce_before=block, inforce=other)
    assert moved(results) == ["terminations", "new_business"]
    assert "could not be aged" in results.warnings[0]
    assert "No contract id is in both" in results.warnings[1]


@pytest.mark.thorough
def test_an_early_valuation_is_adjusted_to_the_run_on_the_rolled_block(run, block, tmp_path):
    path = {"returns": {"US": 0.9**4 - 1}, "yield_changes": {"10y": -0.02}}
    vagpu.roll(run | {"forecast": path}, months=3, inforce=block, out=tmp_path / "later")
    later = vagpu.value(tmp_path / "later" / "valuation.toml").summary
    given = {"date": QUARTER, "returns": {"US": -0.1}, "yield_changes": {"10y": -0.005}}
    given["cash_surrender_value"] = 1.02 * later["cash_surrender_value"]
    results = vagpu.adjust(run | {"adjustment": given}, inforce=block)
    assert moved(results) == ["time", "fund_returns", "rates", "actual_cash_value"]
    summary = results.summary
    assert summary["adjusted_aggregate_reserve"] == pytest.approx(1.02 * later["aggregate_reserve"])
    assert summary["aggregate_reserve"] == reserve_of(run, block)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"date": datetime.date(2026, 4, 30)}, "allows three months from 2025-12-31"),
        ({"date": QUARTER}, "lacks US"),
        ({"date": QUARTER, "returns": {"USA": 0.1}}, "did you mean 'US'"),
    ],
)
def test_an_adjustment_is_refused_with_its_cause(run, block, given, message):
    with pytest.raises(vagpu.InputError, match=message):
        vagpu.adjust(run | {"adjustment": given}, inforce=block)
