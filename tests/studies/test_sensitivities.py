import numpy as np
import pytest

import vagpu
from tests.cases import if_thorough
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file
from vagpu.studies.market_inputs import nudges
from vagpu.studies.parameter_keys import slopes_by_key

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


@pytest.mark.parametrize("standard", ["cte", if_thorough("vm21-2026")])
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
    if standard != "cte":
        assert table["derivative"]["vm21.guardrail_spread"] == pytest.approx(
            difference("vm21.guardrail_spread", 0.001), rel=1e-4
        )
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


def test_a_value_that_funds_share_has_one_key_however_many_funds_a_contract_holds(run, block):
    run["assets"]["spread"] = [0.005, 0.004]
    for inforce in (block, block.assign(av_other=0.0)):
        inputs = load_inputs(read_run_file(run), inforce)
        held = inputs.block.batches[0].contracts
        keys = dict(slopes_by_key(held, held, "plan", run))
        assert [key for key in keys if key.endswith(".revenue_sharing")] == [
            "funds.*.revenue_sharing"
        ]
    (by_year,) = (nudge for nudge in nudges(inputs) if nudge.name == "assets.spread")
    assert by_year.moved(0.001).settings.assets.spread == pytest.approx((0.006, 0.005))
