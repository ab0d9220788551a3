import datetime
import math

import pytest

import vagpu
from tests.cases import bare_run, contracts, if_thorough, level_returns
from tests.earlier.cases import BEHAVIOUR, NO_DEATHS, RATE, male_rates

BASIS = {"valuation_rate": RATE, "annuitization_rate": RATE, "annuitization_options": []}
GMAB = {"riders": {"gmab": {"term_years": 1}}}


def academy(product=GMAB, year=2004, settings=(), **changes):
    changes.setdefault("assets", {"earned_rate": RATE})
    table = {**BASIS, **dict(settings)}
    return bare_run(product, standard=f"academy-{year}", academy=table, **changes)


def excess(results, key="aggregate_reserve"):
    return results.summary[key] - results.summary["cash_surrender_value"]


def test_the_tax_example_of_appendix_b():
    """A benefit of 100 in a year, at 5% interest and 35% tax."""
    inforce, tax = contracts(gmab_base=100_100.0), {"tax_rate": 0.35}
    reserve = excess(vagpu.value(academy(settings=tax), inforce=inforce))
    assert round(reserve, 1) == 95.2
    assert round(RATE * reserve, 1) == 4.8
    assert excess(vagpu.value(academy(year=2003, settings=tax), inforce=inforce)) == pytest.approx(
        65.0 / 1.05
    )

    def surplus_after_a_year(tax_rate):
        assets = {"earned_rate": RATE, "starting_assets": 100_000 + reserve}
        run = bare_run(GMAB, assets=assets, reserve={"tax_rate": tax_rate})
        return -vagpu.explain(run, scenario=1, inforce=inforce)["accumulated_deficiency"][1]

    # The release of a deductible reserve leaves nothing to tax. Otherwise tax is recovered.
    assert round(surplus_after_a_year(0.0), 1) == 0.0
    assert round(surplus_after_a_year(0.35), 1) == 33.3


def test_the_tail_is_the_worst_35_percent():
    run = academy(scenarios=level_returns(0.0, 0.05, count=20))
    results = vagpu.value(run, inforce=contracts(gmab_base=120_000.0))
    worst = sorted(results.scenarios["greatest_present_value"])[-7:]
    assert results.summary["aggregate_reserve"] == pytest.approx(sum(worst) / 7)


@pytest.mark.parametrize(("year", "kept"), [(2003, 0.65), (2004, 1.0)])
def test_revenue_sharing_has_none_of_the_limits_of_ag43(year, kept):
    """The income of seven years, less a margin of a tenth, meets part of a top-up."""
    run = academy(
        {"riders": {"gmab": {"term_years": 7}}},
        year,
        {"tax_rate": 0.35},
        funds={"equity": {"revenue_sharing": 0.01}},
        assumptions={"revenue_sharing": {"margin": 0.1}},
    )
    inforce = contracts(gmab_base=150_000.0)
    income = sum(900 * (1 + kept * RATE) ** n for n in range(7))
    expected = kept * (50_000 - income) / 1.05**7
    assert excess(vagpu.value(run, inforce=inforce)) == pytest.approx(expected)
    traced = vagpu.explain(run, contract="C1", scenario=1, inforce=inforce)
    assert traced["present_value"][7] == pytest.approx(expected)


FALL = 1 - math.exp(-0.24)
PUT = {"type": "put", "index": "US", "notional": 20_000.0, "strike": 1.0}
PUT |= {"statement_value": 1_500.0, "expiry": datetime.date(2026, 12, 31)}


class ShortForAYear(vagpu.Strategy):
    def notionals(self, date):
        return {"future": -30_000.0 * (date.market.month == 0)}


STRATEGY = {
    "strategy": {"class": ShortForAYear},
    "instruments": {"future": {"type": "future", "index": "US"}},
    "effectiveness_factor": 0.6,
    "experience_months": 12,
    "method": "nested",
    "nested": {"paths": 32},
}


