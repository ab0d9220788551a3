"""Owners who start to withdraw in different years, as docs/rate-tables.md words it."""

from collections import defaultdict

import numpy as np

from .contract import NEVER, Contract, Step
from .rate_tables import rate_in_step
from .reserve import Projected, project

COHORT_YEARS = [0, 2, 5, 9, 15, 24, 40]


def cohorts(contract):
    """Each cohort's first month and its share."""
    rule = contract.assumptions["withdrawals"]
    first = max(
        12 * rule.get("start_age", 0) - contract.opening_age,
        12 * rule.get("start_after_years", 0) - contract.opening_duration,
        0,
    )
    opened = first - contract.duration_months(first) % 12
    listed = rule.get("cohort_years", COHORT_YEARS)
    starts = [max(opened + 12 * year, first) for year in listed]
    shares, waiting = np.zeros(len(listed)), 1.0
    for year in range(listed[-1] + 1):
        start, end = max(opened + 12 * year, first), opened + 12 * (year + 1)
        rate = rate_in_step(rule["start_rate"], Step(contract, start, end))
        starting = waiting * (1 - (1 - rate) ** ((end - start) / 12))
        shares += starting * np.array([np.interp(year, listed, it) for it in np.eye(len(listed))])
        waiting -= starting
    return zip([*starts, NEVER], [*shares, waiting], strict=True)


def project_cohorts(run, record, market):
    """A contract as the sum of its cohorts, each of which is projected as a contract."""
    contract = Contract.read(run, record)
    deferred = "start_rate" in contract.assumptions.get("withdrawals", {})
    begun = "gmwb" in contract.product.get("riders", {}) and "gmwb_locked_rate" in contract.row
    if begun or not deferred:
        return project(run, record, market)
    parts = [
        project(run, record | {"starts": start, "weight": record["weight"] * share}, market)
        for start, share in cohorts(contract)
    ]
    steps = [
        defaultdict(
            step[0].default_factory,
            {line: sum(flows[line] for flows in step) for line in list(step[0])},
        )
        for step in zip(*(part.steps for part in parts), strict=True)
    ]
    assets = sum(part.starting_assets for part in parts)
    return Projected(assets, steps, sum(part.present_values for part in parts), contract)
