import datetime

import pytest

import vagpu
from tests.cases import bare_run, contracts, level_returns


def test_the_block_ties_to_its_scenario_with_hedges_and_a_contract_leaves_them_out():
    future = {"type": "future", "index": "US", "notional": -30_000.0}
    run = bare_run(
        {"asset_charge": 0.01, "maturity_age": 70, "riders": {"gmab": {}}},
        scenarios=level_returns(0.0, 0.05, count=8),
        reserve={"group_by": "line"},
    )
    expiry = datetime.date(2027, 12, 31)
    hedged = run | {"hedging": {"group": "b", "positions": {"short": future | {"expiry": expiry}}}}
    block = contracts({"line": "a"}, {"line": "b"}, gmab_base=150_000)
    expected = vagpu.value(hedged, inforce=block).scenarios["greatest_present_value"][4]
    assert expected != vagpu.value(run, inforce=block).scenarios["greatest_present_value"][4]
    traced = vagpu.explain(hedged, inforce=block, scenario=5)
    assert traced["present_value"].max() + 200_000 == pytest.approx(expected, rel=1e-12)
    with_hedges, without = (
        vagpu.explain(each, inforce=block, scenario=5, contract="C2") for each in (hedged, run)
    )
    assert with_hedges.equals(without)
