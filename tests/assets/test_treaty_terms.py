"""Treaties with dates, issue dates and limits per life, and treaties of the whole contract."""

import re
from datetime import date

import numpy as np
import pytest

import vagpu
from tests.cases import bare_run, contracts, if_thorough, level_returns
from tests.earlier.cases import male_rates
from vagpu import InputError
from vagpu.core.settings import merged
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

PRODUCT = {
    "asset_charge": 0.012,
    "maturity_age": 75,
    "surrender_charge": {"rates": [0.07, 0.06, 0.05, 0.04, 0.03, 0.02]},
    "fixed_account": {"guaranteed_rate": 0.03},
    "riders": {"gmdb": {"charge": 0.002}},
}
RUN = bare_run(
    PRODUCT,
    scenarios=level_returns(-0.002, 0.05, 16),
    assumptions={
        "mortality": {"multiplier": 2.0},
        "lapse": {"rate": 0.04},
        "expenses": {"per_contract": 1500},
    },
)
BLOCK = contracts(
    {"issue_date": "2024-06-30", "av_fixed": 25_000.0, "life": "A"},
    {"issue_date": "2024-07-01", "av_fixed": 60_000.0, "life": "A", "gmdb_base": 450_000.0},
    {"issue_date": "2015-01-01", "av_fixed": 0.0, "life": "B"},
    gmdb_base=300_000.0,
)
# 6% of each premium of 100,000 falls on both accounts pro rata.
FIXED_CASH_VALUE = np.array([25_000 * (1 - 6 / 125), 60_000 * (1 - 6 / 160), 0])
STANDARDS = {
    "cte": {},
    "ag43": {"ag43": {"discount_rate": 0.045}},
    "vm21-2026": {},
    "ag34": {"ag34": {"valuation_rate": 0.05}},
    "ag39": {"ag34": {"valuation_rate": 0.05}},
    "academy-2004": {
        "academy": {"valuation_rate": 0.05, "annuitization_rate": 0.05, "annuitization_options": []}
    },
}
EVERY_STANDARD = [name if name == "cte" else if_thorough(name) for name in STANDARDS]


def run_with(treaty=None, standard="cte", **changes):
    treaties = {"reinsurance": {"a": treaty}} if treaty else {}
    return merged(RUN, {"standard": standard, **STANDARDS[standard], **treaties, **changes})


def value(*arguments, **changes):
    return vagpu.value(run_with(*arguments, **changes), inforce=BLOCK)


def explain(treaty=None, contract=None, **changes):
    return vagpu.explain(run_with(treaty, **changes), inforce=BLOCK, scenario=3, contract=contract)


@pytest.mark.parametrize(("last_year", "deficiency"), [(2030, 5271), (2035, 2521), (2020, 7392)])
def test_the_standard_scenario_ends_cover_and_premiums_at_the_end_date(last_year, deficiency):
    """The figures come from the trace of the contract without a treaty."""
    gmdb = {"design": "roll_up", "rollup_rate": 0.05, "rollup_cap": 2.5, "freeze_age": 80}
    product = {"asset_charge": 0.0125, "maturity_age": 95}
    treaty = {"covers": "death", "premium_rate": 0.004, "end_date": date(last_year, 12, 31)}
    run = bare_run(
        product | {"riders": {"gmdb": gmdb | {"charge": 0.0035}}},
        standard="ag43",
        ag43={"discount_rate": 0.045},
        funds={"equity": {"fee": 0.009}},
        reinsurance={"gmdb": treaty},
    )
    inforce = contracts(issue_date="2022-06-30", av_equity=90_000.0, gmdb_base=120_000.0)
    summary = vagpu.value(run, inforce=inforce).summary
    assert round(summary["net_revenue_deficiency"]) == deficiency
    assert round(summary["standard_scenario_amount"]) == 90_000 + deficiency


@pytest.mark.parametrize(("end", "share"), [(date(2026, 3, 31), 1), (date(2026, 3, 30), 0)])
def test_a_top_up_is_covered_in_full_or_not_at_all(end, share):
    run = bare_run({"riders": {"gmab": {"term_years": 1}}}, reinsurance={"a": {"end_date": end}})
    inforce = contracts(issue_date="2025-03-31", gmab_base=130_000.0)
    table = vagpu.explain(run, inforce=inforce, scenario=1)
    assert table["treaty_living_claims:a"].sum() == pytest.approx(share * 30_000)


def test_one_lifes_contracts_share_its_cap_by_size():
    treaty = {"covers": "death", "life_cap": 100_000, "life_column": "life"}
    deaths = 2 * male_rates("1994-mgdb-alb")[65]
    for contract, cap in {"C1": 40_000, "C2": 60_000, "C3": 100_000}.items():
        recovered = explain(treaty, contract)["treaty_death_claims:a"][1]
        assert recovered == pytest.approx(deaths * cap)


