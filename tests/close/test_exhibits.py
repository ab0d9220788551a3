import numpy as np
import pytest

import vagpu
from tests.cases import DEMO, bare_run, contracts, demo_inforce
from vagpu.core.settings import merged
from vagpu.reserves.cash_value import above_cash_value

EVERYTHING = dict.fromkeys(("benefits", "present_values", "cash_flows", "earned_rates"), True)


def test_present_values_against_closed_forms():
    """A flat account of 80,000 is topped up to 100,000 in year 5."""
    riders = {"gmab": {"term_years": 5}}
    run = bare_run({"riders": riders}, assumptions={"expenses": {"per_contract": 100}})
    inforce = contracts(av_equity=80_000.0, gmab_base=100_000.0, weight=2.0)
    results = vagpu.value(run | {"exhibits": EVERYTHING}, inforce=inforce)
    row = results.contracts.iloc[0]
    assert row["pv_claims_gmab"] == row["pv_claims"] == pytest.approx(2 * 20_000 / 1.04**5)
    assert row["pv_expenses"] == pytest.approx(200 * (1.04 ** -np.arange(0.5, 10)).sum())
    assert row[["gmab_moneyness", "living_amount_at_risk"]].tolist() == [1.25, 40_000]
    assert list(results.tables["scenario_earned_rates"]["earned_rate"]) == pytest.approx(
        [0.04] * 20
    )
    band = results.tables["benefit_moneyness"].values.tolist()
    assert band == [["gmab", "110% to 125%", 2, 160_000, 200_000, 40_000]]


@pytest.mark.thorough
def test_flows_and_present_values_tie_to_the_trace(run, block):
    run = merged(run, {"projection": {"step": "quarterly"}})
    results = vagpu.value(run | {"exhibits": EVERYTHING | {"scenarios": [7]}}, inforce=block)
    own = vagpu.explain(run, inforce=block, scenario=7, contract="C2")[1:]
    end = 1 / (1 + own["earned_rate"]).cumprod()
    row = results.contracts.iloc[1]
    assert row["pv_fees"] == pytest.approx(own["charges"] @ end)
    assert row["pv_fees_gmdb"] == pytest.approx(own["gmdb_charges"] @ end)
    mid = end * np.sqrt(1 + own["earned_rate"])
    assert row["pv_claims_gmdb"] == pytest.approx(own["death_claims"] @ mid)
    whole = vagpu.explain(run, inforce=block, scenario=7)[1:]
    flows = results.tables["cash_flows"]
    assert set(flows["scenario"]) == {7}
    assert list(flows["charges"]) == pytest.approx(
        whole["charges"].to_numpy().reshape(10, 4).sum(1)
    )
    assert list(flows["account_value"]) == pytest.approx(list(whole["account_value"][3::4]))
    (supplement,) = results.tables["va_supplement"].to_dict("records")
    assert supplement["death_amount_at_risk"] == 5 * 140_000 - block["av_equity"].sum()
    assert supplement["above_cash_value"] == pytest.approx(above_cash_value(results.summary))


def test_a_run_that_does_not_ask_projects_nothing_more(run, block):
    asked = ({}, {"benefits": True, "earned_rates": True}, {"cash_flows": True})
    steps = [
        vagpu.value(run | {"exhibits": it}, inforce=block).manifest["contract_steps"]
        for it in asked
    ]
    assert steps == [5 * 20 * 10] * 2 + [2 * 5 * 20 * 10]


def test_coinsured_amounts_are_not_a_shortfall():
    summary = {"aggregate_reserve": 70.0, "cash_surrender_value": 100.0, "coinsured_reserve": 40.0}
    assert above_cash_value(summary) == 10


@pytest.mark.thorough
def test_every_product_of_the_demo_has_its_claims_by_rider():
    inforce = demo_inforce().groupby("product").head(2)
    overrides = {"projection.step": "yearly", "scenarios.count": 20, "exhibits": EVERYTHING}
    results = vagpu.value(DEMO, inforce=inforce, overrides=overrides)
    table = results.contracts
    by_rider = table.filter(like="pv_claims_").sum(axis=1)
    assert list(by_rider) == pytest.approx(list(table["pv_claims"]))
    supplement = results.tables["va_supplement"]
    assert supplement["reserve"].sum() == pytest.approx(results.summary["aggregate_reserve"])
