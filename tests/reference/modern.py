"""Products and contracts that between them use two lives and every term of today's riders."""

import re

import numpy as np
import pandas as pd

from . import cases
from .contract import add_months
from .products import AGE_BANDS, CHARGES, ON_BASE, PAYOUTS, PROVISIONS, STAY

JOINT = {"lives": "last_survivor"}
SCALE = {"rates": [0.085, 0.075, 0.065, 0.055, 0.05, 0.04, 0.02], "on_withdrawals": True}
DEPOSITS = {"deposits": {"amount": {"column": "deposit"}, "after_years": 2.5, "years": 12}}
FIXED = {"fixed_account": {"guaranteed_rate": 0.02}}
OPTIONS = {
    "lump_sum": {"income_rate": 0.8, "waiting_years": 6},
    "pension": {
        "income_rate": {"60": 0.06, "72": 0.08},
        "for_life": True,
        "certain_years": 5,
        "earliest_age": 68,
    },
}
TERMINATION = {
    "termination": {
        "rate": 0.03,
        "slope": 0.1,
        "cap": 0.15,
        "first_chance_cap": 0.25,
        "last_chance_cap": 0.3,
    }
}

DEFERRED = {
    "bonus": {
        **PROVISIONS,
        **DEPOSITS,
        "maturity_age_of": "younger",
        "surrender_charge": {
            **SCALE,
            "basis": "premium_layers",
            "free_amount": 0.1,
            "free_basis": "chargeable_premium",
            "earnings_first": True,
        },
        "riders": {
            "gmwb": {
                **JOINT,
                **ON_BASE,
                "design": "ratchet",
                "highest_value_months": 3,
                "maximum_base": 190_000,
                "withdrawal_rate": AGE_BANDS,
                "earliest_age": 60,
                "bonus_rate": 0.03,
                "bonus_years": 6,
                "bonus_basis": "bonus_base",
                "bonus_in_any_year": True,
                "bonus_restarts_until_age": 70,
                "bonus_deposit_years": 4,
                "deferral_multiple": 1.6,
                "deferral_years": 8,
                "deferral_age": 60,
                "withdrawals_reduce_base": True,
                "limit_period": "contract_year",
                "charge_months": 3,
                "charge_reset": {"months": 60, "spread": 0.03, "most_change": 0.0025, "cap": 0.03},
            },
            "gmdb": {"lives": "first_death", "ends_at_age": 82, **ON_BASE},
        },
    },
    "highest_daily": {
        **FIXED,
        **PROVISIONS,
        "deposits": {"amount": {"column": "deposit"}, "years": 5},
        "rebalances": True,
        "policy_fee_months": 12,
        "transfers": {
            "formula": {"fund": "bond", "annuity_factor": [15.3, 14.9, 14.5, 14, 13, 12, 11]},
            "dollar_cost_averaging": {"fund": "fixed"},
        },
        "riders": {
            "gmwb": {
                "design": "greater_of",
                "rollup_rate": 0.03,
                "steps_up_rollup": True,
                "step_up_months": 3,
                "highest_value_months": 3,
                "step_up_uplift": 0.02,
                "step_up_rate": "greater_amount",
                "withdrawal_rate": AGE_BANDS,
                "charge": 0.01,
                "charge_basis": "greater_of",
            },
            "gmdb": {"withdrawal_adjustment": "dollar_for_dollar", "ends_when_empty": True},
        },
    },
    "two_rates": {
        **DEPOSITS,
        "maturity_age_of": "older",
        "surrender_charge": {**SCALE, "basis": "account_value", "free_amount": 0.03},
        "riders": {
            "gmwb": {
                **JOINT,
                **ON_BASE,
                "age_of": "older",
                "design": "ratchet",
                "freeze_age": 78,
                "freeze_age_of": "younger",
                "withdrawal_rate": AGE_BANDS,
                "withdrawal_rate_when_empty": {"60": 0.03, "67": 0.035, "75": 0.04},
                "earliest_age": 62,
                "step_up_rate": "attained",
                "payment_timing": "after_anniversary",
                "charge_reset": {
                    "index": {"name": "US", "volatility": 0.16, "half_life_months": 9},
                    "spread": 0.005,
                    "multiple": 0.4,
                    "floor": 0.006,
                    "cap": 0.025,
                },
            },
            "gmdb": {"lives": "single", "design": "ratchet", "step_up_months": 6, **ON_BASE},
            "earnings_benefit": {"share": 0.3, "charge": 0.002},
        },
    },
    "floating": {
        **PROVISIONS,
        "assumptions": {"withdrawals": {"of_limit": {"column": "utilization"}}},
        "surrender_charge": {
            **SCALE,
            "basis": "premium_layers",
            "free_amount": 0.04,
            "free_basis": "premium",
        },
        "riders": {
            "gmib": {
                **JOINT,
                **ON_BASE,
                "design": "roll_up",
                "rollup_rate": 0.055,
                "rollup_timing": "anniversary",
                "rollup_basis": "opening_base",
                "rollup_reset": {
                    "tenor": 10,
                    "spread": 0.01,
                    "extra_until_withdrawal": 0.005,
                    "round_to": 0.001,
                    "floor": 0.04,
                    "cap": 0.08,
                },
                "dollar_for_dollar_limit": 0.05,
                "excess_basis": "before_withdrawal",
                "starts_when_empty": True,
                "waiting_years": 10,
                "latest_age": 82,
                "certain_years": 5,
                "guaranteed_interest": 0.02,
                "guaranteed_mortality": {"table": "annuity-2000"},
                "charge_months": 12,
            },
            "gmdb": {
                "design": "greater_of",
                "rollup_rate": 0.05,
                "rollup_timing": "anniversary",
                "rollup_base": {"column": "rollup_part"},
                "freeze_age": 80,
                "dollar_for_dollar_limit": 0.04,
                "adjustment_timing": "anniversary",
                "ratchet_adjustment": "pro_rata",
                "charge": 0.004,
                "charge_months": 6,
            },
        },
    },
    "pensioned": {
        **PROVISIONS,
        "assumptions": STAY | {"withdrawals": {"of_limit": 0.9}},
        "riders": {
            "gmib": {
                **ON_BASE,
                "design": "greater_of",
                "rollup_rate": 0.05,
                "rollup_cap": 1.7,
                "dollar_for_dollar_limit": 0.06,
                "starts_when_empty": True,
                "waiting_years": 8,
                "ends_after_years": 17,
                "income_rate": {"55": 0.05, "70": 0.065},
            },
            "gmdb": {"design": "roll_up", "rollup_rate": 0.04, "ends_when_empty": True},
        },
    },
    "spousal": {
        **FIXED,
        **DEPOSITS,
        "assumptions": {"continuation": 0.6, **TERMINATION},
        "surrender_charge": {**SCALE, "free_amount": 0.02},
        "transfers": {"dollar_cost_averaging": {"fund": "bond"}},
        "termination_options": {name: terms | {"rider": "gmdb"} for name, terms in OPTIONS.items()}
        | {"pension": {"income_rate": 0.115, "certain_years": 10, "earliest_age": 68}},
        "riders": {
            "gmdb": {
                "design": "greater_of",
                "rollup_rate": 0.04,
                "highest_value_months": 6,
                "freeze_age": 80,
                "age_of": "older",
                "ends_at_age": 85,
                **ON_BASE,
            },
            "earnings_benefit": {"share": 0.4, "ends_after_years": 14, "charge": 0.002},
            "gmab": {"term_years": 10, "ends_when_empty": True, "charge": 0.003},
        },
    },
    "first_to_die": {
        "assumptions": {"continuation": 0.3},
        "riders": {
            "gmdb": {"lives": "first_death", "design": "roll_up", "rollup_rate": 0.05, **ON_BASE}
            | {"freeze_age": 80},
            "earnings_benefit": {"share": 0.4},
        },
    },
    "estate": {
        **PROVISIONS,
        "assumptions": TERMINATION,
        "termination_options": {name: terms | {"rider": "gmwb"} for name, terms in OPTIONS.items()},
        "riders": {
            "gmwb": {
                "design": "ratchet",
                "step_up_months": 3,
                "for_life": False,
                "withdrawal_rate": 0.07,
                "balance_paid_on_death": True,
                "bonus_rate": 0.04,
                "deferral_multiple": 1.5,
                "deferral_years": 7,
                **ON_BASE,
            },
        },
    },
}
PAYOUT = PAYOUTS["life_payout"]
PRODUCTS = {name: CHARGES | terms for name, terms in DEFERRED.items()} | {
    "joint_payout": PAYOUT | {"payout": PAYOUT["payout"] | JOINT | {"survivor_share": 0.6}}
}


