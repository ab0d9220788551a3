"""Whether thinning the withdrawal delay cohorts understates VM-21's prescribed projection.

Only contracts that are split into cohorts are valued, so that no other business hides or dilutes
the error. The figure is CTE 70 above the cash surrender value, unfloored, over the whole run-off.
"""

import argparse
from dataclasses import replace

import numpy as np
from blocks import demo_block
from harness import DEMO, report

from vagpu.reserves.model import Basis, Model
from vagpu.reserves.statutory.projection import deficiencies_of, group_terms
from vagpu.reserves.vm21.prescribed.basis import PrescribedBasis
from vagpu.reserves.vm21.prescribed.settings import PrescribedSettings
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

HYBRID = {"pension": {"dollar_for_dollar_limit": 0.06}}


def deferring_model(contracts: int, scenarios: int) -> Model:
    """The demo's GMWBs without a locked rate, and its GMIBs made hybrid; half are tax-qualified."""
    inforce = demo_block(4 * contracts)
    has_cohorts = inforce["product"].isin(["lifetime", "term_income", "pension"])
    inforce = inforce[has_cohorts & inforce["gmwb_locked_rate"].isna()].head(contracts)
    inforce = inforce.assign(tax_qualified=np.resize(["yes", "no"], len(inforce)))
    inforce["withdrew_last_year"] = "no"
    overrides = {
        "projection.step": "yearly",
        "scenarios.count": scenarios,
        "products.pension.riders.gmib.withdrawal_adjustment": "dollar_for_dollar",
    }
    return load_inputs(read_run_file(DEMO, overrides), inforce).model()


def tail_mean(model: Model, **settings: object) -> tuple[float, float]:
    """CTE 70 of the greatest present values after time 0, and the copies of each contract."""
    given = PrescribedSettings(ten_year_yield=0.042, products=HYBRID, **settings)
    block = PrescribedBasis(model, "vm21-2026", given).block()
    (ledger,) = replace(model, block=block).ledgers()
    accumulated, discount = deficiencies_of(group_terms(model, 0, Basis()), ledger)
    greatest = np.sort((accumulated * discount)[1:].max(axis=0))
    return float(greatest[round(0.7 * len(greatest)) :].mean()), len(block) / len(model.block)


def measure(contracts: int, scenarios: int, seeds: int) -> dict[str, object]:
    model = deferring_model(contracts, scenarios)
    whole, copies = tail_mean(model, cohorts="all")
    figures: dict[str, object] = {
        "contracts": len(model.block),
        "cash_surrender_value": float(model.opening.cash_surrender_value.sum()),
        "all cohorts": {"copies_a_contract": copies, "cte_above_cash_value": whole},
    }
    for cohorts in (1, 2, 3, 5):
        runs = [tail_mean(model, cohorts=cohorts, seed=seed) for seed in range(1, seeds + 1)]
        errors = 100 * (np.array([amount for amount, _ in runs]) / whole - 1)
        figures[f"cohorts = {cohorts}"] = {
            "copies_a_contract": runs[0][1],
            "mean_error_percent": float(errors.mean()),
            "standard_error_of_mean_percent": float(errors.std(ddof=1) / np.sqrt(seeds)),
            "lowest_error_percent": float(errors.min()),
            "highest_error_percent": float(errors.max()),
        }
    for step in (2, 5):
        amount, copies = tail_mean(model, cohorts="all", cohort_age_step=step)
        figures[f"cohort_age_step = {step}"] = {
            "copies_a_contract": copies,
            "error_percent": 100 * (amount / whole - 1),
        }
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contracts", type=int, default=2000)
    parser.add_argument("--scenarios", type=int, default=250)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    report(measure(arguments.contracts, arguments.scenarios, arguments.seeds), arguments.json)
