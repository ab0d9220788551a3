"""The prescribed rules through the fused kernel, and the inputs that they refuse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import vagpu
from tests.cases import contracts, level_returns
from tests.vm21.prescribed_cases import (
    annuity,
    basis_of,
    dated,
    death_rate,
    first_year,
    insurance,
    model_of,
)
from vagpu.contracts.withdrawal_benefit import WithdrawalBenefit
from vagpu.core.errors import InputError

pytestmark = pytest.mark.filterwarnings("error:Using a slower layout")

LATER_YEARS = [0.15, 0.10, 0.07, 0.045, 0.03, 0.025, 0.02, 0.02]
GMIB = {"income_rate": 0.05, "waiting_years": 20}


def projected(model, *lines, **keys):
    block = basis_of(model, "vm21-2024", **keys).block()
    (ledger,) = model.projector.ledgers(block, model.market, lines)
    return {line: amounts[:, 0] for line, amounts in ledger.items()}


def test_gmwb_cohorts_run_down_to_an_empty_account():
    """The fund loses a tenth a year. Each cohort is worked on its own, and they are added up."""
    product = {"riders": {"gmwb": {"withdrawal_rate": 0.06}}, "maturity_age": 95}
    inforce = contracts(dated(69.5, 5), gmwb_base=100_000, av_equity=45_000)
    model = model_of(product, inforce, scenarios=level_returns(np.log(0.9) / 12))
    table = basis_of(model, "vm21-2024").tables()["withdrawal_cohorts"].fillna(999)
    shares = table.set_index("initial_withdrawal_age").weight.loc[69:]
    lines = ("deaths", "lapses", "expenses", "account_withdrawn", "withdrawal_claims")
    expected = np.zeros((10, len(lines)))
    for start, share in shares.items():
        lives, account = share / shares.sum(), 45_000.0
        for year in range(10):
            age, begun = 70 + year, 69 + year >= start
            deaths = lives * death_rate(age, 2026 + year) * (0.875 + 0.015 * year)
            itm = 6000 * annuity(age) / account if account else 0
            rate = LATER_YEARS[int(np.clip(itm // 0.25 - 1, 0, 7))] * (0.6 if begun else 1)
            lapses = (lives - deaths) * rate * (account > 0)
            staying = lives - deaths - lapses
            expenses = (lives + staying) / 2 * (100 * 1.02**year + 0.0007 * 0.95 * account)
            wanted = 5400 * begun if account else 6000
            taken = min(wanted, 0.9 * account)
            expected[year] += deaths, lapses, expenses, staying * taken, staying * (wanted - taken)
            lives, account = staying, 0.9 * account - taken
    found = projected(model, *lines)
    assert expected[-1, -1] > 500
    assert_allclose(np.column_stack([found[line] for line in lines]), expected, rtol=1e-10)


def test_an_empty_account_annuitizes_in_the_waiting_period():
    """6.C.10.b, even if the contract would mature before the wait is over."""
    product = {"riders": {"gmib": GMIB}, "maturity_age": {"column": "last"}}
    rows = [
        {"av_equity": 0, "last": 95},
        {"av_equity": 1, "last": 95},
        {"av_equity": 0, "last": 70},
    ]
    model = model_of(product, contracts(*rows, gmib_base=100_000, **dated(64.5, 1)))
    found = projected(model, "annuitizations", "annuity_claims", "maturity_claims")
    survivors = 1 - 0.8 * death_rate(65, 2026)
    assert_allclose(found["annuitizations"], [2 * survivors] + [0] * 9, rtol=1e-12)
    cost = 5000 * annuity(66, interest=1.02**2 - 1, year=2012)
    assert found["annuity_claims"][0] == pytest.approx(2 * survivors * cost, rel=1e-10)
    assert not found["maturity_claims"].any()


def test_an_empty_account_ends_with_its_last_guarantee():
    """6.C.10.c voids an end with the account, but not one at an age."""
    product = {"riders": {"gmdb": {"ends_at_age": 67, "ends_when_empty": True}}}
    inforce = contracts(dated(64.5, 1), gmdb_base=100_000, av_equity=0)
    found = projected(model_of(product, inforce), "in_force", "expenses")
    alive = np.cumprod([1 - (1 + 0.02 * k) * death_rate(65 + k, 2026 + k) for k in range(3)])
    assert_allclose(found["in_force"], [*alive] + [0] * 7, rtol=1e-12)
    assert not found["expenses"][4:].any()


def test_403b_deposits_fall_year_by_year():
    inforce = contracts(dated(53, 4), plan_403b="yes", prior_year_deposits=1000)
    found = projected(model_of({}, inforce, projection={"years": 20}), "deposits", "in_force")
    expected = 1000 * np.cumprod([0.9] * 2 + [0.8] * 15 + [0] * 3)
    assert_allclose(found["deposits"] / found["in_force"], expected, rtol=1e-12)


def test_a_payout_annuity_with_a_floor_takes_only_mortality_and_expenses():
    payout = {"assumed_return": 0.04, "valuation_mortality": {"table": "annuity-2000"}}
    product = {"payout": payout, "riders": {"gpaf": {}}}
    model = model_of(product, contracts(dated(64.5), payment=1000, gpaf_floor=900))
    found = projected(model, "deaths", "lapses")
    assert found["deaths"][0] == pytest.approx(0.8 * death_rate(65, 2026), rel=1e-10)
    assert not found["lapses"].any()


def test_a_stand_alone_guarantee_is_not_administered():
    model = model_of({"coverage": "guarantees", "riders": {"gmdb": {}}}, contracts(gmdb_base=1))
    expenses = basis_of(model, "vm21-2024").block().batches[0].contracts.assumptions.expenses
    assert (expenses.per_contract[0], expenses.of_account_value[0]) == (35, 0)


class Legacy(vagpu.Rider):
    living = False

    def guarantee(self, state):
        return 250_000.0


class Promise(vagpu.Rider):
    pass


class Doubler(WithdrawalBenefit):
    pass


def test_your_own_death_benefit_is_valued_at_its_guarantee():
    riders = {"own": {"class": Legacy}, "other": {"class": Promise}}
    model = model_of({"riders": riders}, contracts())
    found = first_year(basis_of(model, facts={"riders": {"own": "gmdb", "other": "none"}}))
    assert found.gmdb[0] == pytest.approx(250_000 * insurance(65), rel=1e-11)


GMWB = {"withdrawal_rate": 0.05}
ROLLING = GMIB | {"design": "roll_up", "rollup_rate": 0.05}
HYBRID = ROLLING | {"withdrawal_adjustment": "dollar_for_dollar"}


@pytest.mark.parametrize(
    ("riders", "facts", "message"),
    [
        ({"own": {"class": Legacy}}, {}, "riders.own: is required for your own rider Legacy"),
        ({"own": {"class": Doubler, "base": 1, **GMWB}}, {"riders": {"own": "gmab"}}, '"gmwb" or'),
        ({"own": {"class": Promise}}, {"riders": {"own": "gmab"}}, "method present_value"),
        ({"own": {"class": Promise}}, {"riders": {"own": "gmwb"}}, "Promise cannot be a gmwb"),
        ({"own": {"class": Promise}}, {"riders": {"own": "gmdb"}}, "`living = True`"),
        ({"own": {"class": Promise}}, {"riders": {"own": "gmib"}}, "has no annuity_option"),
        ({"gmwb": GMWB}, {"riders": {"gmwb": "gmab"}}, 'should be "gmwb" or "none"'),
        ({"gmwb": GMWB}, {"riders": {"gmbw": "none"}}, "did you mean 'gmwb'"),
        ({"gmib": ROLLING}, {"dollar_for_dollar_limit": 0.05}, "makes a hybrid GMIB"),
        ({"gmib": HYBRID}, {"dollar_for_dollar_limit": 5}, "rates are decimals"),
        ({"gmib": HYBRID, "gmwb": GMWB}, {"dollar_for_dollar_limit": 0.05}, "most prominent"),
        ({}, {"plan_403b": True}, "row 1, column prior_year_deposits: is needed"),
        ({}, {"administered": {"column": "sex"}}, "column sex"),
        ({}, {"index_link": True}, "did you mean 'index_linked'"),
    ],
)
def test_bad_facts_are_refused(riders, facts, message):
    model = model_of({"riders": riders}, contracts(gmwb_base=1, gmib_base=1))
    with pytest.raises(InputError, match=message):
        basis_of(model, facts=facts)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"products": {"plna": {}}}, "did you mean 'plan'"),
        ({"cohorts": 0}, 'cohorts: should be "auto", "all"'),
        ({"cohorts": True}, 'cohorts: should be "auto", "all"'),
        ({"ten_year_yield": 4.2}, "ten_year_yield"),
        ({"ten_year_yield": None}, "ten_year_yield: is required"),
        ({"market_paths": {"indices": {"US": {"equity": 0.5}}}}, "add up to 1"),
    ],
)
def test_bad_settings_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        basis_of(model_of({}, contracts()), **keys)
