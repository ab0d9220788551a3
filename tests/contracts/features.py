"""A product for each feature of a contract, and contracts whose accounts often empty."""

import pandas as pd

from tests.contracts.plain import OWNER, run_file

FEE = {"charge": 0.012, "charge_basis": "benefit_base"}
GMWB = FEE | {"design": "ratchet", "withdrawal_rate": {55: 0.06, 70: 0.08}}
GMIB = FEE | {"design": "roll_up", "rollup_rate": 0.05, "income_rate": 0.06, "certain_years": 10}
ROLL_UP = FEE | {"design": "roll_up", "rollup_rate": 0.05, "freeze_age": 85}
BY_YIELD = {"tenor": 10, "spread": 0.01, "floor": 0.03, "cap": 0.08}
BY_VARIANCE = {"index": {"name": "US", "volatility": 0.18}, "multiple": 0.3, "cap": 0.025}
ON_STEP_UP = {"spread": 0.025, "cap": 0.025, "only_on_step_up": True}
BONUS = {
    "bonus_rate": 0.06,
    "bonus_basis": "bonus_base",
    "bonus_restarts_until_age": 80,
    "bonus_in_any_year": True,
    "deferral_multiple": 1.6,
    "deferral_years": 12,
}

FEATURES = {
    "two_lives": {
        "riders": {"gmwb": GMWB | {"lives": "last_survivor"}, "gmdb": {"lives": "first_death"}}
    },
    "continuation": {"riders": {"gmdb": ROLL_UP}, "assumptions": {"continuation": 0.6}},
    "second_rate": {"riders": {"gmwb": GMWB | {"withdrawal_rate_when_empty": 0.03}}},
    "income_when_empty": {
        "riders": {"gmib": GMIB | {"dollar_for_dollar_limit": 0.05, "starts_when_empty": True}},
        "assumptions": {"withdrawals": {"of_limit": 1.0}},
    },
    "ends_when_empty": {
        "riders": {"gmdb": ROLL_UP | {"dollar_for_dollar_limit": 0.05, "ends_when_empty": True}},
        "assumptions": {"withdrawals": {"of_limit": 1.0}},
    },
    "ends_at_age": {"riders": {"gmdb": ROLL_UP | {"ends_at_age": 75}}},
    "formula_transfers": {
        "riders": {"gmwb": GMWB},
        "transfers": {"formula": {"fund": "bond", "annuity_factor": 14.0}},
    },
    "averaging": {
        "riders": {"gmdb": ROLL_UP},
        "transfers": {"dollar_cost_averaging": {"fund": "bond"}},
    },
    "resets": {
        "riders": {"gmdb": ROLL_UP | {"rollup_reset": BY_YIELD, "charge_reset": BY_VARIANCE}}
    },
    "fee_on_step_up": {"riders": {"gmwb": GMWB | {"charge_reset": ON_STEP_UP}}},
    "bonus_base": {
        "riders": {"gmwb": GMWB | BONUS | {"charge_basis": "account_value"}},
        "assumptions": {"withdrawals": {"start_age": 80}},
    },
    "attained_rate": {"riders": {"gmwb": GMWB | {"step_up_rate": "attained"}}},
    "highest_value": {
        "riders": {
            "gmwb": GMWB
            | {"highest_value_months": 3, "step_up_rate": "greater_amount"}
            | {"withdrawals_reduce_base": True, "limit_period": "contract_year"}
        }
    },
    "quarterly_ratchet": {"riders": {"gmdb": FEE | {"design": "ratchet", "step_up_months": 3}}},
    "premium_layers": {
        "riders": {"gmdb": ROLL_UP},
        "surrender_charge": {
            "rates": [0.08, 0.07, 0.06, 0.05, 0.04, 0.03, 0.02],
            "basis": "premium_layers",
            "free_amount": 0.03,
            "on_withdrawals": True,
        },
        "assumptions": {"withdrawals": {"rate": 0.06}},
    },
    "termination": {
        "riders": {"gmwb": GMWB},
        "termination_options": {"lump_sum": {"rider": "gmwb", "income_rate": 0.8}},
        "assumptions": {"termination": {"rate": 0.05, "slope": 0.2}},
    },
}
MORTALITY = {"table": "2012-iam-basic"}


def run_with(*names):
    return run_file(
        None,
        products={name: FEATURES[name] | {"maturity_age": 90} for name in names},
        projection={"step": "quarterly"},
        engine={"chunk_size": 4},
        funds={"equity": {"proxy": "US", "fee": 0.01}, "bond": {"proxy": "MONEY"}},
        assumptions={
            "mortality": MORTALITY,
            "lapse": {"rate": 0.04, "slope": 0.5, "floor": 0.2},
            "withdrawals": {"start_age": 69},
            "election": {"rate": 0.02},
            "annuity_purchase": {"mortality": MORTALITY},
        },
    )


def block_of(*names, accounts=(95_000.0, 45_000.0)):
    shared = OWNER | {
        "issue_date": "2022-12-31",
        "joint_birth_date": "1963-05-31",
        "joint_sex": "F",
        "dca_end_date": "2028-12-31",
        "premium": 90_000.0,
    }
    rows = [
        shared
        | {"contract_id": f"{name} {n}", "product": name}
        | {"av_equity": 0.9 * account, "av_bond": 0.1 * account}
        | {f"{rider}_base": 100_000.0 for rider in FEATURES[name]["riders"]}
        for name in names
        for n, account in enumerate(accounts)
    ]
    return pd.DataFrame(rows)
