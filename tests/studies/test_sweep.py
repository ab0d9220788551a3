import pandas as pd
import pytest

import vagpu
from vagpu.core.memory import Memory
from vagpu.engine import programs
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file
from vagpu.studies.sweep import _left_out


def test_a_point_equals_the_separate_run_and_compiles_nothing(run, block, tmp_path):
    one = vagpu.value(run, inforce=block)
    compiled = len(programs._compiled)
    vary = {"assumptions.lapse.slope": [0.2, 1], "products.plan.asset_charge": [0.01, 0.02]}
    swept = vagpu.sweep(run, inforce=block, vary=vary, out=tmp_path / "out")
    assert len(programs._compiled) == compiled
    assert swept.manifest["contract_steps"] == 4 * one.manifest["contract_steps"]
    table = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert list(table.columns) == ["point", *vary, *one.summary]
    for row in swept.tables["sweep"].to_dict("records"):
        alone = vagpu.value(run, inforce=block, overrides={key: row[key] for key in vary})
        assert {key: row[key] for key in alone.summary} == alone.summary


def test_a_point_on_a_formula_reserve_equals_the_separate_run(run, block):
    run |= {"standard": "ag39", "ag43": {"discount_rate": 0.04}}
    (row,) = (
        vagpu.sweep(run, inforce=block, vary={"assets.spread": [0]})
        .tables["sweep"]
        .to_dict("records")
    )
    assert vagpu.value(run, inforce=block).summary.items() <= row.items()


def test_a_change_after_the_ledger_projects_nothing_again(run, block):
    vary = {"reserve.cte_level": [0.7, 0.9], "assets.spread": [0.0, 0.01]}
    swept = vagpu.sweep(run | {"sweep": {"vary": vary}}, inforce=block)
    last = vagpu.value(run, inforce=block, overrides={key: vary[key][-1] for key in vary})
    assert swept.manifest["contract_steps"] == last.manifest["contract_steps"]
    assert swept.tables["sweep"]["cte"].iloc[-1] == last.summary["cte"]
    assert swept.tables["sweep"]["cte"].is_unique


def test_only_the_run_file_s_own_stress_is_warned_of(run, block):
    run |= {"stress": {"lapse": 0.5}, "sweep": {"vary": {"assets": {"spread": [0, 0.01]}}}}
    swept = vagpu.sweep(run, inforce=block, vary={"assets.spread": [0]}, stresses=["expenses_up"])
    assert list(swept.tables["sweep"]["point"]) == [
        "assets.spread=0",
        "expenses_up, assets.spread=0",
    ]
    (stress,) = (text for text in swept.warnings if "under a stress" in text)
    (horizon,) = (text for text in swept.warnings if "last projected year" in text)
    assert stress == "assets.spread=0: These results are under a stress: lapse +50%."
    assert horizon.startswith("assets.spread=0 (2 of the 2 points have such a warning): ")


class Level(vagpu.LapseRule):
    def yearly_rate(self, situation, now):
        return 0.05


def test_a_rule_of_the_user_s_own_is_named_as_left_out(run, block):
    run["assumptions"]["lapse"] = {"class": Level}
    inputs = load_inputs(read_run_file(run), block)
    assert "stress.lapse, which cannot change your own lapse rule" in next(_left_out(inputs))


def test_standard_stresses_equal_the_changes_made_by_hand(run, block):
    run["sweep"] = {"=dear": {"assumptions": {"expenses": {"per_contract": 500}}}}
    reserves = vagpu.sweep(run, inforce=block).tables["sweep"].set_index("point")["cte"]
    fallen = block.assign(av_equity=0.9 * block["av_equity"], av_other=0.9 * block["av_other"])
    by_hand = {
        "base": (block, {}),
        "equity_down": (fallen, {}),
        "rates_up": (block, {"scenarios.starting_yields": 0.05}),
        "mortality_up": (block, {"assumptions.mortality.multiplier": 1.1}),
        "lapse_down": (block, {"assumptions.lapse.rate": [0.027, 0.072]}),
        "lapse_floor_up": (block, {"assumptions.lapse.floor": 0.33}),
        "expenses_up": (block, {"assumptions.expenses.per_contract": 132}),
        "=dear": (block, {"assumptions.expenses.per_contract": 500}),
    }
    for name, (inforce, overrides) in by_hand.items():
        expected = vagpu.value(run, inforce=inforce, overrides=overrides).summary["cte"]
        assert reserves[name] == pytest.approx(expected, rel=1e-12), name
    assert reserves["volatility_down"] < reserves["base"] < reserves["volatility_up"]
    assert "utilization_up" not in reserves


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"assumptions.lapse.slop": [1]}}, "did you mean 'slope'"),
        ({"vary": {"assumptions.lapse.slope": [1, -1]}}, "-1 is negative"),
        ({"vary": {"assumptions.lapse.slope": []}}, "one or more values"),
        ({"vary": {"assumptions.lapse.slope": 1}}, "one or more values"),
        ({"vary": {"inforce.file": ["a.csv", "b.csv"]}}, "cannot vary while --inforce"),
        ({"vary": {"stress.mortality": [10]}}, "should be less than 5"),
        ({"overrides": {"sweep.crash.stress.equty": -0.2}}, "point crash, key stress.equty"),
        ({"overrides": {"sweep.vary.assets.spread": 0}}, "sweep.vary.assets.spread: needs a list"),
        ({"overrides": {"sweep.base.assets.spread": 0}}, "choose another"),
        ({"stresses": ["election_up"]}, "nothing to change"),
        ({"stresses": ["equity_dwn"]}, "did you mean 'equity_down'"),
    ],
)
def test_a_bad_point_is_refused_before_any_projection(run, block, arguments, message):
    with pytest.raises(vagpu.InputError, match=message):
        vagpu.sweep(run, inforce=block, progress=lambda *_: pytest.fail("projected"), **arguments)


def test_the_standard_set_leaves_out_what_cannot_be_stressed(run, block):
    run["assets"] = {"earned_rate": 0.04}
    swept = vagpu.sweep(run, inforce=block)
    assert {"equity_up", "rates_up"} & {*swept.tables["sweep"]["point"]} == {"equity_up"}
    assert "leaves out stress.rates" in swept.warnings[0]
    with pytest.raises(vagpu.InputError, match="has no effect with a level"):
        vagpu.sweep(run, inforce=block, stresses=["rates_up"])


def test_a_stress_that_would_miss_a_model_office_is_refused(run, block):
    run |= {"standard": "ag43", "ag43": {"model_office": {"file": "cells.csv"}}}
    with pytest.raises(vagpu.InputError, match="would not reach the cells"):
        vagpu.check(run, inforce=block, overrides={"stress.mortality": 0.1})


def test_an_equity_stress_moves_held_options(run, block):
    put = {"type": "put", "index": "US", "notional": 1e6, "strike": 0.9, "expiry": "2028-12-31"}
    run |= {
        "stress": {"equity": -0.25},
        "hedging": {"positions": {"put": put | {"volatility": 0.2}}},
    }
    held = load_inputs(read_run_file(run), block).model().hedging.positions["put"]
    assert (held.notional, held.strike) == pytest.approx((750_000, 1.2))


def test_changing_a_ledger_does_not_change_the_remembered_one(run, block):
    model = load_inputs(read_run_file(run), block, memory=Memory()).model()
    for _ in range(3):
        cash = next(model.ledgers())["cash_end_step"]
        assert cash.any()
        cash[:] = 0
