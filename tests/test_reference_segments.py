"""Contracts with index-linked segments against the slow reference, to 1e-9 in float64."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import vagpu
from tests.cases import if_thorough
from tests.reference.compare import assert_agrees
from tests.reference.contract import Contract, add_months
from tests.reference.market import Market
from tests.reference.reserve import STEP_MONTHS
from tests.reference.segments import LinkedProjection

TODAY, YEARS, COUNT = date(2025, 12, 31), 8, 12
INDICES = {
    "US": {
        "level": 6000,
        "dividend_yield": 0.015,
        "volatility": 0.16,
        "long_term_volatility": 0.2,
        "half_life_months": 9,
        "skew": -0.6,
        "hedged_share": 0.8,
        "hedge_margin": 0.05,
    },
    "SMALL": {"level": 2400, "dividend_yield": 0.012, "volatility": 0.23},
    "INTL": {
        "level": 900,
        "dividend_yield": 0.03,
        "volatility": 0.18,
        "volatility_basis": "realised",
    },
}


def segment(index, term_years, **terms):
    return {"index": index, "term_years": term_years} | terms


SEGMENTS = {
    "income": {
        "capped": segment(
            "US",
            3,
            buffer=0.1,
            cap=0.5,
            budget_spread=0.002,
            guaranteed_rate=0.3,
            adjustment_tenor=7,
            trading_cost=0.002,
            renews_into={"stepped": 0.3, "funds": 0.1},
        ),
        "stepped": segment("US", 1, design="step", buffer=0.1, step_rate=0.08),
    },
    "dual": {
        "edge": segment(
            "US",
            2,
            design="dual_step",
            buffer=0.15,
            step_rate=0.1,
            option_budget=0.03,
            interim_value="discounted",
            discount_spread=0.008,
            rebate=0.004,
        ),
        "either": segment(
            "US", 3, design="dual_direction", buffer=0.2, cap=0.4, amortization="repriced"
        ),
        "tiers": segment(
            "SMALL",
            2,
            design="tiered",
            floor=0.1,
            participation=0.5,
            tier=0.15,
            upper_participation=0.8,
            market_value_adjustment=False,
        ),
    },
    "locked": {
        "yearly": segment("US", 3, annual_lock=True, buffer=0.1, cap=0.12, option_budget=0.025),
        "accruing": segment(
            "SMALL", 2, buffer=0.1, floor=0.15, cap=0.25, participation=1.2, interim_value="accrual"
        ),
        "rich": segment("SMALL", 5, buffer=0.1, cap=1.0, budget_spread=0.0),
    },
    "solved": {
        "uncapped": segment("INTL", 2, buffer=0.2, participation=0.9, budget_spread=0.0),
        "trigger": segment(
            "US",
            1,
            design="step",
            floor=0.1,
            step_rate=0.06,
            budget_spread=0.0,
            guaranteed_rate=0.07,
        ),
        "tiers": segment(
            "SMALL",
            3,
            design="tiered",
            buffer=0.1,
            tier=0.2,
            upper_participation=1.2,
            option_budget=0.04,
        ),
    },
}
ON_BASE = {"charge_basis": "benefit_base"}
GMWB = {"design": "ratchet", "withdrawal_rate": {"55": 0.11, "70": 0.16}, "earliest_age": 65}
RIDERS = {
    "income": {"gmdb": {"design": "return_of_premium"}, "gmwb": GMWB | ON_BASE | {"charge": 0.014}},
    "dual": {"gmdb": ON_BASE | {"design": "ratchet", "charge": 0.004}},
    "locked": {"gmdb": {"design": "return_of_premium"}},
    "solved": {"gmdb": {"design": "return_of_premium"}},
}


def make_run(product, step):
    indices = {terms["index"] for terms in SEGMENTS[product].values()}
    return {
        "standard": "cte",
        "valuation_date": TODAY,
        "projection": {"step": step, "years": YEARS},
        "engine": {"precision": "float64"},
        "scenarios": {
            "count": COUNT,
            "starting_yields": {"3m": 0.03, "1y": 0.032, "5y": 0.037, "20y": 0.046, "30y": 0.047},
            "mean_reversion": 0.04,
        },
        "assets": {"tenor": 5, "spread": 0.004},
        "funds": {"equity": {"proxy": "US", "fee": 0.007}},
        "indices": {name: INDICES[name] for name in sorted(indices)},
        "segments": SEGMENTS[product],
        "assumptions": {
            "mortality": {"table": "2012-iam-basic", "multiplier": 1.5},
            "lapse": {"rate": 0.07, "slope": 0.8, "floor": 0.3},
            "withdrawals": {} if product == "income" else {"rate": 0.04},
            "annuity_purchase": {"mortality": {"table": "2012-iam-basic"}},
            # High enough for every path to end in a deficiency, so that value() shows it all.
            "expenses": {"per_contract": 2000, "of_account_value": 0.02},
        },
        "products": {
            "plan": {
                "asset_charge": 0.012,
                "surrender_charge": {"rates": [0.07, 0.06, 0.05, 0.04], "basis": "account_value"},
                "riders": RIDERS[product],
            }
        },
    }


def make_holding(terms, months_ago, number):
    """Contracts 0 to 2 are alike in all that options' prices depend on, and 3 differs in a rate."""
    age = months_ago % (12 * terms["term_years"])
    since_level = age % 12 if terms.get("annual_lock") else age
    given = {
        "base": 20_000.0 + 7_000 * number,
        "start_date": add_months(TODAY, -age),
        "start_level": INDICES[terms["index"]]["level"] * (1 + 0.15 * np.sin(since_level)),
        "start_yield": 0.03 + 0.001 * (age % 17),
    }
    if number == 3:
        given |= {key: 0.9 * terms[key] for key in ("cap", "step_rate") if key in terms}
    if number == 4 and terms.get("interim_value", "replication") == "replication":
        given["option_cost"] = 0.02 * terms["term_years"]
    if terms.get("annual_lock") and age >= 12:
        given["locked_credit"] = 0.06
    return given