@pytest.mark.parametrize("standard", EVERY_STANDARD)
def test_contracts_issued_outside_the_range_have_no_part_in_the_treaty(standard):
    treaty = {"share": 0.5, "premium_floor": 40}
    dates = {"issued_from": date(2024, 7, 1), "issued_to": date(2024, 7, 1)}
    if standard in ("cte", "ag43"):
        treaty["aggregate"] = {"deductible_rate": 0.001}
    found = value(treaty | dates, standard)
    apart = run_with(treaty | {"products": ["ceded"]}, standard, products={"ceded": PRODUCT})
    expected = vagpu.value(apart, inforce=BLOCK.assign(product=["plan", "ceded", "plan"]))
    np.testing.assert_allclose(found.contracts["reserve"], expected.contracts["reserve"], 1e-9)
    if standard != "cte":
        credit = found.contracts["reserve_before_reinsurance"] - found.contracts["reserve"]
        assert list(credit > 1e-6) == [False, True, False]
        assert abs(credit[0]) + abs(credit[2]) < 1e-6


@pytest.mark.parametrize(
    "changes",
    [
        {"reserve": {"tax_rate": 0.21}, "assets": {"borrowing_spread": 0.02}},
        if_thorough({"engine": {"precision": "float32"}}),
    ],
)
def test_a_share_of_everything_leaves_the_rest_of_each_deficiency(changes):
    gross = value(**changes)
    net = value({"form": "modified_coinsurance", "share": 0.7}, **changes)
    before, after = (
        it.scenarios["greatest_present_value"] - it.summary["cash_surrender_value"]
        for it in (gross, net)
    )
    assert before.min() > 1000
    np.testing.assert_allclose(after, 0.3 * before, 1e-5 if "engine" in changes else 1e-9)


@pytest.mark.parametrize("form", ["coinsurance", "modified_coinsurance"])
def test_recapture_makes_no_gain_or_loss(form):
    treaty = {"form": form, "share": 0.6, "end_date": date(2027, 12, 31)}
    gross, net = (np.diff(explain(it)["present_value"]) for it in (None, treaty))
    np.testing.assert_allclose(net, gross * np.where(np.arange(10) < 2, 0.4, 1), 1e-9)


@pytest.mark.parametrize("standard", EVERY_STANDARD)
def test_the_two_forms_differ_by_the_ceded_reserve(standard):
    kept, gone = (
        value({"form": form, "share": 0.4}, standard)
        for form in ("modified_coinsurance", "coinsurance")
    )
    ceded = 0.4 * FIXED_CASH_VALUE
    difference = kept.contracts["reserve"] - gone.contracts["reserve"]
    np.testing.assert_allclose(difference, ceded, atol=1e-5)
    assert gone.summary["aggregate_reserve"] == pytest.approx(gone.contracts["reserve"].sum())
    assert gone.summary["coinsured_reserve"] == pytest.approx(ceded.sum())
    assert "coinsured_reserve" not in kept.summary
    for key in ("aggregate_reserve_before_reinsurance", "c3_capital", "separate_account_reserve"):
        assert gone.summary.get(key, 0) == pytest.approx(kept.summary.get(key, 0), abs=1e-5)


@pytest.mark.thorough
def test_the_standard_scenario_cedes_a_share_of_its_margin():
    gross = value(None, "ag43").contracts["net_revenue_deficiency"]
    net = value({"form": "coinsurance", "share": 0.4}, "ag43").contracts["net_revenue_deficiency"]
    assert gross.min() > 1000
    np.testing.assert_allclose(net, 0.6 * gross, 1e-9)
    treaty = {"form": "coinsurance", "share": 0.4, "end_date": date(2027, 6, 30)}
    run = run_with(treaty, "ag43", ag43={"discount_rate": 0.045, "step": "yearly"})
    table = vagpu.explain(run, inforce=BLOCK, scenario="standard", contract="C1")
    shares = (table["treaty_premiums:a"] / table["margin"])[1:4]
    np.testing.assert_allclose(shares, [0.4, 0.2, 0])


@pytest.mark.thorough
def test_vm21_keeps_the_rest_of_each_amount_above_cash_value():
    gross, net = (value(it, "vm21-2026") for it in (None, {"form": "coinsurance", "share": 0.4}))
    cash_value = gross.contracts["cash_surrender_value"]
    held = cash_value - 0.4 * FIXED_CASH_VALUE
    for key in ("stochastic_reserve", "prescribed_projections_amount"):
        above = gross.summary[key] - cash_value.sum()
        assert net.summary[key] - held.sum() == pytest.approx(0.6 * above)
    assert net.summary["c3_capital"] == pytest.approx(0.6 * gross.summary["c3_capital"])
    above = gross.contracts["reserve"] - cash_value
    np.testing.assert_allclose(net.contracts["reserve"] - held, 0.6 * above, 1e-7)


