"""A block that uses every rider and option in the manual, with dates all through the year."""

import datetime

import numpy as np
import pandas as pd

from .contract import add_months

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

CHARGES = {
    "asset_charge": 0.012,
    "policy_fee": 60,
    "maturity_age": 88,
    "surrender_charge": {"rates": [0.08, 0.07, 0.06, 0.05, 0.04, 0.03, 0.02], "free_amount": 0.1},
}
ON_BASE = {"charge": 0.009, "charge_basis": "benefit_base"}
BY_DOLLAR = {"withdrawal_adjustment": "dollar_for_dollar"}
AGE_BANDS = {"60": 0.045, "67": 0.055, "75": 0.07}

PRODUCTS = {
    "death": {
        "policy_fee_waived_from": 90_000,
        "fixed_account": {"guaranteed_rate": 0.025, "spread": 0.012},
        "riders": {
            "gmdb": {
                "design": "greater_of",
                "rollup_rate": 0.06,
                "rollup_cap": 1.6,
                "rollup_base": {"column": "rollup_part"},
                "freeze_age": {"column": "stop_age", "blank": 80},
                "charge": 0.004,
            },
            "earnings_benefit": {"share": 0.4, "cap": 0.25, "charge": 0.002},
        },
    },
    "renewing": {
        "rebalances": True,
        "fixed_account": {"guaranteed_rate": 0.03},
        "surrender_charge": {"rates": [0.06] * 9, "basis": "account_value", "free_amount": 0.15},
        "riders": {
            "gmab": {
                "design": "roll_up",
                "rollup_rate": 0.04,
                "rollup_cap": 1.15,
                "term_years": 5,
                "renews": True,
                **ON_BASE,
            },
            "gmdb": {
                "design": "roll_up",
                "rollup_rate": 0.05,
                "rollup_timing": "anniversary",
                "rollup_years": 12,
                "rollup_cap": 1.8,
                "freeze_age": 82,
                **BY_DOLLAR,
            },
            "earnings_benefit": {"share": 0.25, **BY_DOLLAR},
        },
    },
    "life_income": {
        "fixed_account": {"guaranteed_rate": 0.01, "spread": 0.02},
        "riders": {
            "gmib": {
                "design": "greater_of",
                "rollup_rate": 0.06,
                "rollup_years": 14,
                "waiting_years": 7,
                "earliest_age": 62,
                "latest_age": 80,
                "certain_years": 10,
                "guaranteed_interest": 0.03,
                "guaranteed_mortality": {"table": "annuity-2000"},
                **ON_BASE,
                **BY_DOLLAR,
            },
            "gmdb": {"design": "ratchet", "freeze_age": 76, "charge": 0.002},
            "gmab": {"term_years": 10, "charge": 0.003},
        },
    },
    "certain_income": {
        "assumptions": {"election": {"basis": "benefit_base"}},
        "riders": {
            "gmib": {
                "design": "ratchet",
                "for_life": False,
                "certain_years": 15,
                "guaranteed_interest": 0.045,
                "waiting_years": 4,
                "charge": 0.005,
            },
            "gmab": {"design": "ratchet", "date": {"column": "top_up_date"}, **ON_BASE},
        },
    },
    "maturity_income": {
        "maturity_age": 84,
        "assumptions": {"mortality": {"table": "1994-mgdb-alb"}},
        "riders": {
            "gmib": {
                "design": "roll_up",
                "rollup_rate": 0.05,
                "exercise": "maturity",
                "income_rate": {"60": 0.055, "72": 0.07, "80": 0.09},
                "earliest_age": 65,
                **ON_BASE,
            },
            "gmab": {**BY_DOLLAR},
        },
    },
    "lifetime": {
        "fixed_account": {"guaranteed_rate": 0.02, "spread": 0.015},
        "riders": {
            "gmwb": {
                "design": "ratchet",
                "freeze_age": 83,
                "withdrawal_rate": AGE_BANDS,
                "earliest_age": 60,
                "bonus_rate": 0.06,
                "bonus_years": 8,
                **ON_BASE,
            },
            "gmdb": {},
        },
    },
    "lifetime_yearly": {
        "rebalances": True,
        "riders": {
            "gmwb": {
                "design": "roll_up",
                "rollup_rate": 0.05,
                "withdrawal_rate": AGE_BANDS,
                "payment_timing": "anniversary",
                "charge": 0.01,
                **BY_DOLLAR,
            },
            "gmdb": {**BY_DOLLAR, **ON_BASE},
        },
    },
    "term": {
        "riders": {
            "gmwb": {
                "design": "ratchet",
                "for_life": False,
                "withdrawal_rate": 0.09,
                "bonus_rate": 0.05,
                "bonus_basis": "premium",
                **ON_BASE,
            },
            "gmab": {"term_years": 11},
        },
    },
    "level_term": {
        "riders": {
            "gmwb": {
                "design": "greater_of",
                "rollup_rate": 0.04,
                "rollup_timing": "anniversary",
                "for_life": False,
                "withdrawal_rate": 0.08,
                "balance_steps_up": False,
                "charge": 0.006,
                **BY_DOLLAR,
            },
        },
    },
}


def make_run(products, step, valuation_date, assets, tax_rate):
    return {
        "standard": "cte",
        "valuation_date": valuation_date,
        "projection": {"step": step, "years": 16},
        # 30% of 24 scenarios leaves a tail of 7.2.
        "reserve": {"cte_level": 0.7, "tax_rate": tax_rate},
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
        "products": {name: CHARGES | PRODUCTS[name] for name in products},
    }


def make_contract(product, number, valuation_date):
    """The number sets the birth and issue months, the age and how far the account has fallen."""
    random = np.random.default_rng([number, *product.encode()])

    def date(months):
        return add_months(valuation_date, months) - datetime.timedelta(int(random.integers(28)))

    premium = random.uniform(60_000, 140_000)
    account = premium * [1.0, 0.3, 1.4, 0.04, 0.8, 0.0, 1.1][number % 7]
    mix = random.dirichlet([3, 3, 1, 1]) * [1, 1, 1, "fixed_account" in PRODUCTS[product]]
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
        "region": ["east", "west", "north"][number % 3],
    }


def make_inforce(run, per_product):
    return pd.DataFrame(
        make_contract(product, number, run["valuation_date"])
        for product in run["products"]
        for number in range(per_product)
    )
