import numpy as np
import pytest

import vagpu
from tests.cases import bare_run, contracts
from vagpu import InputError
from vagpu.assumptions.mortality_tables import load_improvement, load_table
from vagpu.core.settings import merged
from vagpu.reserves.alternative.method import AlternativeMethodology
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

ROLL5 = {"design": "roll_up", "rollup_rate": 0.05, "rollup_cap": 2.5, "freeze_age": 80}
# Most tests keep this shape, and so share their compiled programs.
PLAN = {
    "asset_charge": 0.015,
    "maturity_age": 95,
    "surrender_charge": {"rates": [], "basis": "account_value"},
    "riders": {"gmdb": ROLL5},
}


def method(factors, inforce, product=(), own=(), keys=(), standard="ag43", **changes):
    settings = {"factors": factors, "products": {"plan": dict(own)}, **dict(keys)}
    usual = {"assumptions": {"lapse": {"rate": 0.0}}, "funds": {"equity": {"fee": 0.01}}}
    run = bare_run(
        merged(PLAN, dict(product)), alternative_methodology=settings, **merged(usual, changes)
    )
    inputs = load_inputs(read_run_file(run), inforce)
    edition = None if standard == "ag43" else standard
    return AlternativeMethodology(inputs.model(), inputs.settings.alternative_methodology, edition)


def block(*rows, **columns):
    usual = {"gmdb_base": 125_000.0, "issue_date": "2021-12-31"}
    return contracts(*rows, **usual | columns)


def linear(design=2, rule=0, age=65, duration=4, ratio=0.8, charges=0.025):
    return 0.1 * design + 0.03 * rule + 0.002 * age - 0.001 * duration - 0.02 * ratio + charges


def net_single_premium(q):
    alive = np.cumprod(np.append(1, (1 - q[:-1]) * 0.93))
    return (alive * q / 1.0375 ** np.arange(1, 31)).sum()


def test_the_example_of_attachment_g(printed_factors):
    """The second contract brings the product's AV/GV to 0.75."""
    inforce = block(
        {"av_equity": 98.43, "gmdb_base": 123.04},
        {"av_equity": 0.75 * 223.04 - 98.43, "gmdb_base": 100.0},
        birth_date="1963-06-30",
        issue_date="2021-09-30",
        premium=100.0,
    )
    found = method(printed_factors, inforce, funds={"equity": {"fee": 0.0115}}).value()
    first = {name: values[0] for name, values in found.columns.items()}
    assert round(first["gc"], 2) == 3.50
    # The printed AV/GV is rounded to 0.800.
    assert [first[n] for n in "fgr"] == pytest.approx([0.086360, 0.083494, 0.867627], abs=3e-6)
    assert found.by_contract[0] == pytest.approx(98.43 + first["gc"])
    assert found.summary["alternative_methodology_scaled"]
    assert not found.summary["alternative_methodology_factors_modelled"]