def make_run(products, *arguments, **reserve):
    run = cases.make_run([], *arguments, **reserve)
    return run | {"products": {name: PRODUCTS[name] for name in products}}


def make_contract(product, number, today):
    """Three contracts in four have a second life, who may be older or of the same sex."""
    record = cases.make_contract(product, number, today, PRODUCTS)
    base, locked = record["gmwb_base"], record["gmwb_locked_rate"]
    if product == "two_rates":  # It pays just after the anniversary, which is then a step's end
        record["issue_date"] = add_months(today, -12 * (number * 3 % 8))
    if number % 4 != 3:
        record["joint_birth_date"] = add_months(record["birth_date"], [55, -41, 14][number % 3])
        record["joint_sex"] = "FMM"[number % 3]
    if number % 2 == 0:
        record |= {
            "withdrawn_this_year": 0.02 * base if locked or number % 8 == 6 else 0.0,
            "gmwb_bonus_base": 0.9 * base,
            "gmwb_bonus_ends": 9,
            "gmwb_deferral_base": 1.45 * base,
            "gmwb_highest_value": 1.1 * base,
            "gmdb_highest_value": 1.1 * record["gmdb_base"],
            "gmib_opening_base": 0.97 * record["gmib_base"],
            "gmwb_annual_amount": locked and 0.07 * base,
            "gmwb_locked_rate_when_empty": locked and 0.032,
            "dca_end_date": add_months(today, 7 + 2 * number),
        }
    return record


