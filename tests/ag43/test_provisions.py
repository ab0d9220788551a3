"""Contracts beyond the five worked ones, against closed forms and the printed tables."""

import datetime
from math import exp, prod

import pytest

import vagpu
from tests.ag43.cases import RIDERS, TERMS, block, standard_scenario
from tests.ag43.worked import ANNUITY_2000, DR, PRESCRIBED, V, annuity, greatest_deficiency, worked
from vagpu.core.errors import InputError

NO_DEATHS = {"valuation_mortality": {"table": "annuity-2000", "multiplier": 0.0}}


def test_surrender_is_tested_on_the_anniversary_itself():
    """Five months on, the charge falls from 2% to nothing."""
    row = {"product": "none", "issue_date": "2020-05-31"}
    figures = standard_scenario(block(row), ag43=NO_DEATHS).value().figures
    assert figures["basic_adjusted_reserve"][0] == pytest.approx(90_000 * exp(-0.014 * 5 / 12))
    with_free_withdrawal = 9_000 + 81_000 * exp(-0.014 * 5 / 12)
    assert figures["basic_reserve"][0] == pytest.approx(with_free_withdrawal)
    assert figures["bar_duration"][0] == pytest.approx(5 / 12)
    assert figures["surrender_charge_amortization_period"][0] == 0


SAVER = {
    "asset_charge": 0.01,
    "maturity_age": 85,
    "fixed_account": {
        "guaranteed_rate": {"column": "guaranteed"},
        "spread": 0.01,
        "market_value_adjustment": {"locked_yield": 0.08, "end_date": datetime.date(2035, 1, 1)},
    },
    "deposits": {"amount": 1000, "years": 4},
    "required_distributions": {},
    "automatic_withdrawal": {"column": "automatic", "blank": 0},
    "riders": {"gmdb": {}},
}


@pytest.fixture(scope="module")
def savers():
    common = {"product": "saver", "account": 0.0, "av_fixed": 50_000.0}
    rows = [
        {"guaranteed": 0.01, "credited": 0.03, "duration": 3},
        {"guaranteed": 0.01, "credited": 0.05, "duration": 9, "automatic": 400},
        {"guaranteed": 0.05, "credited": 0.06, "duration": 3},
        {"guaranteed": 0.01, "credited": 0.03, "duration": 9, "age": 75, "tax_qualified": "yes"},
    ]
    settings = {"step": "quarterly", "current_credited_rate": {"column": "credited"}, **NO_DEATHS}
    inforce = block(*(common | row for row in rows))
    return standard_scenario(inforce, products={"saver": SAVER}, ag43=settings)


@pytest.mark.parametrize(
    ("contract", "rate", "paid_in"),
    [("C1", 0.03, 250), ("C2", 0.04, -100), ("C3", 0.05, 250), ("C4", 0.03, 0)],
)
def test_fixed_fund_rate_deposits_and_required_withdrawals(savers, contract, rate, paid_in):
    grown = 50_000 * (1 + rate) ** 0.25
    # C4's required minimum distribution comes from tax law, not from the contract.
    expected = grown + paid_in
    assert savers.explain(contract)["opening_account_value"][2] == pytest.approx(expected)


def test_margin_on_fixed_funds(savers):
    staying = ((1 - PRESCRIBED[65]) * 0.9) ** 0.25
    exposure = (1 + staying) / 2 * 50_000 * (1 + 1.03**0.25) / 2 / 4
    assert savers.explain("C1")["margin"][1] == pytest.approx((0.002 + 0.002 + 0.004) * exposure)


def test_a_guaranteed_rate_above_the_valuation_rate_is_reserved_to_maturity(savers):
    figures = savers.value().figures
    expected = (50_000 * 1.05 + 1000) * 1.05**19 * V**20 - 1000 * V
    assert figures["basic_reserve"][2] == pytest.approx(expected)
    assert list(figures["bar_duration"]) == [0, 0, 20, 0]


