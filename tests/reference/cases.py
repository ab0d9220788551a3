"""A block that uses every rider and option in the manual, with dates all through the year."""

import datetime

import numpy as np
import pandas as pd

from .contract import add_months
from .products import PRODUCTS, TREATIES

FUNDS = {
    "equity": {"proxy": "US", "fee": {"column": "equity_fee"}, "revenue_sharing": 0.007},
    "blend": {
        "proxy": {"AGGR": 0.7, "INTL": 0.3},
        "fee": 0.012,
        "revenue_sharing": 0.002,
        "guaranteed_revenue_sharing": 0.001,
    },
    "bond": {"proxy": "FIXED", "fee": 0.004},
}

ASSUMPTIONS = {
    "mortality": {
        "table": "2012-iam-basic",
        "multiplier": {"50": 1.2, "75": 0.9},
        "improvement": "g2",
        "table_year": 2012,
        "improve_until": 2033,
    },
    "lapse": {
        "rate": [0.01, 0.02, 0.03, 0.04, 0.2, 0.08, 0.05],
        "slope": 1.1,
        "threshold": 1.05,
        "floor": 0.15,
        "cap": 1.2,
    },
    "withdrawals": {
        "rate": [0.01, 0.02, 0.0, 0.05, 0.03],
        "utilization": {"column": "utilization"},
        "start_age": 66,
        "start_after_years": 5,
        "slope": 0.3,
        "threshold": 1.1,
    },
    "election": {
        "rate": 0.04,
        "slope": 0.3,
        "threshold": 1.1,
        "cap": {"60": 0.1, "70": 0.2},
        "first_chance_cap": 0.3,
        "last_chance_cap": 0.6,
    },
    "annuity_purchase": {
        "tenor": 10,
        "spread": 0.003,
        "mortality": {"table": "2012-iam-period", "improvement": "g2", "table_year": 2012},
    },
    # High enough for nearly every path to end in a deficiency, so that value() shows the whole run.
    "expenses": {"per_contract": 900, "inflation": 0.06, "of_account_value": 0.02},
    "revenue_sharing": {"margin": [0.05, 0.05, 0.3, 0.1]},
}


def make_run(products, step, valuation_date, assets, treaties=(), **reserve):
    return {
        "standard": "cte",
        "valuation_date": valuation_date,
        "projection": {"step": step, "years": 16},
        # 30% of 24 scenarios leaves a tail of 7.2.
        "reserve": {"cte_level": 0.7, **reserve},
        "engine": {"precision": "float64"},
        "scenarios": {
            "model": "academy",
            "count": 24,
            "seed": 5,
            "starting_yields": {"3m": 0.03, "1y": 0.031, "10y": 0.037, "20y": 0.04, "30y": 0.041},
            "mean_reversion": 0.035,
        },
        "assets": assets,
        "funds": FUNDS,
        "assumptions": ASSUMPTIONS,
        "reinsurance": {name: TREATIES[name] for name in treaties},
        "products": {name: PRODUCTS[name] for name in products},
    }


def make_contract(product, number, valuation_date, products=PRODUCTS):
    """The number sets the birth and issue months, the age and how far the account has fallen."""
    random = np.random.default_rng([number, *product.encode()])

    def date(months):
        return add_months(valuation_date, months) - datetime.timedelta(int(random.integers(28)))

    premium = random.uniform(60_000, 140_000)
    account = premium * [1.0, 0.3, 1.4, 0.04, 0.8, 0.0, 1.1][number % 7]
    if "payout" in products[product]:
        account = 1.0
    mix = random.dirichlet([3, 3, 1, 1]) * [1, 1, 1, "fixed_account" in products[product]]
    bases = premium * random.uniform(1, 1.25, size=4)
    return {
        "contract_id": f"{product}-{number}",
        "product": product,
        "sex": "MF"[number % 2],
        "birth_date": date(-12 * (55 + number * 11 % 26) - number * 5 % 12),
        "issue_date": date(-12 * (number * 3 % 8) - number % 12),
        "maturity_date": date(int(random.integers(30, 180))) if number % 3 == 1 else None,
        "top_up_date": date(int(random.integers(10, 120))),
        "weight": random.uniform(0.5, 3),
        "premium": premium,
        **{f"av_{n}": account * s for n, s in zip([*FUNDS, "fixed"], mix / mix.sum(), strict=True)},
        **{f"{n}_base": b for n, b in zip(["gmdb", "gmab", "gmib", "gmwb"], bases, strict=True)},
        "gmwb_balance": bases[3] * random.uniform(0.5, 1),
        "gmwb_locked_rate": 0.065 if number % 5 == 4 else None,
        "rollup_part": bases[0] * random.uniform(0.8, 1),
        "stop_age": 72 if number % 4 == 0 else None,
        "utilization": [0.8, 1.0, 1.5, 0.6][number % 4],
        "equity_fee": random.uniform(0.005, 0.015),
        "tax_qualified": ["yes", "no", "Y", None, "yes"][number % 5],
        "automatic": premium * [0.02, 0, 0.03, 0, 0, 0.1][number % 6],
        "deposit": [0, 3000, 0, 0, 1200][number % 5],
        "locked_until": date(int(random.integers(5, 100))),
        "payment": premium / 12,
        "gpaf_floor": premium / 12 * random.uniform(0.7, 1.1),
        "certain_until": date(int(random.integers(5, 150))) if number % 3 == 0 else None,
        "retention": [0, 8000, 30_000][number % 3],
        "region": ["east", "west", "north"][number % 3],
    }


def make_inforce(run, per_product):
    return pd.DataFrame(
        make_contract(product, number, run["valuation_date"])
        for product in run["products"]
        for number in range(per_product)
    )
