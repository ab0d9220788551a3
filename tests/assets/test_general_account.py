"""`[assets]` from the run file to the reserve, against results that can be written down."""

import datetime
import re

import numpy as np
import pytest

import vagpu
from tests.cases import above_cash_value, bare_run, contracts
from vagpu.assets.bonds import Bonds
from vagpu.assets.credit import RATINGS, CreditTable
from vagpu.assets.settings import AssetSettings

GMAB = {"riders": {"gmab": {"term_years": 10}}}
SHORT = {"av_equity": 75_000, "gmab_base": 100_000}
TREASURY = 1.02**2
TODAY = datetime.date(2025, 12, 31)
HEADER = "book_value,coupon_rate,maturity_date"
CREDIT = """rating,life,default_cost,current_spread,long_term_spread
A2,1,0.1%,1%,0.7%
A2,9,0.3%,1.8%,1.1%
AA,5,0.04%,0.8%,0.5%
BBB,5,0.4%,1.5%,1.9%
"""


def written(tmp_path, text, name="bonds.csv"):
    (tmp_path / name).write_text(text)
    return {"file": str(tmp_path / name)}


def run_with(product=GMAB, **assets):
    return bare_run(product) | {"assets": assets}


def shortfall_reserve(**assets):
    return above_cash_value(vagpu.value(run_with(**assets), inforce=contracts(**SHORT)))


def test_spreads_by_year_are_earned_net_of_defaults_and_expense():
    found = shortfall_reserve(spread=[0.02, 0.01], default_cost=0.002, investment_expense=0.001)
    assert found == pytest.approx(25_000 / (TREASURY + 0.017) / (TREASURY + 0.007) ** 9, rel=1e-12)


def test_a_quality_blend_grades_from_current_to_long_term_spreads_by_year_four(tmp_path):
    credit = written(tmp_path, CREDIT)
    found = shortfall_reserve(tenor=5, quality={"A": 0.5, "Aa2": 0.5}, credit=credit)
    gross = np.array([0.011, 0.011 - 0.004 / 3, 0.011 - 0.008 / 3] + [0.007] * 7)
    costs = 0.0012 + 0.25 * (gross - 0.007)
    assert found == pytest.approx(25_000 / np.prod(TREASURY + gross - costs), rel=1e-12)


def test_a_purchased_bond_spreads_the_spread_related_factor_over_its_term(tmp_path):
    credit = written(tmp_path, CREDIT)
    keys = {"tenor": 5, "quality": {"A2": 1}, "spread": 0.01, "reinvestment": "bonds"}
    still_to_bear = 0.25 * (0.014 - 0.009) * np.array([2, 1, 1 / 3, 0, 0, 0])
    found = AssetSettings(credit=credit, **keys).net_spreads(6)
    assert found == pytest.approx(0.01 - 0.002 - still_to_bear / 5, rel=1e-12)


def test_the_bundled_default_costs_are_the_published_ones():
    ratings = np.array([RATINGS[name] for name in ("A3", "BBB", "Ca", "Treasury")])
    costs = CreditTable(None).look_up("default_cost", ratings, np.array([7, 25, 1, 5]))
    assert 1e4 * costs == pytest.approx([18.0, 54.3, 7300.0, 0])


@pytest.mark.parametrize("starting_assets", [-40_000, 75_000, 90_000])
def test_starting_assets_do_not_matter_where_all_money_earns_one_rate(starting_assets):
    found = shortfall_reserve(earned_rate=0.04, starting_assets=starting_assets)
    assert found == pytest.approx(25_000 / 1.04**10, rel=1e-12)


def test_negative_general_account_assets_bear_the_cost_of_borrowing():
    found = shortfall_reserve(earned_rate=0.04, starting_assets=70_000, borrowing_spread=0.01)
    assert found == pytest.approx((5_000 * 1.05**10 + 25_000) / 1.04**10 - 5_000, rel=1e-12)


