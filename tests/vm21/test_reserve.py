"""The stochastic reserve and the standard projection, against sums that can be written down."""

import datetime
import re

import numpy as np
import pytest

import vagpu
from tests.cases import contracts
from tests.vm21.reserve_cases import MIXED, SHORT, V10, certain, lively, mean_of_largest, run
from vagpu.hedging.findings import Findings
from vagpu.hedging.programme import HedgeFlows, Hedges, Programme
from vagpu.reserves.model import Model

TREASURY = 1.02**2
PUT = {"type": "put", "index": "US", "strike": 1.2, "notional": 50_000, "statement_value": 3_000}
LONG_PUT = PUT | {"expiry": datetime.date(2035, 12, 31)}


def test_a_certain_shortfall_is_reserved_at_its_present_value():
    results = certain()
    assert results.summary["stochastic_reserve"] == pytest.approx(75_000 + 25_000 * V10, rel=1e-12)
    assert set(results.scenarios["year"]) == {10}
    assert results.summary["general_account_reserve"] == pytest.approx(25_000 * V10, rel=1e-12)


def test_there_is_no_working_reserve_so_later_fees_meet_an_earlier_claim():
    plan = {"asset_charge": 0.005, "riders": {"gmab": {"term_years": 1}}}
    summary = certain(products={"plan": plan}).summary
    kept = np.exp(-0.005)
    later_fees = sum(100_000 * kept ** (t - 2) * (1 - kept) / 1.04**t for t in range(2, 11))
    expected = 75_000 + 25_000 / 1.04 - later_fees
    assert summary["stochastic_reserve"] == pytest.approx(expected, rel=1e-12)


def test_revenue_sharing_takes_the_adopted_factors_and_scenario_reserves_have_a_floor():
    tables = {"funds": {"equity": {"revenue_sharing": 0.004}}}
    inforce = contracts(**SHORT | {"gmab_base": 1.0})
    summary = vagpu.value(run(tables), inforce=inforce).summary
    factors = np.array([1, 0.95, 0.9, 0.85] + [0.8] * 6)
    income = 300 * factors @ 1.04 ** -np.arange(1.0, 11)
    assert summary["unfloored_cte70"] == pytest.approx(75_000 - income, rel=1e-12)
    assert summary["stochastic_reserve"] == pytest.approx(75_000, rel=1e-12)


def test_the_additional_amount_is_the_excess_over_the_buffer_for_all_groups_together():
    results = lively(reserve={"group_by": "team"})
    summary = results.summary
    cash_values = results.tables["groups"].set_index("group")["cash_surrender_value"]
    adjusted = prescribed = cte70 = cte65 = 0
    for name in "ab":
        rows = results.tables["group_scenarios"].query("group == @name")
        greatest = rows["greatest_present_value"]
        assert greatest.min() < cash_values[name] <= rows["prescribed"].min()
        adjusted += mean_of_largest(np.maximum(greatest, cash_values[name]), 12)
        prescribed += mean_of_largest(rows["prescribed"], 12)
        cte70, cte65 = cte70 + mean_of_largest(greatest, 12), cte65 + mean_of_largest(greatest, 14)
    additional = prescribed - adjusted - (cte70 - cte65)
    assert additional > 1_000
    expected = {
        "stochastic_reserve": adjusted,
        "cte_adjusted": adjusted,
        "prescribed_projections_amount": prescribed,
        "unfloored_cte70": cte70,
        "unfloored_cte65": cte65,
        "additional_standard_projection_amount": additional,
        "aggregate_reserve": adjusted + additional,
    }
    assert {key: summary[key] for key in expected} == pytest.approx(expected, rel=1e-12)
    excess = results.tables["groups"]["cte"].to_numpy() - cash_values.to_numpy()
    allocated = results.contracts.groupby("group")["reserve"].sum() - cash_values
    assert allocated.to_numpy() == pytest.approx(excess * (1 + additional / excess.sum()), abs=1e-6)
    assert results.contracts["reserve"].sum() == pytest.approx(adjusted + additional, rel=1e-12)


def test_direct_iteration_agrees_where_assets_earn_one_rate():
    discounted, solved = (
        lively(vm21={"scenario_reserve": method}).scenarios
        for method in ("earned_rate", "direct_iteration")
    )
    for column in ("greatest_present_value", "scenario_reserve", "prescribed"):
        assert solved[column].to_numpy() == pytest.approx(discounted[column].to_numpy(), rel=1e-10)