def make_inforce(run, per_product):
    return pd.DataFrame(
        make_contract(product, number, run["valuation_date"])
        for product in run["products"]
        for number in range(per_product)
    )


def with_premium_history(run, inforce, folder):
    """Two contracts in three paid in three parts, and have withdrawn some. The run names a file."""
    entries = []
    for number, row in enumerate(inforce.itertuples()):
        span = run["valuation_date"] - row.issue_date
        if number % 3 and span.days > 90:
            dates = [row.issue_date + span * part for part in (0, 0.4, 0.6, 0.9)]
            amounts = row.premium * np.array([0.3, 0.55, -0.35 if number % 2 else -0.1, 0])
            amounts[-1] = row.premium - amounts.sum()
            entries += [(row.contract_id, *entry) for entry in zip(dates, amounts, strict=True)]
    path = folder / "premiums.csv"
    pd.DataFrame(entries, columns=["contract_id", "date", "amount"]).to_csv(path, index=False)
    return run | {"inforce": {"premiums": str(path)}}


# Each table's rows, under its place in the assumptions.
TABLES = {
    ("lapse", "rate"): """years_from_charge_end,moneyness,rate
        <0,*,0.02 | 0,0 to 1.2,0.25 | 0,1.2+,0.1 | 1+,0 to 1.2,0.08 | 1+,1.2+,0.03""",
    ("mortality", "multiplier"): """sex,age,duration,rate
        M,<70,1 to 5,0.6 | M,<70,6+,0.9 | M,70+,1 to 5,0.7 | M,70+,6+,1.1
        F,*,1 to 5,0.5 | F,*,6+,1""",
    (
        "withdrawals",
        "utilization",
    ): "age,region,rate\n<70,*,0.7 | 70+,east,1 | 70+,west,0.9 | 70+,north,1.2",
    ("withdrawals", "start_rate"): "age,tax_qualified,rate\n<72,*,0.1 | 72+,yes,0.5 | 72+,no,0.2",
    ("election", "rate"): "age,duration,rate\n<72,1 to 11,0.01 | <72,12+,0.03 | 72+,*,0.06",
    ("expenses", "per_contract"): "duration,rate\n1 to 3,1200 | 4+,800",
}


def with_rate_tables(run, folder):
    """The run on assumptions from files, with cohorts, and with a volatility-control fund."""
    assumptions = dict(run["assumptions"])
    for (name, key), text in TABLES.items():
        path = folder / f"{name}-{key}.csv"
        path.write_text(re.sub(r"\s*[|\n]\s*", "\n", text))
        assumptions[name] = assumptions[name] | {key: {"file": str(path)}}
    assumptions["withdrawals"]["cohort_years"] = [0, 1, 4, 8]
    control = {"target": 0.12, "starting_volatility": 0.2, "safe": "MONEY", "max_weight": 0.9}
    funds = run["funds"] | {"blend": run["funds"]["blend"] | {"volatility_control": control}}
    return run | {"assumptions": assumptions, "funds": funds}
