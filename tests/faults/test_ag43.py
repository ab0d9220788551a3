"""AG 43 at its edges. Amounts in dollars come from independent recalculations."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vagpu
from vagpu.contracts.accumulation_benefit import AccumulationBenefit
from vagpu.contracts.death_benefits import DeathBenefit
from vagpu.economy import Scenarios, check_calibration


def test_a_hedge_gives_no_credit_to_the_alternative_methodology(case):
    results = vagpu.value(case("hedge-credit-leaks"))
    assert results.contracts["hedge_and_reinsurance_allocation"][0] == 0
    assert results.summary["aggregate_reserve"] == pytest.approx(397_177, abs=1)


def test_a_hedge_gives_credit_only_to_the_products_that_it_names(case):
    run, projected = case("hedge-credit-leaks"), {"alternative_methodology": None}
    credits = [
        vagpu.value(
            run, overrides=projected | {"hedging.positions.put.products": [name]}
        ).contracts["hedge_and_reinsurance_allocation"][0]
        for name in ("death", "living")
    ]
    assert credits == pytest.approx([3_453, 0], abs=1)


def test_a_subclass_that_guarantees_more_is_refused(case):
    with pytest.raises(vagpu.InputError, match=r"GrowingGmab guarantees other amounts"):
        vagpu.value(case("subclass-current-value"))


class Renamed(AccumulationBenefit):
    def on_anniversary(self, state, account_value, now):
        return super().on_anniversary(state, account_value, now)


class Growing(DeathBenefit):
    def accrue(self, state, now):
        return state._replace(level=1.03 * state.level)


def test_a_subclass_with_its_parents_guarantee_is_valued_as_the_parent(case):
    terms = {
        "term_years": 10,
        "design": "roll_up",
        "rollup_rate": 0.03,
        "rollup_timing": "anniversary",
    }
    overrides = {"products.subclass.riders.gmab": terms | {"class": Renamed}}
    found = vagpu.value(case("subclass-current-value"), overrides=overrides).contracts
    assert list(found["net_revenue_deficiency"]) == pytest.approx([6_274.87] * 2, abs=0.01)


def test_a_death_benefit_with_its_own_growth_is_refused_a_gapv(case):
    overrides = {
        "standard": "vm21-2026",
        "products.subclass.riders": {"own": {"class": Growing, "base": 1e5}},
        "vm21.prescribed.products.subclass.riders.own": "gmdb",
    }
    with pytest.raises(vagpu.InputError, match=r"Growing guarantees other amounts"):
        vagpu.check(case("subclass-current-value"), overrides=overrides)


@pytest.mark.parametrize(("reading", "gc"), [(None, 4_834), ("f", 2_941)])
def test_the_mortality_ratio_multiplies_gc(case, reading, gc):
    overrides = {"alternative_methodology.mortality_ratio_on": reading}
    summary = vagpu.value(case("am-mortality-ratio"), overrides=overrides).summary
    assert summary["alternative_methodology_gc"] == pytest.approx(gc, abs=1)


@pytest.mark.parametrize(
    ("applies", "reserves"), [("account_value", [80_000] * 2), ("cash_value", [75_519, 75_000])]
)
def test_the_basic_reserve_tests_annuitization(case, applies, reserves):
    overrides = {"ag43.normal_settlement.applies": applies}
    summary = vagpu.value(case("annuitization-stream"), overrides=overrides).summary
    found = [summary["basic_reserve"], summary["basic_adjusted_reserve"]]
    assert found == pytest.approx(reserves, abs=1)


def test_generous_settlement_rates_raise_the_basic_reserve_above_the_account(case):
    file = Path(vagpu.__file__).parent / "assumptions/tables/annuity-2000.csv"
    rates = pd.read_csv(file, comment="#", index_col="age")["male"].loc[62:]
    alive = np.append(1, (1 - rates).cumprod())
    at_3, at_5 = (alive @ (1 + i) ** -np.arange(len(alive), dtype=float) for i in (0.03, 0.05))
    overrides = {"ag43.normal_settlement.interest": 0.05}
    summary = vagpu.value(case("annuitization-stream"), overrides=overrides).summary
    assert summary["basic_reserve"] == pytest.approx(80_000 * at_3 / at_5)


def test_reinsurance_credit_shows_only_on_ceded_business(case):
    table = vagpu.value(case("interrogatory-credit")).tables["interrogatory"]
    credit = table.groupby("product")["reinsurance_credit"].sum()
    assert credit.to_dict() == pytest.approx({"death": 23_813, "living": 0}, abs=1)


def test_so_it_does_under_vm21(case):
    found = vagpu.value(case("interrogatory-credit"), overrides={"standard": "vm21-2026"})
    credit = found.contracts.eval("reserve_before_reinsurance - reserve")
    assert not credit[found.contracts["product"] == "living"].any()
    whole = found.summary["aggregate_reserve_before_reinsurance"]
    assert credit.sum() == pytest.approx(whole - found.summary["aggregate_reserve"])


def test_calibration_is_tested_in_later_years(case):
    run = case("calibration-later-years")
    runpy.run_path("make.py")
    check = vagpu.check_scenarios(run)
    assert check.points["passed"].all() and not check.passed
    assert "later years" in check.advice


@pytest.mark.parametrize(("later_volatility", "passes"), [(0.2, True), (0.1, False)])
def test_calm_years_are_found_wherever_they_fall(later_volatility, passes):
    volatility = np.repeat([0.2, 0.2, later_volatility, 0.2], 120) / 12**0.5
    logs = 0.085 / 12 + volatility * np.random.default_rng(1).standard_normal((2000, 480))
    later = check_calibration(Scenarios(2000, 480, {"US": np.exp(logs)}, {})).later
    assert later["passed"].all() == passes
