import tomllib

import equinox as eqx
import numpy as np
import pandas as pd
import pytest

import vagpu
from tests.cases import bare_run, contracts, if_thorough
from vagpu.run.examples import EXAMPLES

PATH = {"returns": {"US": [0.25, -0.45], "*": 0.03}, "yield_changes": [0.01, -0.015]}
MORTALITY = {"table": "2012-iam-basic", "multiplier": 3.0}
FEE = {"charge": 0.012, "charge_basis": "benefit_base"}
GMWB = FEE | {"design": "ratchet", "withdrawal_rate": {55: 0.06, 67: 0.08}}
ROLL_UP = FEE | {"design": "roll_up", "rollup_rate": 0.05}
LIMITED = ROLL_UP | {"dollar_for_dollar_limit": 0.03, "rollup_cap": 1.1}
BY_YIELD = {"tenor": 10, "floor": 0.02, "cap": 0.08, "extra_until_withdrawal": 0.01}
BY_VARIANCE = {"index": {"name": "US", "volatility": 0.18}, "multiple": 0.3, "cap": 0.05}
CHARGE = {
    "rates": [0.08, 0.07, 0.06, 0.05, 0.04, 0.03],
    "free_amount": 0.03,
    "on_withdrawals": True,
}
TAKES = {"assumptions": {"withdrawals": {"rate": 0.08}}}
PAYOUT = {"assumed_return": 0.04, "valuation_mortality": MORTALITY}

PRODUCTS = {
    "two_lives": {
        "riders": {"gmwb": GMWB | {"lives": "last_survivor"}, "gmdb": {"lives": "first_death"}}
    },
    "continuation": {"riders": {"gmdb": ROLL_UP}, "assumptions": {"continuation": 0.6}},
    "cohorts": {"riders": {"gmwb": GMWB}, "assumptions": {"withdrawals": {"start_rate": 0.2}}},
    "layers": {
        "surrender_charge": CHARGE | {"basis": "premium_layers"},
        "commissions": {"chargeback": [0.05] * 6},
        **TAKES,
    },
    "shared_premium": {
        "surrender_charge": CHARGE,
        "fixed_account": {"guaranteed_rate": 0.01, "spread": 0.01},
        "riders": {"gmdb": LIMITED | {"design": "greater_of"}, "earnings_benefit": {"share": 0.4}},
        **TAKES,
    },
    "on_anniversary": {"riders": {"gmdb": LIMITED | {"adjustment_timing": "anniversary"}}, **TAKES},
    "resets": {
        "riders": {"gmdb": ROLL_UP | {"rollup_reset": BY_YIELD, "charge_reset": BY_VARIANCE}}
    },
    "bonus": {
        "deposits": {"amount": 4000},
        "riders": {
            "gmwb": GMWB
            | {"bonus_rate": 0.06, "bonus_basis": "bonus_base", "bonus_deposit_years": 1}
            | {"bonus_restarts_until_age": 80, "deferral_multiple": 1.6, "deferral_years": 5}
        },
        "assumptions": {"withdrawals": {"start_age": 80}},
    },
    "highest_value": {
        "riders": {
            "gmwb": GMWB
            | {"highest_value_months": 3, "step_up_rate": "greater_amount"}
            | {"limit_period": "contract_year", "withdrawal_rate_when_empty": 0.03}
        }
    },
    "transfers": {
        "riders": {"gmwb": GMWB},
        "transfers": {"formula": {"fund": "bond", "annuity_factor": 14.0}},
    },
    "renewal": {"riders": {"gmab": FEE | {"term_years": 2, "renews": True}}, "rebalances": True},
    "payout": {"payout": PAYOUT},
    "joint_payout": {"payout": PAYOUT | {"lives": "last_survivor", "survivor_share": 0.5}},
    "treaty": {"riders": {"gmwb": GMWB}},
}