def test_payment_floor():
    """Ten payments certain of 12,000 a year, which the drop takes below their floor."""
    payout = {"assumed_return": 0.0, "for_life": False, "payment": 12_000}
    payout["certain_until"] = datetime.date(2035, 12, 31)
    product = {"payout": payout, "maturity_age": 75, "riders": {"gpaf": {"floor": 12_000}}}
    scenario = standard_scenario(
        block({"product": "payout"}),
        products={"payout": product},
        funds={"equity": {"fee": 0.0, "guaranteed_revenue_sharing": 0.0}},
    )
    level, revenue, least = 0.865, 0, 0
    for year in range(10):
        closing = level * (1 + (0 if year < 1 else 0.04 if year < 5 else 0.055))
        margin = 0.004 * 12_000 * (10 - year) * (level + closing) / 2
        revenue += V ** (year + 1) * (margin - 12_000 * max(1 - closing, 0))
        level, least = closing, min(least, revenue)
    assert least < 0
    assert scenario.value().net.reserve[0] == pytest.approx(120_000 - least)


def test_stand_alone_and_assumed_guarantees():
    """With no account of its own, the company has the rider's charges and pays its claims."""
    row = {"age": 78, "duration": 8, "account": 70_000.0, "base": 150_000.0}
    product = {**TERMS, "riders": {"gmdb": RIDERS["gmdb"]}}
    products = {name: {**product, "coverage": name} for name in ("guarantees", "assumed")}
    treaty = {"side": "assumed", "products": ["assumed"], "share": 0.4}
    inforce = block(*({"product": name, **row} for name in products))
    result = standard_scenario(inforce, products=products, reinsurance={"inward": treaty}).value()
    years = worked("gmdb", **row).years
    whole = greatest_deficiency(y["rider_fees"] - y["death_claims"] / V**0.5 for y in years)
    assert result.net.reserve == pytest.approx([whole, 0.4 * whole], rel=1e-10)
    assert result.before_reinsurance.reserve == pytest.approx(result.net.reserve)


def test_several_living_benefits():
    """Table II's GMAB row, Table III's second row, and an election that ends a larger value."""
    gmib = RIDERS["gmib"] | {"waiting_years": 1}
    riders = {"gmab": RIDERS["gmab"], "gmib": gmib, "gmwb": RIDERS["gmwb"]}
    common = {"product": "all", "duration": 7, "account": 60_000.0, "gmab_base": 0.0}
    rows = [{"gmab_base": 70_000.0}, {"gmwb_base": 10_000.0}, {"gmwb_base": 200_000.0}]
    rows.append({"gmwb_base": 10_000.0, "base": 85_000.0, "account": 73_000.0, "age": 70})
    scenario = standard_scenario(
        block(*(common | row for row in rows)),
        products={"all": {"maturity_age": 85, "riders": riders}},
        ag43={"normal_settlement": {"interest": 0.06, "mortality": {"table": "annuity-2000"}}},
    )
    gmab, gmib, gmwb, settles = (scenario.explain(f"C{n}").iloc[1] for n in (1, 2, 3, 4))
    assert (gmab["lapse_rate"], gmib["lapse_rate"]) == (0, 0.02)
    staying = (1 - PRESCRIBED[65]) * 0.98
    assert gmib["account_withdrawn"] == pytest.approx(0.75 * 600 * staying)
    assert (gmib["annuitizations"], gmwb["annuitizations"]) == (pytest.approx(0.25 * staying), 0)
    # The account is worth less than the guaranteed income at DR, but buys more at 6%.
    account, income = 73_000 * 0.865, 85_000 * 0.055
    lives = (1 if n < 10 else prod(1 - ANNUITY_2000[70 : 70 + n]) for n in range(50))
    at_six_percent = sum(alive / 1.06**n for n, alive in enumerate(lives))
    assert income * at_six_percent < account
    assert settles["gmib_current_value"] == pytest.approx(account)
    assert gmib["gmib_current_value"] == pytest.approx(5500 * annuity(ANNUITY_2000, 65, 10))
    assert settles["account_withdrawn"] == pytest.approx(600 * (1 - PRESCRIBED[70]) * 0.9)


class Unvalued(vagpu.Rider):
    pass


class Voucher(vagpu.Rider):
    def value_terms(self, period, basis):
        return basis.deferral(period, 12)

    def present_value(self, state, terms):
        return 100_000 * terms


def test_a_riders_own_value():
    def with_rider(cls):
        product = {"maturity_age": 70, "riders": {"own": {"class": cls}}}
        return standard_scenario(block({"product": "own"}), products={"own": product})

    with pytest.raises(InputError, match=r"products.own.riders.own: .* present_value"):
        with_rider(Unvalued)
    first_year = with_rider(Voucher).explain("C1").iloc[1]
    assert first_year["own_current_value"] == pytest.approx(1e5 * (1 - PRESCRIBED[65]) / (1 + DR))
    assert first_year["lapse_rate"] == 0.02
