import re
import warnings

import pytest

import vagpu
from tests.contracts.plain import owner, run_file

COUPLE = {"joint_birth_date": "1963-01-01", "joint_sex": "F"}


def gmwb(**keys):
    return {"riders": {"gmwb": {"withdrawal_rate": 0.05} | keys}}


def gmdb(**keys):
    return {"riders": {"gmdb": keys}}


def formula(**keys):
    return gmwb() | {"transfers": {"formula": {"fund": "bond", "annuity_factor": 14} | keys}}


def warnings_of(product, columns=(), **overrides):
    inforce = owner(
        av_bond=0, **{f"{name}_base": 1e5 for name in product["riders"]}, **dict(columns)
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        changes = {"funds.bond.proxy": "FIXED"} | overrides
        vagpu.check(run_file(product), inforce=inforce, overrides=changes)
    return " ".join(str(it.message) for it in caught)


@pytest.mark.parametrize(
    ("product", "columns", "message"),
    [
        (gmwb(lives="both"), {}, "gmwb.lives: should be 'single', 'first_death' or"),
        (gmwb(lives="first_death"), COUPLE, 'gmwb.lives: "first_death" is for a death benefit'),
        (gmwb(lives="last_survivor"), {}, "column joint_birth_date: is missing"),
        (gmwb(lives="last_survivor"), {"joint_birth_date": "1963-01-01"}, "joint_sex: is missing"),
        (
            gmwb(lives="last_survivor"),
            COUPLE | {"joint_birth_date": "2063-01-01"},
            "row 1, column joint_birth_date: is after the valuation date",
        ),
        (gmwb(step_up_months=2), {}, "gmwb.step_up_months: should be 1, 3, 6 or 12"),
        (gmwb(step_up_months=3), {}, 'gmwb: the keys of a step-up need design = "ratchet"'),
        (gmwb(ends_at_age=80), {}, "remove its ends_ keys"),
        (gmwb(bonus_in_any_year=True), {}, "gmwb: the keys of a bonus need bonus_rate"),
        (
            gmwb(withdrawal_rate_when_empty=3.5),
            {},
            "when_empty: 3.5 is above 1; rates are decimals",
        ),
        (gmwb(limit_period="contract_year"), {"withdrawn_this_year": -5}, "-5 is negative"),
        (gmwb(charge_reset={"tenor": 10}), {}, "charge_reset.cap: is required"),
        (gmwb(charge_reset={"cap": 0.01, "floor": 0.02}), {}, "charge_reset: floor is above cap"),
        (gmwb(charge_reset={"cap": 0.02, "index": "US"}), {}, "index needs today's volatility"),
        (gmdb(dollar_for_dollar_limit=6), {}, "dollar_for_dollar_limit: 6 is above 0.5"),
        (gmdb(rollup_reset={"cap": 0.08}), {}, "gmdb: rollup_reset needs a roll-up"),
        (formula(fund="bonds"), {}, "formula.fund: no fund is named 'bonds'; did you mean 'bond'"),
        (formula(fund="fixed"), {}, "needs the table fixed_account"),
        (formula(rider="gmib"), {}, "names no rider of this product"),
        (formula(lower=0.9), {}, "formula: lower, target and upper should be in rising order"),
        (
            gmwb() | {"termination_options": {"sum": {"income_rate": 0.8}}},
            {},
            "assumptions.termination: is required",
        ),
        (
            gmwb() | {"surrender_charge": {"rates": [0.05], "basis": "premium_layers"}},
            {},
            "column premium: is missing",
        ),
    ],
)
def test_a_faulty_term_is_named(product, columns, message):
    with pytest.raises(vagpu.InputError, match=re.escape(message)):
        warnings_of(product, columns)


@pytest.mark.parametrize(
    ("product", "key"),
    [
        (gmwb(deferral_years=10), "deferral_years"),
        (gmdb(dollar_for_dollar_limit=0.06, withdrawal_adjustment="pro_rata"), "adjustment"),
        (gmdb(charge_reset={"cap": 0.02, "only_on_step_up": True}), "charge_reset"),
    ],
)
def test_a_term_with_no_effect_is_named(product, key):
    assert f"{key} has no effect" in warnings_of(product)


@pytest.mark.parametrize(
    ("terms", "key"),
    [
        ({"step_up_months": 3}, "step_up_months"),
        ({"highest_value_months": 3}, "highest_value_months"),
        ({"charge_reset": {"months": 3, "cap": 0.02}}, "charge_reset.months"),
    ],
)
@pytest.mark.parametrize("step", ["quarterly", "yearly"])
def test_a_step_that_is_longer_than_a_terms_interval_is_named(terms, key, step):
    found = warnings_of(gmdb(design="ratchet", **terms), **{"projection.step": step})
    assert (f"products.p.riders.gmdb.{key}. Shorten" in found) == (step == "yearly")
