"""Runs on the earlier bases, and their arithmetic in plain Python."""

import csv
from importlib import resources

from tests.cases import bare_run

RATE = 0.05
DEATH = {"table": "1994-mgdb-alb"}
NO_DEATHS = {**DEATH, "multiplier": 0.0}
# What a run file with a GMIB or a GMWB must have.
BEHAVIOUR = {"annuity_purchase": {"tenor": 7}, "election": {"rate": 0.0}, "withdrawals": {}}


def male_rates(table):
    """By age."""
    text = (resources.files("vagpu.assumptions") / "tables" / f"{table}.csv").read_text()
    rows = csv.DictReader(line for line in text.splitlines() if not line.startswith("#"))
    return {int(row["age"]): float(row["male"]) for row in rows}


def formula_run(standard, product, **changes):
    """Ten years to maturity, in yearly steps."""
    product = {"maturity_age": 75, **product}
    ag34 = {"valuation_rate": RATE, **changes.pop("ag34", {})}
    return bare_run(product, standard=standard, ag34=ag34, **changes)