def test_direct_iteration_does_not_borrow_what_the_starting_assets_lacked():
    assets = {"starting_assets": 40_000, "borrowing_spread": 0.05}
    results = certain(assets=assets)
    assert "Starting assets are 40,000" in results.warnings[-1]
    discounted = results.summary["stochastic_reserve"]
    assert discounted == pytest.approx(40_000 + (35_000 * 1.09**10 + 25_000) * V10, rel=1e-12)
    solved = certain(assets=assets, vm21={"scenario_reserve": "direct_iteration"}).summary
    assert solved["stochastic_reserve"] == pytest.approx(75_000 + 25_000 * V10, rel=1e-10)


@pytest.mark.parametrize(("guardrail", "strategy"), [(0.005, "guardrail"), (0.03, "company")])
def test_the_higher_of_the_two_investment_strategies_counts(guardrail, strategy):
    summary = certain(assets={"spread": 0.02}, vm21={"guardrail_spread": guardrail}).summary
    expected = 75_000 + 25_000 / (TREASURY + min(guardrail, 0.02)) ** 10
    assert summary["stochastic_reserve"] == pytest.approx(expected, rel=1e-12)
    assert summary["investment_strategy"] == strategy


def test_the_guardrail_is_half_a2_and_half_aa2_of_the_credit_table(tmp_path):
    credit = tmp_path / "credit.csv"
    rows = "A2,1,0.1%,1%,1%\nAa2,1,0.02%,0.6%,0.6%\n"
    credit.write_text(f"rating,life,default_cost,current_spread,long_term_spread\n{rows}")
    assets = {"spread": 0.02, "investment_expense": 0.001}
    assert "was not applied" in certain(assets=assets).warnings[0]
    summary = certain(assets=assets | {"credit": {"file": str(credit)}}).summary
    expected = 75_000 + 25_000 / (TREASURY + 0.008 - 0.0006 - 0.001) ** 10
    assert summary["stochastic_reserve"] == pytest.approx(expected, rel=1e-12)


def test_pimr_comes_off_the_aggregate_in_2024_and_off_each_scenario_before_its_floor_in_2026():
    earlier = certain(standard="vm21-2024", vm21={"pimr": 20_000}).summary
    assert earlier["stochastic_reserve"] == pytest.approx(75_000 + 25_000 * V10)
    added = earlier["stochastic_reserve"] + earlier["additional_standard_projection_amount"]
    assert earlier["aggregate_reserve"] == pytest.approx(added - 20_000)
    later = certain(vm21={"pimr": 20_000})
    assert later.summary["unfloored_cte70"] == pytest.approx(55_000 + 25_000 * V10)
    assert later.summary["aggregate_reserve"] == pytest.approx(75_000)
    assert later.tables["starting_assets"]["starting_assets"][0] == 95_000


def test_a_group_without_starting_assets_of_its_own_has_its_pimr_in_them():
    tables = {"reserve": {"group_by": "team"}, "assets": {"starting_assets": {"a": 1_000}}}
    results = lively(**tables, vm21={"pimr": {"a": 70, "b": 500}})
    cash_value = results.tables["groups"]["cash_surrender_value"][1]
    found = results.tables["starting_assets"]["starting_assets"]
    assert list(found) == pytest.approx([1_000, cash_value + 500])


def test_a_held_put_is_a_starting_asset_whose_payoff_meets_the_claim():
    summary = certain(hedging={"positions": {"put": LONG_PUT}}).summary
    assert summary["stochastic_reserve"] == pytest.approx(78_000 + 15_000 * V10, rel=1e-12)


@pytest.mark.parametrize(("payoff", "credited"), [(10_000, 7_000), (-10_000, -10_000)])
def test_the_error_factor_takes_back_part_of_a_gain_and_none_of_a_loss(
    monkeypatch, payoff, credited
):
    trades = HedgeFlows(np.zeros((10, 40)), np.zeros((11, 40)))
    trades.cash[-1] = payoff
    monkeypatch.setattr(Programme, "run", lambda _: Hedges(traded=trades))
    monkeypatch.setattr(Model, "has_strategy", True)
    monkeypatch.setattr(Programme, "vm21_error_factor", lambda _: 0.3)
    monkeypatch.setattr("vagpu.run.valuation.hedge_disclosures", lambda _: Findings())
    hedged, unhedged = certain().summary, 75_000 + 25_000 * V10
    assert hedged["cte_adjusted"] == pytest.approx(unhedged)
    assert hedged["cte_best_efforts"] == pytest.approx(unhedged - payoff * V10)
    assert hedged["stochastic_reserve"] == pytest.approx(unhedged - credited * V10)
    assert hedged["c3_cte_before_tax"] == pytest.approx(unhedged - credited * V10)
    assert hedged["unfloored_cte70"] == pytest.approx(unhedged)