def test_ca_and_fe_year_by_year(linear_factors):
    rates, years_left = [0.08, 0.08, 0.07, 0.07, 0.06, 0.04, 0.02], (30, 2)
    inforce = block({"birth_date": "1975-12-31"}, {"birth_date": "1932-12-31"}, weight=3.0)
    assumptions = {
        "mortality": {"multiplier": 1.0},
        "lapse": {"rate": 0.1, "slope": 5.0},
        "expenses": {"per_contract": 80, "inflation": 0.06},
    }
    product = {"surrender_charge": {"rates": rates}, "policy_fee": 30}
    keys = {"scaling": {"intercept": 0.8, "slope": 0.1}}
    found = method(linear_factors, inforce, product, keys=keys, assumptions=assumptions).value()

    stay, v = 1 - 0.1 * (1 - 1.25 * (1.25 - 1.1)), 1 / 1.0575
    inflation = [0, 0.06, 0.055, 0.05, 0.045, 0.04, 0.035] + [0.03] * 23
    for contract, term in enumerate(years_left):
        value, charges = 100_000.0, []
        for year, rate in enumerate([*rates[4:], 0.0]):
            charges.append(rate * value * (year < term))
            value = 0.98 * value - 30
        ca = sum(
            (stay * v) ** (t + 1) * (charges[t] - charges[t + 1])
            + (stay * v) ** t * 0.0025 * charges[t]
            for t in range(3)
        )
        expenses = 80 * np.cumprod(1 + np.array(inflation))
        fe = sum(
            (expenses[t] - 30) * stay**t * (1 + stay) / 2 * v ** (t + 0.5) for t in range(term)
        )
        assert found.columns["ca"][contract] == pytest.approx(3 * ca)
        assert found.columns["fe"][contract] == pytest.approx(3 * fe)
        r, age = 0.8 + 0.1 * 0.6, (50, 80)[contract]
        gc = linear((2, 0)[contract], age=age) * 125_000 - 0.05 * 1.5 * 100_000 * r
        assert found.by_contract[contract] == pytest.approx(3 * (94_000 + r * (ca + fe) + gc))
    assert found.net == pytest.approx(found.by_contract.sum())
    assert any("age above 80" in warning for warning in found.warnings)


def test_attributes_come_from_each_contract(linear_factors):
    inforce = block(
        {},
        {"sex": "F"},
        {"sex": "F", "birth_date": "1943-12-31"},
        {"gmdb_base": 250_000.0},
        {"rate": 0.04},
        {"rate": 0.015},
        {"av_equity": 500_000.0, "issue_date": "2001-12-31"},
        rate=0.05,
    )
    product = {"riders": {"gmdb": {"rollup_rate": {"column": "rate"}}}}
    found = method(linear_factors, inforce, product).value()
    expected = [
        linear(),
        linear(age=60),
        linear(design=0, age=77),  # frozen at 80, whatever the setback
        linear(design=0, ratio=0.4),  # at its cap
        linear(design=1.5),
        linear(design=0.5),
        linear(ratio=2, duration=12.5),
    ]
    assert found.columns["f"] == pytest.approx(expected)
    assert any("differs from the published design in rollup_rate" in w for w in found.warnings)
    assert any("R is 1" in warning for warning in found.warnings)


def test_margin_offset_and_account_charges(linear_factors):
    """Half of the revenue sharing that is not guaranteed lasts, A1.1 E)6)."""
    fund = {"fee": 0.008, "revenue_sharing": 0.003, "guaranteed_revenue_sharing": 0.001}
    found = method(
        linear_factors,
        block(),
        {"riders": {"gmdb": {"charge": 0.002}}},
        funds={"equity": fund},
        assumptions={"expenses": {"of_account_value": 0.004}},
    ).value()
    assert found.columns["account_charges"] == pytest.approx(0.015 + 0.002 + 0.008)
    assert found.columns["margin_offset"] == pytest.approx(0.017 + 0.001 + 0.0015 - 0.004)


def test_keys_replace_what_is_derived(linear_factors):
    own = {
        "design": {"mav": 0.25, "high": 0.75},
        "withdrawal_adjustment": "dollar_for_dollar",
        "fund_class": "diversified_equity",
        "account_charges": 0.03,
        "margin_offset": {"column": "spread"},
        "cost_adjustment": 1.1,
        "margin_adjustment": 0.9,
    }
    keys = {"fund_classes": {"equity": "aggressive_equity"}}
    found = method(linear_factors, block(spread=0.008), own=own, keys=keys).value()
    assert found.columns["f"] == pytest.approx(1.1 * linear(3.75, 1, charges=0.03))
    assert found.columns["g"] == pytest.approx(0.9 * 0.05 * 0.8)


