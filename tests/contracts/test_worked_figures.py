"""Figures that prospectuses and lifelib's notes work out, and some by hand, to the cent."""

import numpy as np
import pandas as pd
import pytest

import vagpu
from tests.contracts.plain import months, owner, run_file


def cents(expected):
    return pytest.approx(expected, abs=0.005)


RATES = {
    "male": np.minimum(0.004 * 1.1 ** np.arange(-60, 61), 1.0),
    "female": np.minimum(0.003 * 1.09 ** np.arange(-60, 61), 1.0),
}
COUPLE = {"joint_birth_date": "1964-12-31", "joint_sex": "F"}


def income_for_life(folder, lives, columns, rates=RATES):
    """The value at 4% of 5,000 at the end of each of 40 years, from an empty account."""
    pd.DataFrame(rates).rename_axis("age").to_csv(folder / "mortality.txt")
    changes = {
        "projection.step": "yearly",
        "assumptions.mortality": {
            "table": {"file": str(folder / "mortality.txt"), "age_basis": "last_birthday"}
        },
    }
    product = {"riders": {"gmwb": {"withdrawal_rate": 0.05, "lives": lives}}}
    columns = columns | {"av_equity": 0.0, "gmwb_base": 100_000, "gmwb_locked_rate": 0.05}
    claims = months(folder, product, columns, years=40, **changes)["withdrawal_claims"]
    return (claims / 1.04 ** (claims.index / 12)).sum()


def annuity(*lives):
    """While all of these (sex, age) live."""
    alive = np.prod([np.cumprod(1 - RATES[sex][age : age + 40]) for sex, age in lives], axis=0)
    return 5_000 * (alive / 1.04 ** np.arange(1, 41)).sum()


def test_an_income_to_the_second_death_is_each_lifes_less_the_joint_one(tmp_path):
    him, her = ("male", 66), ("female", 62)
    expected = annuity(him) + annuity(her) - annuity(him, her)
    assert income_for_life(tmp_path, "last_survivor", COUPLE) == cents(expected)


@pytest.mark.filterwarnings("ignore:.*mortality.txt")
def test_a_second_life_that_is_sure_to_die_leaves_the_single_life_income(tmp_path):
    rates = RATES | {"female": np.ones(121)}
    found = income_for_life(tmp_path, "last_survivor", COUPLE, rates)
    assert found == cents(annuity(("male", 66)))


def test_a_step_up_lifts_the_bonus_base_and_a_bonus_does_not(tmp_path):
    gmwb = {"design": "ratchet", "withdrawal_rate": 0.05, "bonus_rate": 0.06}
    product = {"riders": {"gmwb": gmwb | {"bonus_basis": "bonus_base"}}}
    growth = [1.04, *[1.0] * 11, 112_500 / 104_000]
    base = months(tmp_path, product, {"gmwb_base": 100_000}, growth, years=4)["gmwb_guarantee"]
    assert list(base[[12, 24, 36, 48]]) == cents([106_000, 112_500, 119_250, 126_000])


@pytest.mark.parametrize(
    ("base", "deposit", "month", "expected"),
    [(100_000, 15_000, 1, 120_750), (115_000, 10_000, 4, 130_750)],
)
def test_only_an_early_deposit_earns_the_first_bonus(tmp_path, base, deposit, month, expected):
    product = {
        "deposits": {"amount": 12 * deposit, "after_years": (month - 1) / 12, "years": month / 12},
        "riders": {
            "gmwb": {"withdrawal_rate": 0.05, "bonus_rate": 0.05, "bonus_deposit_years": 0.25}
        },
    }
    steps = months(tmp_path, product, {"gmwb_base": base})
    assert steps["deposits"].sum() == cents(deposit)
    assert steps["gmwb_guarantee"][12] == cents(expected)


def test_an_excess_withdrawal_cuts_the_yearly_amount_by_its_share_of_the_account(tmp_path):
    """2,500 of 6,000 is taken already. Of the next 5,000, the excess is 1,500 / 114,500."""
    gmwb = {"withdrawal_rate": 0.05, "limit_period": "contract_year"}
    columns = {
        "issue_date": "2026-06-30",
        "av_equity": 118_000,
        "gmwb_base": 120_000,
        "gmwb_locked_rate": 0.05,
        "withdrawn_this_year": 2_500,
    }
    steps = months(tmp_path, {"automatic_withdrawal": 60_000, "riders": {"gmwb": gmwb}}, columns)
    assert 0.05 * steps["gmwb_guarantee"][1] == cents(5_921.40)