def test_csmp_interpolates_between_the_paths_around_cte70():
    changes = {"standard": "vm21-2024", "valuation_date": datetime.date(2024, 12, 31)}
    paths = {"mean_reversion": 0.035, "past_five_year_yields": [0.04]}
    vm21 = {"standard_projection": "csmp", "prescribed": {"market_paths": paths}}
    inforce = contracts(**SHORT, issue_date="2024-12-31")
    results = vagpu.value(run(changes, vm21=vm21), inforce=inforce)
    table = results.tables["market_paths"]
    top_ups = np.maximum(100_000 - 75_000 * (1 + table["equity_return"]) * 1.03**9, 0)
    assert table["company_amount"].to_numpy() == pytest.approx(75_000 + top_ups * V10, rel=1e-9)
    around = table[table["path"] != ""].sort_values("company_amount")
    expected = np.interp(
        75_000 + 25_000 * V10, around["company_amount"], around["prescribed_amount"]
    )
    assert results.summary["prescribed_projections_amount"] == pytest.approx(expected, rel=1e-9)


STRATEGY = {
    "instruments": {"future": {"type": "future", "index": "US"}},
    "strategy": {"greeks": ["delta"]},
    "experience_months": 24,
}
RISK_NEUTRAL = {"model": "risk-neutral", "starting_yields": 0.04}
PRICING = {"scenarios": RISK_NEUTRAL | {"risk_neutral": {"volatility": {"US": 0.2}}}}
IN_2026 = {"valuation_date": datetime.date(2026, 1, 1)}
PHASE_IN = {"r1": 2, "r2": 1}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"vm21": {"standard_projection": "csmp"}}, "6.A.1.a (2026 edition) does not allow"),
        (
            {"standard": "vm21-2024", "vm21": {"standard_projection": "csmp"}},
            '6.A.1 (2024 edition) allows "csmp" only for valuation dates before 2025-01-01',
        ),
        (
            {"hedging": STRATEGY | {"error_factor": 0.04}, "fair_value": PRICING},
            "at least 0.05 (VM-21 Section 9.C)",
        ),
        ({"reserve": {"cte_level": 0.9}}, "VM-21 3.D"),
        ({"reserve": {"tax_rate": 0.21}}, "VM-21 4.A.1"),
        (IN_2026 | {"vm21": {"pimr_deducted_from": "aggregate_reserve"}}, "VM-21 4.B.1"),
        ({"standard": "vm21-2024", "vm21": {"pimr_deducted_from": "scenario_reserves"}}, "3.A"),
        ({"vm21": {"phase_in": PHASE_IN | {"months": 85}}}, "2.B (2026 edition) allows 36 to 84"),
        ({"vm21": {"scenario_phase_in": PHASE_IN}}, "2.C (2026 edition) allows it only from"),
        ({"standard": "vm21-2024", "vm21": {"scenario_phase_in": PHASE_IN}}, "no such phase-in"),
        ({"vm21": {"guardrail_spread": 0.01}}, "has no use"),
        ({"vm21": {"pimr": {"nobody": 1}}}, "no modelled contract is in a group 'nobody'"),
        ({"vm21": {"pimr": True}}, "vm21.pimr: should be an amount, or a table of amounts"),
        ({"vm21": {"c3": {"cte_level": 0.02}}}, "vm21.c3.cte_level: should be"),
        ({"vm21": {"risk_measure_column": "risk"}}, "column risk: is missing"),
        (
            {"hedging": {"positions": {"put": LONG_PUT}, "held_positions": "cash"}},
            'VM-21 9.C.2 (2026 edition) allows "cash" only with a future hedging strategy',
        ),
        ({"vm21": {"c3": {"method": "phase_2"}}}, "needs tax_reserve"),
        ({"vm21": {"c3": {"phase_in_amount": 5}}}, "needs exactly one phase-in"),
    ],
)
def test_what_the_edition_forbids_is_refused_with_its_rule(tables, message):
    with pytest.raises(vagpu.InputError, match=re.escape(message)):
        vagpu.check(run(tables), inforce=MIXED)