def run_of(name):
    run = bare_run(
        PRODUCTS[name],
        projection={"step": "quarterly"},
        scenarios={"model": "academy", "two_regime": None},
        funds={"equity": {"fee": 0.01}, "bond": {"proxy": "MONEY", "fee": 0.003}},
        assumptions={
            "mortality": MORTALITY,
            "lapse": {"rate": 0.04, "slope": 0.5, "floor": 0.2},
            "withdrawals": {},
            "annuity_purchase": {"mortality": MORTALITY},
            "expenses": {"per_contract": 100, "inflation": 0.03},
        },
        forecast=PATH,
    )
    if name == "treaty":
        run["reinsurance"] = {
            "layer": {"deductible": 2000, "cap": 6000},
            "yearly": {"share": 0.1, "aggregate": {"lifetime_cap": 700}},
        }
    return run | {"assets": {"spread": 0.005}}


def block():
    bases = dict.fromkeys(("gmdb_base", "gmwb_base", "gmab_base"), 100_000.0)
    return contracts(
        {"av_equity": 80_000.0, "av_bond": 15_000.0},
        {"av_equity": 3_000.0, "av_bond": 0.0, "certain_until": "2027-06-30"},
        issue_date="2023-05-31",
        joint_birth_date="1953-02-28",
        joint_sex="F",
        payment=6000.0,
        **bases,
    )


def assert_same_tables(folder, other, *names):
    for name in names:
        tables = [pd.read_csv(it / f"{name}.csv") for it in (folder, other)]
        if name == "segments":
            keys = ["contract_id", "segment", "start_date"]
            tables = [it.sort_values(keys, ignore_index=True) for it in tables]
        pd.testing.assert_frame_equal(*tables, rtol=1e-9, atol=1e-7, check_like=True)


def twice_and_once(run, folder, **given):
    """The second year's flows depend on all the state that the first roll wrote."""
    vagpu.roll(run, months=12, out=folder / "first", **given)
    twice = vagpu.roll(folder / "first/valuation.toml", months=12, out=folder / "twice")
    once = vagpu.roll(run, months=24, out=folder / "once", **given)
    later, whole = twice.tables["roll_flows"], once.tables["roll_flows"]
    second_year = whole[-len(later) :].reset_index(drop=True)
    pd.testing.assert_frame_equal(later, second_year, rtol=1e-9, atol=1e-6)
    assert_same_tables(folder / "twice", folder / "once", "inforce")
    return once


def test_without_decrements_an_account_grows_by_the_paths_return(tmp_path):
    run = bare_run(
        scenarios={"model": "academy", "two_regime": None},
        funds={"bond": {"proxy": "FIXED"}},
        forecast={"returns": {"US": [0.10, -0.20], "FIXED": 0.03}, "yield_changes": [0.01]},
    )
    vagpu.roll(run, inforce=contracts(av_bond=50_000.0), months=27, out=tmp_path / "out")
    (row,) = pd.read_csv(tmp_path / "out/inforce.csv").itertuples()
    assert row.av_equity == pytest.approx(100_000 * 1.1 * 0.8**1.25, rel=1e-12)
    assert row.av_bond == pytest.approx(50_000 * 1.03**2.25, rel=1e-12)
    assert row.weight == 1
    written = tomllib.loads((tmp_path / "out/valuation.toml").read_text())
    assert written["valuation_date"].isoformat() == "2028-03-31"
    assert set(written["scenarios"]["starting_yields"].values()) == {0.05}


def test_lapses_charges_and_a_step_up_match_a_calculation_by_hand(tmp_path):
    run = bare_run(
        {"asset_charge": 0.01, "riders": {"gmdb": {"design": "ratchet"}}},
        assumptions={"lapse": {"rate": 0.05}},
        forecast={"returns": [0.2, -0.3], "experience": {"lapse": 1.0}},
    )
    vagpu.roll(run, inforce=contracts(gmdb_base=100_000.0), months=24, out=tmp_path / "out")
    (row,) = pd.read_csv(tmp_path / "out/inforce.csv").itertuples()
    assert row.weight == pytest.approx(0.9**2)
    assert row.gmdb_base == pytest.approx(120_000 * np.exp(-0.01))
    assert row.av_equity == pytest.approx(84_000 * np.exp(-0.02))