def test_a_death_benefit_falls_dollar_for_dollar_within_its_limit(tmp_path):
    gmdb = {"dollar_for_dollar_limit": 0.05}
    product = {"automatic_withdrawal": 30_000, "riders": {"gmdb": gmdb}}
    assert months(tmp_path, product, {"gmdb_base": 115_420})["gmdb_guarantee"][1] == cents(112_920)


@pytest.mark.parametrize(
    ("before", "vix_squared", "after"), [(0.0145, 204.42, 0.0126), (0.0142, 602.30, 0.0182)]
)
def test_a_fee_follows_the_markets_variance(tmp_path, before, vix_squared, after):
    """1.45% + 0.05% x (VIX squared / 33 - 10), moving at most 0.40% a quarter."""
    volatility = vix_squared**0.5 / 100
    reset = {
        "months": 3,
        "index": {"name": "US", "volatility": volatility},
        "spread": 0.0145 - 0.0005 * 10,
        "multiple": 0.0005 * 100**2 / 33,
        "round_to": 0.0001,
        "most_change": 0.004,
        "floor": 0.006,
        "cap": 0.025,
    }
    fee = {"charge": before, "charge_basis": "benefit_base", "charge_months": 3}
    product = {"riders": {"gmwb": fee | {"withdrawal_rate": 0.05, "charge_reset": reset}}}
    growth = np.exp(volatility / 12**0.5 * np.array([1, -1] * 3))
    fees = months(tmp_path, product, {"gmwb_base": 100_000}, growth)["gmwb_charges"]
    assert list(fees[1:7]) == cents([0, 0, 25_000 * before, 0, 0, 25_000 * after])


def test_an_excess_over_the_years_roll_up_comes_off_pro_rata(tmp_path):
    """The limit of 5,213 comes off and is rolled up again. The prospectus drops the cents."""
    gmib = {
        "design": "roll_up",
        "rollup_rate": 0.04,
        "rollup_timing": "anniversary",
        "rollup_basis": "opening_base",
        "dollar_for_dollar_limit": 0.04,
        "excess_basis": "before_withdrawal",
        "income_rate": 0.05,
    }
    product = {"automatic_withdrawal": 12 * 8_213, "riders": {"gmib": gmib}}
    columns = {"issue_date": "2026-01-31", "gmib_base": 140_323, "gmib_opening_base": 5_213 / 0.04}
    steps = months(tmp_path, product, columns, **{"assumptions.election.rate": 0.0})
    assert steps["gmib_guarantee"][1] == cents(140_323 - 4_209.69)


@pytest.mark.parametrize(
    ("ten_years", "withdrawn", "rate"),
    [(0.045, 0, 0.06), (0.045, 1_200, 0.055), (0.02, 0, 0.04), (0.07, 0, 0.08)],
)
def test_a_roll_up_follows_the_ten_year_yield(tmp_path, ten_years, withdrawn, rate):
    reset = {"tenor": 10, "spread": 0.01, "extra_until_withdrawal": 0.005}
    gmdb = {"design": "roll_up", "rollup_rate": 0.05, "withdrawal_adjustment": "dollar_for_dollar"}
    gmdb |= {"rollup_timing": "anniversary", "rollup_reset": reset | {"floor": 0.04, "cap": 0.08}}
    product = {"automatic_withdrawal": withdrawn, "riders": {"gmdb": gmdb}}
    base = months(tmp_path, product, {"gmdb_base": 100_000}, yields=ten_years)["gmdb_guarantee"]
    assert base[24] == cents(((100_000 - withdrawn) * 1.05 - withdrawn) * (1 + rate))


def test_a_formula_moves_money_to_the_bond_account(tmp_path):
    """L = 0.05 x 200,000 x 14.95 is 83.3% of 179,500. The transfer brings it back to 80%."""
    product = {
        "transfers": {"formula": {"fund": "bond", "annuity_factor": 14.95}},
        "riders": {"gmwb": {"withdrawal_rate": 0.05}},
    }
    columns = {"av_equity": 179_500, "av_bond": 0, "gmwb_base": 200_000}
    steps = months(tmp_path, product, columns, **{"funds.bond.proxy": "US"})
    assert list(steps["transfers"][1:3]) == cents([29_500, 0])