def test_the_mortality_adjustment(linear_factors):
    rates = load_table("1994-mgdb-alb").rates

    found = method(
        linear_factors,
        block({}, {"sex": "F"}),
        own={"mortality": "prudent_estimate"},
        assumptions={"mortality": {"multiplier": 0.7}},
    ).value()
    male = net_single_premium(0.7 * rates[0, 65:95]) / net_single_premium(rates[0, 65:95])
    female = net_single_premium(0.7 * rates[1, 65:95]) / net_single_premium(rates[0, 60:90])
    assert found.columns["f"] == pytest.approx([male * linear(), female * linear(age=60)])
    assert found.columns["g"] == pytest.approx([0.075 * male, 0.075 * female])


def test_an_earnings_benefit_adds_its_own_cost_and_margin(linear_factors):
    riders = {
        "earnings_benefit": {"share": 0.4, "cap": 0.4, "charge": 0.002},
        "gmdb": {"design": "greater_of", "charge": 0.002, "charge_basis": "benefit_base"},
    }
    found = method(linear_factors, block(), {"riders": riders}).value()
    charges = 0.025 + 0.002 + 0.0025
    costs = 125_000 * linear(4, charges=charges) + 100_000 * linear(5, ratio=1, charges=charges)
    assert found.columns["gc"] == pytest.approx(costs - 0.05 * 1.95 * 100_000)


def test_the_floor_is_in_aggregate(linear_factors):
    inforce = block({"cost": 0.0}, {"cost": 0.0, "weight": 2.0}, {"cost": 0.3}, weight=1.0)
    own = {"cost_adjustment": {"column": "cost"}}
    found = method(linear_factors, inforce, own=own).value()
    excess = 0.3 * linear() * 125_000 - 7500
    assert found.net == pytest.approx(400_000)
    expected = [100_000 - excess / 3, 200_000 - 2 * excess / 3, 100_000 + excess]
    assert found.by_contract == pytest.approx(expected)
    before = found.summary["alternative_methodology_amount_before_floor"]
    assert before == pytest.approx(400_000 + excess - 3 * 7500)


@pytest.mark.parametrize(("terms", "premium"), [({}, 0.002), ({"premium_rate": 0.017}, 0.017)])
def test_a_quota_share(linear_factors, terms, premium):
    """At a premium of the whole margin offset, it is the pro rata adjustment of A4.3 G)."""
    product = {"riders": {"gmdb": {"charge": 0.002}}}
    treaties = {"quota": {"share": 0.4, **terms}}
    found = method(linear_factors, block(), product, reinsurance=treaties).value()
    cost, annuity = linear(charges=0.027) * 125_000, 5 * 100_000
    assert found.before_reinsurance == pytest.approx(100_000 + cost - 0.017 * annuity)
    assert found.net == pytest.approx(100_000 + 0.6 * cost - (0.017 - 0.4 * premium) * annuity)


def test_other_products_are_left_to_the_caller(linear_factors):
    other = {"products": {"other": {}}}
    chosen = method(linear_factors, block({"product": "other"}, {}), **other)
    assert chosen.positions.tolist() == [1]
    assert chosen.value().tables["alternative_methodology"]["product"].tolist() == ["plan"]
    assert method(linear_factors, block({"product": "other"}), **other).value().net == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"product": {"riders": {"gmab": {"base": 1, "term_years": 10}}}},
            "cannot value plan, which has the living benefit gmab",
        ),
        ({"product": {"coverage": "guarantees"}}, "no cash surrender value"),
        ({"product": {"deposits": {"amount": 10}}}, "requires future deposits"),
        ({"reinsurance": {"xl": {"deductible": 10}}}, "is ceded under xl"),
        ({"reinsurance": {"sl": {"aggregate": {"cap": 10}}}}, "is ceded under sl"),
        ({"product": {"riders": {"gmdb": {"rollup_rate": 0.06}}}}, r"plan.design: .* 6.00%"),
        ({"keys": {"products": {"plam": {}}}}, "did you mean 'plan'"),
        ({"keys": {"factors": None}}, "factors: is required"),
        ({"keys": {"fund_classes": {"equiti": "balanced"}}}, "did you mean 'equity'"),
        ({"keys": {"fund_classes": {"equity": "balanced"}}}, "lacks .* of the nodes"),
        ({"own": {"margin_offset": 1.5}}, "margin_offset: 1.5 is above"),
        ({"own": {"margin_offset": {"column": "spread"}}}, "spread: is missing"),
        ({"own": {"design": "roll4"}}, "plan.design.roll4: should be 'rop', "),
        ({"own": {"design": {"rop": 0.5}}}, "add up to 1"),
    ],
)
def test_refusals(linear_factors, arguments, message):
    with pytest.raises(InputError, match=message):
        method(linear_factors, block(), **arguments)


