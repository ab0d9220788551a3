"""Decrements, the effect of aggregation and the risk measure, which follow each contract."""

import numpy as np
import pytest

import vagpu
from tests.cases import contracts
from tests.vm21.reserve_cases import LIVELY, MIXED, SHORT, lively, run

DISCLOSED = {"disclosures": True, "risk_measure": "tail"}


@pytest.mark.parametrize("layout", ["fused", "wide"])
def test_decrements_are_weighted_by_account_value_and_stop_at_depletion(layout):
    """The policy fee empties the small account in its third year."""
    inforce = contracts({}, {"av_equity": 25_000.0}, **SHORT)
    tables = {
        "products": {"plan": {"policy_fee": 9_000.0}},
        "assumptions": {"lapse": {"rate": 0.1}},
        "engine": {"layout": layout},
    }
    results = vagpu.value(run(tables, vm21=DISCLOSED), inforce=inforce)
    table = results.tables["decrements"].set_index(["assumptions", "year"])
    fifth = table.loc["company", 5][["persisting", "depletion", "surrender", "death"]]
    persisting, depleted = 0.75 * 0.9**5, 0.25 * 0.9**3
    assert list(fifth) == pytest.approx([persisting, depleted, 1 - persisting - depleted, 0])
    assert table.loc[("prescribed", 1), "death"] > 0.005


@pytest.fixture(scope="module")
def results():
    return lively(vm21=DISCLOSED)


def test_the_scenario_followed_is_the_nearest_to_cte70(results):
    distance = (results.scenarios["scenario_reserve"] - results.summary["cte_adjusted"]).abs()
    assert results.summary["decrement_scenario"] == distance.argmin() + 1


def traced(scenario, **options):
    return vagpu.explain(run(LIVELY), inforce=MIXED, scenario=scenario, **options)


@pytest.mark.parametrize(
    ("column", "prescribed"), [("scenario_reserve", False), ("prescribed", True)]
)
def test_explain_ties_to_the_scenario_reserve_and_to_its_own_cash_flows(
    results, column, prescribed
):
    worst = int(results.scenarios[column].argmax())
    table = traced(worst + 1, prescribed=prescribed)
    reserve = table["present_value"][1:].max() - table["present_value"][0]
    assert reserve == pytest.approx(results.scenarios[column][worst], rel=1e-10)
    general = table["fixed_account"][0] - table["unamortized_surrender_charge"][0]
    for year in range(1, 10):
        now, before = table.iloc[year], table.iloc[year - 1]
        general = 1.04 * general + 1.04**0.5 * now["cash_mid_step"] + now["cash_end_step"]
        general += now["fixed_account"] - before["fixed_account"]
        assert now["accumulated_deficiency"] == pytest.approx(-general - now["separate_account"])


def test_the_effect_of_aggregation_adds_up_the_contracts_in_surplus(results):
    scenario = results.summary["decrement_scenario"]
    year = traced(scenario, prescribed=True)["present_value"][1:].idxmax()
    own = [traced(scenario, contract=name, prescribed=True) for name in MIXED["contract_id"]]
    values = np.array([table["present_value"][year] for table in own])
    assert values.min() < 0 < values.max()
    assert results.summary["effect_of_aggregation"] == pytest.approx(-values[values < 0].sum())


def test_the_excess_goes_to_the_contracts_that_lose_in_the_tail(results):
    excess = results.contracts["reserve"] - results.contracts["cash_surrender_value"]
    tail = results.scenarios.nlargest(12, "greatest_present_value")["scenario"]
    weights = np.bincount([int(12 * (n + 0.5) / 127) for n in range(127)])
    first, last = (
        weights @ [max(traced(k, contract=name)["present_value"].iloc[-1], 0) for k in tail]
        for name in ("C1", "C3")
    )
    assert excess[2] / excess[0] == pytest.approx(last / first, rel=1e-9)