@pytest.mark.filterwarnings("ignore:No contract")
def test_each_premium_has_its_own_surrender_charge(tmp_path):
    history = tmp_path / "premiums.csv"
    history.write_text("contract_id,date,amount\n1,2018-12-31,100000\n1,2026-03-31,100000\n")
    rates = [0.085, 0.075, 0.065, 0.055, 0.05, 0.04, 0.02]
    product = {"surrender_charge": {"rates": rates, "basis": "premium_layers"}}
    run = run_file(product, inforce={"premiums": str(history)})
    totals = vagpu.check(run, inforce=owner(issue_date="2018-12-31", av_equity=200_000))
    assert totals["cash_surrender_value"].iloc[0] == cents(200_000 - 8_500)


def test_premium_past_its_charge_leaves_without_using_the_free_amount(tmp_path):
    """30,000 of old premium leaves. A tenth of the new is still free, and the rest bears 8%."""
    history = tmp_path / "premiums.txt"
    history.write_text("contract_id,date,amount\n1,2018-06-30,50000\n1,2026-06-30,50000\n")
    terms = {"rates": [0.08], "basis": "premium_layers", "on_withdrawals": True}
    terms |= {"free_amount": 0.1, "free_basis": "chargeable_premium"}
    product = {"automatic_withdrawal": 12 * 30_000, "surrender_charge": terms}
    changes = {"inforce.premiums": str(history)}
    steps = months(tmp_path, product, {"issue_date": "2018-06-30"}, **changes)
    assert steps["unamortized_surrender_charge"][1] == cents(0.08 * 45_000)
    assert list(steps["withdrawal_charges"][1:3]) == cents([0, 0.08 * 5_000])


def test_a_termination_option_has_a_first_and_a_last_chance(tmp_path):
    option = {"rider": "gmwb", "income_rate": 0.8, "waiting_years": 2}
    product = {"maturity_age": 71, "riders": {"gmwb": {"withdrawal_rate": 0.05}}}
    rule = {"rate": 0.5, "cap": 0.1, "first_chance_cap": 0.25, "last_chance_cap": 0.4}
    product |= {"termination_options": {"sum": option}, "assumptions": {"termination": rule}}
    leaving = months(tmp_path, product, {"gmwb_base": 200_000}, years=5)["annuitizations"]
    assert list(leaving[[12, 24, 36, 48]]) == pytest.approx([0, 0.25, 0.075, 0.675 * 0.4])


def test_a_payment_after_the_anniversary_goes_by_the_age_on_it(tmp_path):
    """The owner is 66 on the first anniversary, and 67 by the end of its yearly step."""
    gmwb = {"withdrawal_rate": 0.05, "earliest_age": 67, "payment_timing": "after_anniversary"}
    product = {"riders": {"gmwb": gmwb}, "assumptions": {"withdrawals": {"start_age": 0}}}
    columns = {"issue_date": "2026-06-30", "gmwb_base": 100_000}
    steps = months(tmp_path, product, columns, **{"projection.step": "yearly"})
    assert list(steps["account_withdrawn"][[12, 24]]) == cents([0, 5_000])


@pytest.mark.parametrize("basis", ["after_limit", "before_withdrawal"])
def test_an_excess_that_a_guarantee_pays_ends_a_dollar_for_dollar_base(tmp_path, basis):
    gmdb = {"design": "roll_up", "rollup_rate": 0.05, "dollar_for_dollar_limit": 0.05}
    product = {
        "riders": {"gmwb": {"withdrawal_rate": 0.05}, "gmdb": gmdb | {"excess_basis": basis}}
    }
    columns = {
        "av_equity": 0.0,
        "gmwb_base": 120_000,
        "gmwb_locked_rate": 0.05,
        "gmdb_base": 24_000,
    }
    base = months(tmp_path, product, columns)["gmdb_guarantee"]
    # 500 a month stays within the year's limit of 1,200 twice.
    assert base[2] > 23_000
    assert base[3] == 0
