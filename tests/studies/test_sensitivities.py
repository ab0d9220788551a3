import datetime

import numpy as np
import pytest

import vagpu
from tests.cases import if_thorough

CONTINUOUS = {
    "assumptions.mortality.multiplier": 1.0,
    "assumptions.lapse.slope": 0.6,
    "assumptions.expenses.inflation": 0.02,
    "products.plan.asset_charge": 0.012,
    "products.plan.surrender_charge.free_amount": 0.1,
    "products.plan.riders.gmdb.rollup_rate": 0.05,
    "funds.other.fee": 0.02,
    "assets.spread": 0.005,
    "scenarios.starting_yields": 0.04,
    "scenarios.two_regime.sigma1": 0.05,
}


@pytest.mark.parametrize("standard", ["cte", if_thorough("vm21-2024")])
def test_gradients_agree_with_differences_and_contributions_add_up(run, block, standard):
    run["standard"] = standard
    run["vm21"] = {
        "guardrail_spread": 0.001,
        "disclosures": False,
        "risk_measure": "amount_at_risk",
    }
    results = vagpu.sensitivities(run, inforce=block)
    table = results.tables["sensitivities"].set_index("input")

    def difference(key, value, inforce=lambda step: block):
        up, down = (
            vagpu.value(run, inforce=inforce(step), overrides=key and {key: value + step})
            for step in (1e-6, -1e-6)
        )
        return (up.summary["aggregate_reserve"] - down.summary["aggregate_reserve"]) / 2e-6

    for key, value in list(CONTINUOUS.items())[:: 1 if standard == "cte" else 4]:
        assert table["derivative"][key] == pytest.approx(difference(key, value), rel=1e-4), key
        assert table["effect"][key] == pytest.approx(table["derivative"][key] * value / 100)
    if standard != "cte":
        assert table["derivative"]["vm21.guardrail_spread"] == pytest.approx(
            difference("vm21.guardrail_spread", 0.001), rel=1e-4
        )
    assert table["derivative"]["market.US.level"] == pytest.approx(
        difference("stress.equity", 0), rel=1e-4
    )
    assert table["effect"].abs().is_monotonic_decreasing

    contributions = results.contracts["marginal_contribution"]
    assert contributions.sum() == pytest.approx(results.summary["aggregate_reserve"], rel=1e-9)
    heavier = difference(None, 0, lambda step: block.assign(weight=1 + step * (block.index == 3)))
    assert contributions[3] == pytest.approx(heavier, rel=1e-6)


def test_groups_are_differentiated_in_their_own_tails(run, block):
    block["line"] = np.where(block["gmdb_base"] > 1.25e5, "deep", "shallow")
    run["reserve"] = {"group_by": "line"}
    results = vagpu.sensitivities(run, inforce=block)
    by_group = results.contracts.groupby("group")["marginal_contribution"].sum()
    assert list(by_group) == pytest.approx(list(results.tables["groups"]["cte"]), rel=1e-9)


def slopes(run, block, *keys):
    results = vagpu.sensitivities(run, inforce=block, inputs=keys)
    return results, results.tables["sensitivities"].set_index("input")


def differences(run, block, key, value, step=1e-6):
    up, down = (
        vagpu.value(run, inforce=block, overrides={key: np.add(value, it).tolist()}).summary
        for it in (step, -step)
    )
    return {it: (up[it] - down[it]) / (2 * step) for it in up if isinstance(up[it], float)}


def assert_agrees(run, block, values, figures=(), rel=1e-3, step=1e-6):
    results, table = slopes(run, block, *values)
    table = table.rename(columns={"derivative": "aggregate_reserve"})
    for key, value in values.items():
        expected = differences(run, block, key, value, step)
        assert any(expected[figure] for figure in ("aggregate_reserve", *figures)), key
        for figure in ("aggregate_reserve", *figures):
            assert table[figure][key] == pytest.approx(expected[figure], rel, 1e-2), (key, figure)
    return results


def test_a_shared_value_a_list_and_a_column_each_have_one_row(run, block):
    run["assets"]["spread"] = [0.005, 0.004]
    run["products"]["plan"]["asset_charge"] = {"column": "charge"}
    block["charge"] = np.linspace(0.008, 0.016, len(block))
    _, table = slopes(run, block)
    assert list(table.filter(regex=r"\.revenue_sharing$", axis=0).index) == [
        "funds.*.revenue_sharing"
    ]
    expected = differences(run, block, "assets.spread", [0.005, 0.004])["cte"]
    assert table["derivative"]["assets.spread"] == pytest.approx(expected, rel=1e-4)
    up, down = (
        vagpu.value(run, inforce=block.assign(charge=block["charge"] * it)).summary["cte"]
        for it in (1.0001, 0.9999)
    )
    assert table["effect"]["products.plan.asset_charge"] == pytest.approx(50 * (up - down), 1e-4)
    is_silent = ~(table["derivative"].abs() > 0) & (table["note"] == "")
    assert not is_silent.any()