@pytest.mark.parametrize("trades", [False, if_thorough(True)])
@pytest.mark.parametrize(("year", "kept"), [(2003, 0.65), (2004, 1.0)])
def test_hedges_and_treaties_are_in_the_cash_flows(year, kept, trades):
    """The market falls for a year. The put is bought with borrowed starting assets: A1.4 A)."""
    treaties = {
        "quota": {"share": 0.25, "premium_rate": 0.01},
        "layer": {"share": 0.5, "aggregate": {"deductible": 1_000.0, "cap": 2_000.0}},
    }
    pricing = {"model": "risk-neutral", "starting_yields": 0.04}
    run = academy(
        year=year,
        settings={"tax_rate": 0.35},
        scenarios=level_returns(-0.02),
        reinsurance=treaties,
        hedging={"positions": {"put": PUT}, **(STRATEGY if trades else {})},
        fair_value={"scenarios": {**pricing, "risk_neutral": {"volatility": {"US": 0.2}}}},
    )
    results = vagpu.value(run, inforce=contracts(gmab_base=100_000.0))

    def greatest(first_year, later_premiums):
        deficiency, values = kept * first_year, []
        for years, premium in enumerate([*later_premiums, 0], 1):
            values.append(deficiency / 1.05**years)
            deficiency += kept * (RATE * deficiency + premium)
        return max(values)

    def weighted(first_year, later_premiums=()):
        future = trades * 30_000 * (FALL + 1.02**2 - 1)
        best_efforts = greatest(first_year - future, later_premiums)
        return 0.6 * best_efforts + 0.4 * greatest(first_year, later_premiums)

    direct = 100_000 * FALL - (20_000 * FALL - 1_500 * 1.05)
    assert excess(results, "aggregate_reserve_before_reinsurance") == pytest.approx(
        weighted(direct)
    )
    # The top-up restores the account, and premiums go on for nine more years.
    premiums = [250 * (1 - FALL) ** n * (1 - FALL / 2) for n in range(9)]
    ceded = 25_000 * FALL + 2_000 - premiums[0]
    assert excess(results) == pytest.approx(weighted(direct - ceded, premiums))


def test_other_starting_assets_are_a_warning_under_the_2003_draft():
    assets = {"earned_rate": RATE, "starting_assets": 100_050.0}
    run = academy(year=2003, settings={"tax_rate": 0.35}, assets=assets)
    results = vagpu.value(run, inforce=contracts(gmab_base=100_100.0))
    assert excess(results) == pytest.approx(50 + (65 - 50 * (1 + 0.65 * RATE)) / 1.05)
    assert any("assets.starting_assets" in warning for warning in results.warnings)


def annuity(rate, years):
    return sum((1 + rate) ** -year for year in range(years))


def test_the_floor_is_the_best_option_and_binds_by_group():
    table = {"table": {"name": "annuity-2000", "age_basis": "last_birthday"}}
    options = [{"interest": 0.03, "certain_years": 10}, {"interest": 0.06, "mortality": table}]
    settings = {"annuitization_options": options, "valuation_mortality": table}
    run = academy(settings=settings, reserve={"group_by": "contract_id"})
    results = vagpu.value(run, inforce=contracts({"gmab_base": 0.0}, {"gmab_base": 152_500.0}))
    rates = male_rates("annuity-2000")

    def for_life(rate):
        alive = (math.prod(1 - rates[65 + k] for k in range(n)) for n in range(51))
        return sum(share / (1 + rate) ** n for n, share in enumerate(alive))

    floor = 100_000 * for_life(RATE) / for_life(0.06)
    assert results.summary["annuitization_floor"] == pytest.approx(2 * floor)
    assert list(results.contracts["reserve"]) == pytest.approx([floor, 150_000])


def test_a_gmib_counts_once_its_wait_is_over_and_net_of_reinsurance():
    terms = {"for_life": False, "certain_years": 10, "income_rate": 0.1, "waiting_years": 3}
    run = academy(
        {"riders": {"gmib": terms}},
        settings={"valuation_mortality": NO_DEATHS},
        assumptions=BEHAVIOUR,
        reinsurance={"half": {"share": 0.5}},
    )
    inforce = contracts({"issue_date": "2020-12-31"}, {}, gmib_base=200_000.0)
    results, income = vagpu.value(run, inforce=inforce), 20_000 * annuity(RATE, 10)
    assert results.summary["annuitization_floor_before_reinsurance"] == pytest.approx(income)
    floors = list(results.contracts["annuitization_floor"])
    assert floors == pytest.approx([(income + 100_000) / 2, 0])
    assert list(results.contracts["risk_element"]) == pytest.approx([(income - 100_000) / 1.05, 0])


