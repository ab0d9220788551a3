import numpy as np
import pytest

import vagpu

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


@pytest.mark.parametrize("standard", ["cte", "vm21-2026"])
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
        return (up.summary["cte"] - down.summary["cte"]) / 2e-6

    for key, value in list(CONTINUOUS.items())[:: 1 if standard == "cte" else 4]:
        assert table["derivative"][key] == pytest.approx(difference(key, value), rel=1e-4), key
        assert table["effect"][key] == pytest.approx(table["derivative"][key] * value / 100)
    assert table["derivative"]["market.US.level"] == pytest.approx(
        difference("stress.equity", 0), rel=1e-4
    )
    assert table["effect"].abs().is_monotonic_decreasing

    contributions = results.contracts["marginal_contribution"]
    assert contributions.sum() == pytest.approx(results.summary["cte"], rel=1e-9)
    heavier = difference(None, 0, lambda step: block.assign(weight=1 + step * (block.index == 3)))
    assert contributions[3] == pytest.approx(heavier, rel=1e-6)


def test_groups_are_differentiated_in_their_own_tails(run, block):
    block["line"] = np.where(block["gmdb_base"] > 1.25e5, "deep", "shallow")
    run["reserve"] = {"group_by": "line"}
    results = vagpu.sensitivities(run, inforce=block)
    by_group = results.contracts.groupby("group")["marginal_contribution"].sum()
    assert list(by_group) == pytest.approx(list(results.tables["groups"]["cte"]), rel=1e-9)
