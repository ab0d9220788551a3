"""Products that between them use every rider and option in the manual."""

CHARGES = {
    "asset_charge": 0.012,
    "policy_fee": 60,
    "maturity_age": 88,
    "surrender_charge": {"rates": [0.08, 0.07, 0.06, 0.05, 0.04, 0.03, 0.02], "free_amount": 0.1},
}
ON_BASE = {"charge": 0.009, "charge_basis": "benefit_base"}
BY_DOLLAR = {"withdrawal_adjustment": "dollar_for_dollar"}
AGE_BANDS = {"60": 0.045, "67": 0.055, "75": 0.07}

PROVISIONS = {
    "automatic_withdrawal": {"column": "automatic"},
    "required_distributions": {"start_age": 71},
    "deposits": {"amount": {"column": "deposit"}, "until_age": 75, "years": 12},
}
ADJUSTED = {
    "guaranteed_rate": 0.02,
    "market_value_adjustment": {
        "locked_yield": 0.04,
        "spread": 0.0025,
        "end_date": {"column": "locked_until"},
        "limit": 0.05,
    },
}
STEPS = {"lapse": {"steps": [[1.1, 0.7], [1.3, 0.4]]}, "revenue_sharing": {"limits": "vm21"}}
STAY = {
    "annuity_purchase": {
        "stay_in_force": {"interest": 0.04, "mortality": {"table": "annuity-2000"}}
    }
}

DEFERRED = {
    "death": {
        "policy_fee_waived_from": 90_000,
        "commissions": {
            "trail": [0.0, 0.0025, 0.0025, 0.01],
            "on_deposits": [0.05, 0.04, 0.03],
            "chargeback": [0.05, 0.04, 0.03, 0.02, 0.01],
            "chargeback_on_death": True,
        },
        "fixed_account": ADJUSTED | {"spread": 0.012},
        "assumptions": STEPS,
        **PROVISIONS,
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
        "commissions": {"chargeback": [0.06] * 6},
        "fixed_account": {"guaranteed_rate": 0.03},
        **PROVISIONS,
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
        "assumptions": STAY,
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
        "fixed_account": ADJUSTED | {"net_of_charges": True},
        **PROVISIONS,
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
        **PROVISIONS,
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
        **PROVISIONS,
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
        "coverage": "guarantees",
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
DEFERRED["plain"] = {"fixed_account": {"guaranteed_rate": 0.045}}
DEFERRED["income"] = {"riders": {"gmib": DEFERRED["life_income"]["riders"]["gmib"]}}
DEFERRED["hybrid"] = {
    "riders": {name: DEFERRED["life_income"]["riders"][name] for name in ("gmib", "gmdb")}
}
DEFERRED["accumulation"] = {"riders": {"gmab": {"date": {"column": "top_up_date"}, **ON_BASE}}}
DEFERRED["assumed"] = {
    "coverage": "assumed",
    "riders": {"gmdb": {"charge": 0.003}, "gmab": {"term_years": 10}},
}

PAYOUTS = {
    "life_payout": {
        "asset_charge": 0.0125,
        "payout": {
            "assumed_return": 0.04,
            "valuation_mortality": {
                "table": "2012-iam-period",
                "improvement": "g2",
                "table_year": 2012,
            },
        },
        "riders": {"gpaf": {"charge": 0.008}},
    },
    "certain_payout": {
        "maturity_date": "never",
        "asset_charge": 0.01,
        "rebalances": True,
        "payout": {
            "assumed_return": 0.035,
            "for_life": False,
            "certain_until": {"column": "top_up_date"},
        },
        "riders": {"gpaf": ON_BASE},
    },
}

PRODUCTS = {name: CHARGES | terms for name, terms in DEFERRED.items()} | PAYOUTS

LAYER = {"deductible": {"column": "retention"}, "cap": 25_000}
TREATIES = {
    "quota": {"share": 0.15},
    "deaths": {
        "covers": "death",
        "share": 0.4,
        "premium_rate": 0.002,
        "premium_floor": 70,
        **LAYER,
    },
    "living": {
        "covers": "living",
        "share": 0.5,
        "premium_rate": 0.004,
        "premium_basis": "benefit_base",
        **LAYER,
    },
    "stop_loss": {
        "share": 0.3,
        "aggregate": {
            "deductible": 500,
            "deductible_rate": 0.001,
            "cap": 9000,
            "cap_rate": 0.012,
            "lifetime_cap": 70_000,
            "premium_floor": 4000,
        },
    },
    "inward": {"side": "assumed", "products": ["assumed"], "share": 0.6, **LAYER},
}