def test_groups_take_their_own_bonds_and_share_the_rest(tmp_path):
    rows = "1000,0%,2035-12-31,Treasury,a\n8000,0%,2035-12-31,Treasury,\n"
    bonds = written(tmp_path, f"{HEADER},rating,group\n{rows}")
    run = run_with(earned_rate=0.04, bonds=bonds, starting_assets={"a": 79_000, "b": 84_000})
    inforce = contracts({"team": "a"}, {"team": "b"}, **SHORT)
    results = vagpu.value(run | {"reserve": {"group_by": "team"}}, inforce=inforce)
    held = np.array([1000 + 8000 * 3 / 12, 8000 * 9 / 12])
    expected = 75_000 + held + (25_000 - held) / 1.04**10
    assert results.tables["groups"]["cte"].to_numpy() == pytest.approx(expected, rel=1e-10)


def test_a_premium_bond_amortises_at_its_book_yield_and_bears_its_costs(tmp_path):
    dirty = sum(30 / 1.02 ** (n - 0.5) for n in range(1, 5)) + 1000 / 1.02**3.5
    text = f"{HEADER},par_value,default_cost\n{dirty - 15!r},6%,2027-09-30,1000,0.2%\n"
    settings = AssetSettings(bonds=written(tmp_path, text), investment_expense=0.001)
    value, cash = Bonds(settings, TODAY).run_off(np.ones(1), 24, 1)
    assert value[[0, 15, 21]] == pytest.approx([dirty, 1030 / 1.02, 0], rel=1e-10)
    paid = np.zeros(24)
    paid[[2, 8, 14, 20]] = 30, 30, 30, 1030
    assert cash[:, 0] == pytest.approx(paid - value[:-1] * 0.003 / 12, rel=1e-10)


def test_starting_bonds_bear_the_three_prescribed_default_costs(tmp_path):
    text = f"{HEADER},rating,option_adjusted_spread\n1200,0%,2030-12-31,A2,2.5%\n"
    credit = written(tmp_path, CREDIT, "credit.csv")
    settings = AssetSettings(bonds=written(tmp_path, text), credit=credit, investment_expense=0.001)
    cash = Bonds(settings, TODAY).run_off(np.ones(1), 5, 12).cash
    spread_related = 0.25 * (0.014 - 0.009)
    threshold = 0.015 - 0.004 - 0.25 * (0.015 - 0.019) - 0.001
    early = spread_related + (0.025 - 0.002 - spread_related - 0.001 - threshold)
    expected = 0.002 + 0.001 + early * np.array([1, 2 / 3, 1 / 3, 0, 0])
    assert -cash[:, 0] / 100 == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("assets", "message"),
    [
        ({"borrowing_spread": -0.01}, "VM-21 4.D.4.c"),
        ({"quality": {"A2": 0.5}}, "add up to 1"),
        ({"quality": {"A4": 1}}, "not a rating"),
        ({"quality": {"A2": 1}}, "needs assets.spread"),
        ({"quality": {"A2": 1}, "default_cost": 0.001}, "not both"),
        ({"earned_rate": 0.0, "reinvestment": "bonds"}, "needs tenor and spread"),
        ({"starting_assets": "much"}, "assets.starting_assets: should be an amount"),
        ({"starting_assets": {"al": 1}}, "did you mean 'all'"),
    ],
)
def test_bad_settings_are_refused(assets, message):
    with pytest.raises(vagpu.InputError, match=re.escape(message)):
        shortfall_reserve(**assets)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("100,4%,2025-12-31,A,", "row 2, column maturity_date: is not after"),
        ("-1,4%,2030-12-31,A,", "column book_value: should be above 0"),
        ("100,4.5,2030-12-31,A,", "may be in percent"),
        ("100,4%,2030-12-31,2,", "column rating: should be letters such as Baa2"),
        ("100,4%,2030-12-31,A4,", "column rating: 'A4' is not known"),
        ("100,4%,2030-12-31,,", "column rating: is blank"),
        ("100,4%,2030-12-31,A,100000", "implies a book yield"),
    ],
)
def test_bad_bonds_are_refused_by_row(tmp_path, row, message):
    settings = AssetSettings(bonds=written(tmp_path, f"{HEADER},rating,par_value\n{row}\n"))
    with pytest.raises(vagpu.InputError, match=re.escape(message)):
        Bonds(settings, TODAY)