def test_vm21_with_an_additional_amount_and_capital(run, large_block):
    """Prescribed lapses jump, so a difference needs a step that some paths cross."""
    run["standard"], run["vm21"] = "vm21-2026", {"disclosures": False, "guardrail_spread": 0.001}
    run["assumptions"]["mortality"]["multiplier"] = 0.5
    values = {
        "assumptions.mortality.multiplier": 0.5,
        "products.plan.riders.gmdb.rollup_rate": 0.05,
        "scenarios.two_regime.sigma1": 0.05,
        "vm21.guardrail_spread": 0.001,
    }
    parts = "stochastic_reserve", "additional_standard_projection_amount", "c3_capital"
    summary = assert_agrees(run, large_block, values, parts, rel=0.02, step=5e-4).summary
    assert min(summary[part] for part in parts) > 0


@pytest.mark.parametrize(
    ("multiplier", "greater"), [(3.0, "cte"), (0.1, "standard_scenario_amount")]
)
def test_ag43_on_each_side_of_its_maximum(run, block, multiplier, greater):
    run["standard"], run["ag43"] = "ag43", {"discount_rate": 0.04}
    run["assumptions"]["mortality"]["multiplier"] = multiplier
    values = {
        "products.plan.riders.gmdb.rollup_rate": 0.05,
        "ag43.discount_rate": 0.04,
        "assumptions.mortality.multiplier": multiplier,
    }
    results = assert_agrees(run, block, values, ("cte", "standard_scenario_amount"))
    assert results.summary["aggregate_reserve"] == results.summary[greater]
    assert results.summary["not_from_contracts"] == pytest.approx(0, abs=1e-3)
    notes = results.tables["sensitivities"].set_index("input")["note"]
    idle = "ag43.discount_rate" if greater == "cte" else "assumptions.mortality.multiplier"
    assert notes[idle].startswith("Zero")


def test_through_held_hedges_and_a_treaty_with_limits(run, block):
    run["scenarios"] = {
        "count": 100,
        "starting_yields": {"1y": 0.04, "20y": 0.04},
        "mean_reversion": 0.04,
    }
    expiry = datetime.date(2035, 12, 31)
    put = {"type": "put", "index": "US", "strike": 0.9, "volatility": 0.2}
    positions = {"swap": {"type": "swap", "fixed_rate": 0.04}, "put": put}
    run["hedging"] = {
        "positions": {n: it | {"notional": 3e5, "expiry": expiry} for n, it in positions.items()}
    }
    run["reinsurance"] = {"treaty": {"share": 0.5, "aggregate": {"cap": 3000.0}}}
    values = {
        "scenarios.mean_reversion": 0.04,
        "scenarios.starting_yields.20y": 0.04,
        "hedging.positions.put.strike": 0.9,
        "hedging.positions.swap.fixed_rate": 0.04,
        "reinsurance.treaty.share": 0.5,
        "reinsurance.treaty.aggregate.cap": 3000.0,
    }
    assert_agrees(run, block, values)
    level = slopes(run, block, "market.US.level")[1]["derivative"].item()
    assert level == pytest.approx(differences(run, block, "stress.equity", 0.0)["cte"], rel=1e-3)


def test_through_a_hedging_strategy(run, block):
    run["projection"] = {"step": "yearly", "years": 8}
    market = {
        "model": "risk-neutral",
        "starting_yields": 0.04,
        "risk_neutral": {"volatility": {"US": 0.18}},
    }
    run["fair_value"] = {"scenarios": market}
    run["hedging"] = {
        "instruments": {"future": {"type": "future", "index": "US", "transaction_cost": 0.001}},
        "strategy": {"greeks": ["delta"], "hedge_ratio": 0.8, "rebalance_months": 12},
        "effectiveness_factor": 0.25,
        "experience_months": 24,
        "method": "nested",
        "nested": {"paths": 8},
    }
    values = {
        "hedging.strategy.hedge_ratio": 0.8,
        "hedging.effectiveness_factor": 0.25,
        "products.plan.riders.gmdb.rollup_rate": 0.05,
    }
    assert_agrees(run, block[:3], values, rel=0.02, step=1e-4)


def test_what_cannot_be_differentiated_is_revalued_or_refused(run, block):
    run["standard"], run["ag34"] = "ag34", {"valuation_rate": 0.04}
    with pytest.raises(vagpu.InputError, match="name inputs to revalue"):
        slopes(run, block)
    with pytest.raises(vagpu.InputError, match=r"did you mean .?ag34.valuation_rate"):
        slopes(run, block, "ag34.valuation_rates")
    results = assert_agrees(run, block, {"ag34.valuation_rate": 0.04}, rel=0.02)
    assert "revaluing" in results.tables["sensitivities"]["note"].item()