# With no charges the account earns the valuation rate, so AG 33 gives the whole of it.
UNCHARGED = {"asset_charge": 0.0, "surrender_charge": {"rates": [0.06] * 5}}


def test_a_contract_with_no_guarantee_takes_ag_33(linear_factors):
    """The charge ends in a year, after 1% of the account has gone in asset charges."""
    plain = {
        "asset_charge": 0.01,
        "surrender_charge": PLAN["surrender_charge"] | {"rates": [0.06] * 5},
    }
    keys = {
        "products": {"plan": {"cost_adjustment": 0}, "plain": {}},
        "valuation_rate": {"2021": 0.04},
    }
    inforce = block({"product": "plain"}, {})
    found = method(linear_factors, inforce, keys=keys, products={"plain": plain}).value()
    assert found.by_contract == pytest.approx([100_000 * np.exp(-0.01), 100_000])


def test_vm21_has_a_floor_of_ag_33(linear_factors):
    own, keys = {"cost_adjustment": 0, "margin_offset": 0.01}, {"valuation_rate": 0.04}
    arguments = linear_factors, block(), UNCHARGED, own
    assert method(*arguments).value().net == pytest.approx(
        94_000 + 6000 * (1 / 1.0575 + 0.0025) - 5000
    )
    assert method(*arguments, keys, "vm21-2026").value().net == pytest.approx(100_000)
    with pytest.raises(InputError, match="valuation_rate: is required"):
        method(*arguments, standard="vm21-2026")


def test_vm21s_mortality_for_a_company_without_experience(linear_factors):
    """Fx is from Table 11.1 of the 2024 edition."""
    own, keys = {"mortality": "prescribed"}, {"valuation_rate": 0.04}
    found = method(linear_factors, block(), own=own, keys=keys, standard="vm21-2024")
    ages = np.arange(65, 95)
    q = load_table("2012-iam-basic").rates[0, ages] * (
        1 - load_improvement("g2").rates[0, ages]
    ) ** (ages - 65 + 2026 - 2012)
    q *= np.interp(ages, [65, 75, 85, 95], [1.0, 1.2, 1.1, 1.1])
    tabular = load_table("1994-mgdb-alb").rates[0, ages]
    ratio = net_single_premium(q) / net_single_premium(tabular)
    assert found.value().columns["f"] == pytest.approx(ratio * linear())
    with pytest.raises(InputError, match="is for VM-21"):
        method(linear_factors, block(), own=own)


def test_a_run_under_ag43_takes_its_valuation_rate():
    plain = {
        "asset_charge": 0.01,
        "surrender_charge": PLAN["surrender_charge"] | {"rates": [0.06] * 5},
    }
    tables = {
        "ag43": {"discount_rate": 0.04},
        "alternative_methodology": {"products": {"plan": {}}},
    }
    results = vagpu.value(bare_run(plain, standard="ag43", **tables), inforce=block())
    assert results.summary["cte"] == pytest.approx(100_000 * np.exp(-0.01))
    assert results.summary["alternative_methodology_amount"] == results.summary["cte"]
