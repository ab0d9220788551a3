"""Fair values and Greeks against outside figures and against central differences.

    python benchmarks/fair_values.py gmwb [--scenarios N] [--json]
    python benchmarks/fair_values.py gan --folder DIR     (inforce_38.csv and risk-neutral/)
    python benchmarks/fair_values.py riders [--scenarios N]

docs/greeks.md has the results, and the sources of the outside figures.
"""

import argparse
import datetime
from pathlib import Path

import pandas as pd
from harness import EXAMPLES, RUN_FILE_NAME, report

import vagpu
from vagpu.hedging.fair_fee import fair_fees
from vagpu.hedging.pricer import Pricer
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

BLACK_SCHOLES = EXAMPLES / "black-scholes" / RUN_FILE_NAME
OWNER = {"product": "put", "sex": "M", "birth_date": "1960-12-31", "issue_date": "2025-12-31"}

# By step and volatility, then by withdrawal rate: basis points, from quadrature.
GMWB_FEES = {
    ("quarterly", 0.2): {0.04: 17.69, 0.05: 28.33, 0.08: 66.99, 0.10: 95.81},
    ("yearly", 0.2): {0.05: 27.65, 0.10: 92.41},
    ("monthly", 0.2): {0.05: 28.49, 0.10: 96.63},
    ("monthly", 0.3): {0.10: 221.27},
}
GAN_VALUES = {
    "70001": -2_299.61,
    "120001": 39_624.0,
    "130001": -1_714.83,
    "20001": 46_157.7,
    "10001": 433_280,
    "80001": 66_428.7,
    "160001": 9_038.84,
}
GAN_INDICES = {
    "US": "LargeCapEquity",
    "SMALL": "SmallCapEquity",
    "INTL": "IntlEquity",
    "FIXED": "FixedIncome",
    "MONEY": "Money",
}


def gmwb(scenarios):
    rider = {"for_life": False, "withdrawal_rate": {"column": "rate"}}
    figures = {}
    for (step, volatility), fees in GMWB_FEES.items():
        ends = [pd.Timestamp("2025-12-31") + pd.DateOffset(months=round(12 / g)) for g in fees]
        terms = {"rate": list(fees), "maturity_date": [str(end.date()) for end in ends]}
        amounts = dict.fromkeys(["av_equity", "gmwb_base", "gmwb_balance"], 1.0)
        inforce = pd.DataFrame({"contract_id": range(len(fees)), **OWNER, **terms, **amounts})
        overrides = {
            "products.put": {"riders": {"gmwb": rider}},
            "assumptions.withdrawals.utilization": 1.0,
            "projection.step": step,
            "scenarios.count": scenarios,
            "scenarios.risk_neutral.volatility.US": volatility,
            "engine.chunk_size": 4,
        }
        run_file = read_run_file(BLACK_SCHOLES, overrides)
        model = load_inputs(run_file, inforce, one_scenario=True).model()
        found = fair_fees(Pricer(model, model.fair_value), by_contract=True)
        for (rate, expected), fee, error in zip(fees.items(), *found, strict=True):
            figures[f"{rate:.0%} {step}, volatility {volatility:.0%}"] = {
                "fee_bp": round(1e4 * fee, 2),
                "standard_error": 1e4 * error,
                "off_by": 1e4 * fee - expected,
            }
    return figures


def gan(folder):
    stored = {"model": "files", "path": folder / "risk-neutral"}
    settings = {"scenarios": stored, "index_names": GAN_INDICES, "measures": []}
    inforce = pd.read_csv(folder / "inforce_38.csv", dtype=str)
    results = vagpu.greeks(
        EXAMPLES / "gan" / RUN_FILE_NAME,
        inforce=inforce[inforce["recordID"].isin(GAN_VALUES)],
        overrides={"fair_value": settings},
    )
    values = results.contracts.set_index("contract_id")["fair_value"]
    return {
        record: {"fair_value": values[record], "off_by": values[record] / expected - 1}
        for record, expected in GAN_VALUES.items()
    } | {"warnings": results.warnings}