def make_inforce(product, months_ago):
    rows = []
    for number, months in enumerate(months_ago):
        row = {
            "contract_id": f"C{number}",
            "product": "plan",
            "sex": "MF"[number % 2],
            "birth_date": date(1963 - 3 * number, 1 + number, 9),
            "issue_date": add_months(TODAY, -months),
            "av_equity": 15_000.0 * (number % 3),
        }
        held = list(SEGMENTS[product].items())
        for place, (name, terms) in enumerate(held[:1] if number == 1 else held):
            # The last contract's terms do not begin together.
            given = make_holding(terms, months - 3 * place * (number == 6), number)
            row |= {f"{name}_{key}": item for key, item in given.items()}
        account = sum(v for k, v in row.items() if k.endswith(("_base", "_equity")))
        rows.append(row | {f"{name}_base": 1.1 * account for name in RIDERS[product]})
    return pd.DataFrame(rows)


def project(run, inforce):
    """Starting assets, and for each scenario a table of the block's lines by step."""
    scenarios = vagpu.generate_scenarios(run)
    market = Market(scenarios.growth, scenarios.yields, run["assets"])
    length, tables = STEP_MONTHS[run["projection"]["step"]], []
    contracts = [Contract.read(run, record) for record in inforce.to_dict("records")]
    starts = range(0, 12 * YEARS, length)
    for number in range(COUNT):
        path = market.pick([number])
        members = [LinkedProjection(run, contract, path, length) for contract in contracts]
        steps = pd.concat(pd.DataFrame(map(member.advance, starts)) for member in members)
        table = steps.groupby(level=0).sum()
        table["earned_rate"] /= len(members)
        discount = 1 / (1 + table["earned_rate"]).cumprod()
        table["present_value"] = discount * table["accumulated_deficiency"]
        tables.append(table.set_axis([start + length for start in starts]))
    return sum(member.starting_assets for member in members), tables


ON_QUARTERS, ANY_MONTH = (15, 15, 15, 15, 30, 0, 45), (14, 14, 14, 14, 31, 0, 47)


@pytest.mark.parametrize(
    ("product", "step", "months_ago"),
    [
        ("income", "quarterly", ON_QUARTERS),
        if_thorough("dual", "quarterly", ON_QUARTERS),
        if_thorough("solved", "quarterly", ON_QUARTERS),
        if_thorough("locked", "monthly", ANY_MONTH),
        if_thorough("income", "quarterly", ANY_MONTH),
    ],
)
def test_by_step_and_by_scenario(product, step, months_ago):
    run, inforce = make_run(product, step), make_inforce(product, months_ago)
    starting_assets, tables = project(run, inforce)
    greatest = np.array([it["present_value"][it.index % 12 == 0].max() for it in tables])
    assert greatest.min() > 0
    worst = int(np.argmax([it["death_claims"].sum() for it in tables]))
    unused = set(tables[worst].columns[(tables[worst] == 0).all()])
    assert unused == (set() if product == "income" else {"withdrawal_claims"})

    explained = vagpu.explain(run, inforce=inforce, scenario=worst + 1).set_index("month")[1:]
    for line, expected in tables[worst].items():
        if line != "present_value":
            assert_agrees(explained[line], expected, line, scale=1.0)
    values = vagpu.value(run, inforce=inforce).tables["scenarios"]["greatest_present_value"]
    assert_agrees(values - starting_assets, greatest, "scenario values")