def test_a_payout_annuity_is_floored_at_the_value_of_its_payments():
    product = {"payout": {"assumed_return": 0.04, "for_life": False}, "riders": {"gpaf": {}}}
    columns = {"payment": 12_000.0, "gpaf_floor": 13_050.0, "certain_until": "2030-12-31"}
    run = academy(product, settings={"valuation_mortality": NO_DEATHS})
    found = vagpu.value(run, inforce=contracts(av_equity=1.0, **columns)).contracts
    payments = sum(1_000 / 1.04 ** (month / 12) for month in range(1, 61))
    assert found["annuitization_floor"][0] == pytest.approx(payments)
    assert found["risk_element"][0] == pytest.approx(1_000)


def test_allocation_by_the_risk_elements_of_appendix_d():
    product = {
        "surrender_charge": {"rates": [0.07, 0.05]},
        "riders": {"gmdb": {}, "gmab": {"term_years": 2}},
    }
    run = academy(product, settings={"valuation_mortality": {"table": "1994-mgdb-alb"}})
    new = {"gmdb_base": 130_000.0, "gmab_base": 150_000.0}
    due = {"gmdb_base": 90_000.0, "gmab_base": 110_000.0, "issue_date": "2024-12-31"}
    results, q = vagpu.value(run, inforce=contracts(new, due)), 0.018191
    elements = [
        q * 37_000 / 1.05**0.5 + (1 - q) * 2_000 / 1.05,
        q * 5_000 / 1.05**0.5 + (1 - q) * (10_000 + 5_000) / 1.05,
    ]
    assert list(results.contracts["risk_element"]) == pytest.approx(elements)
    # Both top-ups, and the surrender charges, which nobody pays.
    above = 10_000 / 1.05 + 50_000 / 1.05**2 + 12_000
    shares = [above * element / sum(elements) for element in elements]
    assert list(results.contracts["reserve"] - [93_000, 95_000]) == pytest.approx(shares)


def test_a_reinsurers_risk_element_is_on_its_own_share():
    product = {"coverage": "assumed", "riders": {"gmdb": {}, "gmab": {"term_years": 1}}}
    treaty = {"side": "assumed", "products": ["plan"], "covers": "death", "share": 0.25}
    settings = {"valuation_mortality": {"table": "1994-mgdb-alb"}}
    run = academy(product, settings=settings, reinsurance={"taken": treaty})
    found = vagpu.value(run, inforce=contracts(gmdb_base=140_000.0, gmab_base=150_000.0)).contracts
    assert found["risk_element"][0] == pytest.approx(0.018191 * 10_000 / 1.05**0.5)


@pytest.mark.parametrize("change", [-20_000, 300, 20_000])
def test_the_three_ways_of_dampening(change):
    inforce, scenarios = contracts(gmab_base=120_000.0), level_returns(0.0, 0.05, count=20)
    plain = vagpu.value(academy(scenarios=scenarios), inforce=inforce)
    ranked = sorted(plain.scenarios["greatest_present_value"] - 100_000)
    cte60, today, cte70, cte95 = (sum(ranked[-n:]) / n for n in (8, 7, 6, 1))
    before = today + change
    settings = {
        "cte_range": {"previous_excess": before},
        "weighted_average": {"previous_excesses": [before] * 3, "floor_level": 0.6},
        "buffer": {"previous_excess": before, "previous_buffer": 100.0, "release": 0.25},
    }
    results = vagpu.value(academy(settings=settings, scenarios=scenarios), inforce=inforce)
    expected = {
        -20_000: (cte60, cte60, today),
        300: (before, today + 225, today + 75 + 240),
        20_000: (cte70, today + 15_000, cte95),
    }
    keys = "reserve_within_cte_range", "reserve_averaged", "reserve_with_buffer"
    assert [excess(results, key) for key in keys] == pytest.approx(expected[change])
    assert excess(results) == pytest.approx(today)


def test_what_is_lacking_is_named():
    run = bare_run(standard="academy-2003", reserve={"cte_level": 0.7})
    with pytest.raises(vagpu.InputError) as error:
        vagpu.check(run, inforce=contracts())
    lacking = "tax_rate", "valuation_rate", "annuitization_rate", "annuitization_options"
    keys = {"reserve.cte_level", *(f"academy.{name}" for name in lacking)}
    assert {problem.key for problem in error.value.problems} == keys
