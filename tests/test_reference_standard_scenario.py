"""AG 43's Standard Scenario against contracts that the reference works year by year."""

from datetime import date

import pandas as pd
import pytest

import vagpu
from tests.reference.cases import make_inforce, make_run
from tests.reference.compare import assert_agrees
from tests.reference.standard_scenario import standard_scenario

SETTINGS = {
    "discount_rate": {"column": "discount_rate"},
    "current_credited_rate": 0.032,
    "fund_classes": {"equity": "equity", "blend": "balanced", "bond": "bond"},
}
BLOCKS = {
    "yearly": ["plain", "death", "renewing", "income", "lifetime"],
    "quarterly": ["life_income", "term"],
}


def make_block(step, products, per_product=14, **settings):
    run = make_run(products, "yearly", date(2025, 12, 31), {"earned_rate": 0.04})
    run |= {"standard": "ag43", "ag43": SETTINGS | {"step": step} | settings}
    run["projection"]["years"] = 2
    inforce = make_inforce(run, per_product)
    inforce["discount_rate"] = [0.035 + 0.005 * (row % 5) for row in range(len(inforce))]
    worked = {row["contract_id"]: standard_scenario(run, row) for row in inforce.to_dict("records")}
    return run, inforce, worked