ON_BASE = {"base": 100.0, "charge": 0.008, "charge_basis": "benefit_base"}
TERM = {"for_life": False, "withdrawal_rate": 0.08, "balance": 100.0}
RIDERS = {
    "gmdb": {"gmdb": ON_BASE | {"design": "greater_of", "rollup_rate": 0.04}},
    "gmdb, nearly empty": {"gmdb": {"base": 5000.0}},
    "earnings_benefit": {
        "earnings_benefit": {"share": 0.4, "cap": 1.0, "premium": 100.0, "charge": 0.002}
    },
    "gmab": {"gmab": ON_BASE | {"term_years": 10, "renews": True}},
    "gmib": {
        "gmib": ON_BASE
        | {"design": "roll_up", "rollup_rate": 0.05, "waiting_years": 5, "income_rate": 0.075}
        | {"for_life": False, "certain_years": 15}
    },
    "gmwb, for life": {
        "gmwb": ON_BASE | {"design": "ratchet", "withdrawal_rate": 0.06},
        "gmdb": {"base": 100.0},
    },
    "gmwb, for a term": {"gmwb": ON_BASE | TERM | {"design": "ratchet"}},
    "gmwb, level lapses": {"gmwb": ON_BASE | {"withdrawal_rate": 0.06}},
    "gpaf": {"gpaf": {"floor": 8.0, "charge": 0.005}},
}
LIVES = {"table": "2012-iam-basic"}
DYNAMIC = {
    "mortality": LIVES,
    "lapse": {"rate": 0.08, "slope": 0.5, "floor": 0.3, "steps": [[1.1, 0.5], [1.4, 0.2]]},
    "withdrawals": {"utilization": 0.8, "slope": 0.3},
    "election": {"rate": 0.15, "slope": 0.2, "cap": 0.4},
    "annuity_purchase": {"tenor": 2, "mortality": LIVES},
}
# Each Greek's central difference moves its input up and down by this much.
BUMPS = {"delta": 0.02, "rho": 0.001, "vega": 0.005}


def riders(scenarios):
    common = {"asset_charge": 0.015, "maturity_date": datetime.date(2045, 12, 31)}
    payout = {
        "assumed_return": 0.04,
        "payment": {"column": "payment"},
        "valuation_mortality": LIVES,
    }
    products = {name: common | {"riders": table} for name, table in RIDERS.items()}
    products["gpaf"]["payout"] = payout
    products["gmwb, level lapses"]["assumptions"] = {"lapse": {"slope": 0, "steps": []}}
    products["gmab"] |= {"policy_fee": 0.3, "policy_fee_waived_from": 90.0}

    def priced(measures=(), delta=0.0, rho=0.0, vega=0.0):
        inforce = pd.DataFrame({**OWNER, "contract_id": list(RIDERS), "product": list(RIDERS)})
        inforce = inforce.assign(av_equity=100 * (1 + delta), payment=8 * (1 + delta))
        overrides = {
            "products": products,
            "assumptions": DYNAMIC,
            "scenarios.count": scenarios,
            "scenarios.starting_yields": {"10y": 0.03 + rho},
            "scenarios.risk_neutral": {"volatility": {"US": 0.2 + vega}, "rate_volatility": 0.008},
            "fair_value.measures": measures,
            "engine.chunk_size": 1,
        }
        results = vagpu.greeks(BLACK_SCHOLES, inforce=inforce, overrides=overrides)
        return results.contracts.set_index("product")

    by_autodiff, figures = priced(list(BUMPS)), {name: {} for name in RIDERS}
    for greek, bump in BUMPS.items():
        up, down = (priced(**{greek: move})["fair_value"] for move in (bump, -bump))
        for name, difference in ((up - down) / (2 * bump)).items():
            value, error = by_autodiff.loc[name, [greek, f"{greek}_standard_error"]]
            off_by = (value - difference) / abs(difference)
            figures[name][greek] = (
                f"{value:.3f} ± {error:.3f} against {difference:.3f}: {off_by:.2%}"
            )
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["gmwb", "gan", "riders"])
    parser.add_argument("--scenarios", type=int)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--json", action="store_true")
    given = parser.parse_args()
    if given.case == "gan" and given.folder is None:
        parser.error("gan needs --folder")
    cases = {
        "gmwb": lambda: gmwb(given.scenarios or 1_000_000),
        "gan": lambda: gan(given.folder),
        "riders": lambda: riders(given.scenarios or 20_000),
    }
    report(cases[given.case](), given.json)