@pytest.mark.parametrize("name", [it if it == "two_lives" else if_thorough(it) for it in PRODUCTS])
def test_two_rolls_of_a_year_are_one_of_two_years(name, tmp_path):
    once = twice_and_once(run_of(name), tmp_path, inforce=block())
    assert not [it for it in once.warnings if "roll" in it]
    if name == "layers":
        assert_same_tables(tmp_path / "twice", tmp_path / "once", "premiums")
        assert not [
            it for it in vagpu.load(tmp_path / "once/valuation.toml").warnings if "premium" in it
        ]
    if name == "cohorts":
        assert len(once.contracts) > 2


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["demo", "hedged", "index-linked"])
def test_the_examples_roll_alike_in_one_step_or_two(name, tmp_path):
    twice_and_once(EXAMPLES / name / "valuation.toml", tmp_path, overrides={"forecast": PATH})
    if name == "index-linked":
        assert_same_tables(tmp_path / "twice", tmp_path / "once", "segments")


@pytest.mark.thorough
def test_new_sales_split_into_cohorts_whose_weights_add_up(tmp_path):
    block()[:1].to_csv(tmp_path / "sales.csv", index=False)
    run = run_of("cohorts")
    run["assumptions"] |= {"mortality": MORTALITY | {"multiplier": 0.0}, "lapse": {"rate": 0.0}}
    run["forecast"] = PATH | {"sales": {"file": str(tmp_path / "sales.csv"), "volume": [2, 3]}}
    twice_and_once(run, tmp_path, inforce=block())
    rows = pd.read_csv(tmp_path / "once/inforce.csv")
    by_issue = rows.groupby("issue_date")["weight"].sum().to_dict()
    assert by_issue == pytest.approx({"2023-05-31": 2, "2025-12-31": 2, "2026-12-31": 3})
    assert rows["contract_id"].is_unique


class Counter(vagpu.Rider):
    living = False
    total: float = 0.0
    is_hidden: bool = eqx.field(default=False, static=True)

    def start(self):
        return 2 * self.total if self.is_hidden else self.total

    def accrue(self, state, now):
        return state + 1


@pytest.mark.thorough
@pytest.mark.parametrize("is_hidden", [False, True])
def test_a_users_state_is_written_back_or_else_warned_of(is_hidden):
    from vagpu.core.command import command
    from vagpu.run.run_file import read_run_file
    from vagpu.studies.roll import rolled

    rider = {"class": Counter, "total": 5.0, "is_hidden": is_hidden}
    run = bare_run({"riders": {"count": rider}}, forecast={"returns": 0.0})
    with command(keeps_warnings=True) as heard:
        later = rolled(read_run_file(run), contracts(), 24)
    assert any("cannot write back" in it for it in heard.warnings) == is_hidden
    assert is_hidden or later.inforce["count_total"].item() == 7


@pytest.mark.parametrize(
    ("forecast", "arguments", "words"),
    [
        ({"returns": {"USA": 0.05}}, {}, "forecast.returns.USA: is not an index"),
        ({"returns": {"US": 7}}, {}, "forecast.returns.US"),
        ({"yield_changes": {"soon": 0.01}}, {}, "'soon' is not a tenor"),
        ({}, {"path": "crash"}, "has no path named 'crash'"),
        ({}, {"months": 0}, "should be from 1"),
    ],
)
def test_a_faulty_path_is_named(forecast, arguments, words):
    with pytest.raises(vagpu.InputError, match=words):
        vagpu.roll(bare_run(forecast=forecast), inforce=contracts(), **arguments)
