"""Every rider and provision against the slow reference, to 1e-9 in float64.

Each product costs two compilations, so each is valued at one step length, and its contracts vary.
"""

from datetime import date
from functools import cache

import numpy as np
import pytest

from tests.cases import if_thorough
from tests.reference.cases import make_inforce, make_run
from tests.reference.compare import Comparison

TREASURY, LEVEL = {"tenor": 2, "spread": 0.004}, {"earned_rate": 0.035}

# A run, its contracts for each product, and lines that must not be all zero.
BLOCKS = {
    "monthly": (
        make_run(["death", "lifetime"], "monthly", date(2025, 8, 17), TREASURY, tax_rate=0.21),
        7,
        ["death_claims", "withdrawal_claims", "deposits", "market_value_adjustments"],
    ),
    "quarterly in groups": (
        make_run(
            ["renewing", "life_income", "lifetime_yearly"],
            "quarterly",
            date(2026, 2, 28),
            TREASURY,
            tax_rate=0.35,
            group_by="region",
        ),
        12,
        ["top_up_claims", "annuity_claims", "maturity_claims", "payout_reserve"],
    ),
    "yearly": (
        make_run(
            ["certain_income", "maturity_income", "term"], "yearly", date(2025, 12, 31), LEVEL
        ),
        14,
        ["top_up_claims", "annuity_claims", "maturity_claims", "withdrawal_claims"],
    ),
}


@cache
def block(name):
    run, per_product, lines = BLOCKS[name]
    comparison = Comparison(run, make_inforce(run, per_product))
    assert [line for line in lines if comparison.total(line) == 0] == []
    return comparison


@pytest.mark.parametrize("name", BLOCKS)
def test_scenario_values_and_cte(name):
    block(name).check_value()
    # A scenario's value shows the projection only up to its greatest deficiency.
    assert np.median(block(name).results.tables["scenarios"]["year"]) >= 12


@pytest.mark.parametrize("name", ["monthly", if_thorough("quarterly in groups"), "yearly"])
def test_every_line_of_the_block_in_its_worst_scenario(name):
    block(name).check_explanation(block(name).worst_scenario())


def test_every_line_of_one_contract():
    block("yearly").check_explanation(2, contract="term-3")