@pytest.mark.thorough
def test_the_cash_value_floor_is_net_of_coinsurance():
    healthy = BLOCK.assign(gmdb_base=0.0)
    run = run_with({"form": "coinsurance", "share": 0.4}, "vm21-2026")
    run["assumptions"] = run["assumptions"] | {"expenses": {}}
    summary = vagpu.value(run, inforce=healthy).summary
    floor = summary["cash_surrender_value"] - 0.4 * FIXED_CASH_VALUE.sum()
    assert summary["stochastic_reserve"] == pytest.approx(floor)


@pytest.mark.thorough
def test_sensitivities_to_a_share_of_the_whole_contract():
    gross = value().summary
    above = gross["aggregate_reserve"] - gross["cash_surrender_value"]
    treaty = {"form": "coinsurance", "share": 0.4, "issued_from": date(2000, 1, 1)}
    found = vagpu.sensitivities(run_with(treaty), inforce=BLOCK)
    slope = found.tables["sensitivities"].set_index("input")["derivative"]["reinsurance.a.share"]
    assert slope == pytest.approx(-above - FIXED_CASH_VALUE.sum(), rel=1e-4)
    contributions = found.contracts["marginal_contribution"].sum()
    assert contributions == pytest.approx(found.summary["aggregate_reserve"], rel=1e-6)


def read(**treaties):
    return load_inputs(read_run_file(RUN | {"reinsurance": treaties}), BLOCK)


@pytest.mark.parametrize(
    ("treaty", "message"),
    [
        ({"start_date": date(2030, 1, 1), "end_date": date(2028, 1, 1)}, "is before start_date"),
        ({"end_date": 2030}, "end_date: should be a date"),
        ({"issued_to": 2010}, "issued_to: should be a date"),
        ({"issued_from": "2011-01-01", "issued_to": "2010-01-01"}, "issued_from is after"),
        ({"life_cap": 10}, "life_cap goes with either life_column or life_share"),
        ({"life_column": "life"}, "life_cap goes with"),
        ({"life_cap": 10, "life_column": "insured"}, "column insured: is missing"),
        ({"expense_allowance": 50}, "expense_allowance needs form"),
        ({"form": "coinsurance", "cap": 10}, "so it has no cap"),
        ({"form": "coinsurance", "covers": "death"}, "so it has no covers"),
        ({"form": "coinsurance", "aggregate": {"cap": 1}}, "so it has no aggregate"),
        ({"form": "coinsurance", "side": "assumed", "products": ["plan"]}, "for ceded treaties"),
    ],
)
def test_refusals(treaty, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(a=treaty)


@pytest.mark.parametrize(
    ("last", "first"), [("end_date", "start_date"), ("issued_to", "issued_from")]
)
def test_full_shares_may_follow_one_another_but_not_overlap(last, first):
    day = date(2030 if last == "end_date" else 2020, 12, 31)
    read(a={last: day}, b={first: date(day.year + 1, 1, 1)})
    with pytest.raises(InputError, match="a, b cede 200%"):
        read(a={last: day}, b={first: day})


@pytest.mark.parametrize("key", ["end_date", "issued_to"])
def test_a_treaty_that_covers_nothing_draws_a_warning(key):
    with pytest.warns(UserWarning, match="reinsurance.a has no effect"):
        read(a={key: date(2010, 12, 31)})


def test_a_later_start_does_not_restart_the_limits_and_says_so():
    treaty = {"start_date": date(2030, 1, 1), "deductible": 5000}
    run = bare_run({"riders": {"gmab": {"term_years": 2}}}, reinsurance={"a": treaty})
    with pytest.warns(UserWarning, match="paid before start_date count toward its limits"):
        load_inputs(read_run_file(run), contracts(gmab_base=130_000.0))


@pytest.mark.parametrize(
    ("treaty", "is_pro_rata"),
    [
        ({"start_date": date(2001, 1, 1), "end_date": "never", "issued_to": "2020-01-01"}, True),
        ({"start_date": date(2027, 1, 1)}, False),
        ({"end_date": date(2030, 1, 1)}, False),
        ({"life_cap": 10, "life_column": "life"}, False),
        ({"form": "coinsurance"}, False),
    ],
)
def test_what_the_alternative_methodology_can_take(treaty, is_pro_rata):
    assert read(a=treaty).catalogue.treaties["plan"]["a"].is_pro_rata == is_pro_rata
