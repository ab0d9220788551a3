"""The run file's assumptions for lapses, withdrawals and revenue sharing."""

import tomllib

import numpy as np

from .contract import NEVER, by_year
from .mortality import PACKAGE
from .rate_tables import rate_by_month, rate_in_step

UNIFORM_LIFETIME = tomllib.loads(
    (PACKAGE / "core" / "prescribed_tables" / "uniform_lifetime.toml").read_text()
)


def lapse_rate(contract, step, moneyness):
    rule = contract.assumptions.get("lapse", {})
    persistency = 1.0
    for rate in rate_by_month(rule.get("rate", 0), step, moneyness):
        persistency = persistency * (1 - rate) ** (1 / len(step.months))
    multiplier = 1 - rule.get("slope", 0) * (moneyness - rule.get("threshold", 1))
    multiplier = np.minimum(rule.get("cap", 1), np.maximum(rule.get("floor", 0), multiplier))
    further = 1.0
    for threshold, factor in rule.get("steps", []):
        further = np.where(moneyness >= threshold, factor, further)
    multiplier = multiplier * further
    return 1 - (1 - np.minimum((1 - persistency) * multiplier, 1)) ** step.years


def withdrawal_multiplier(rule, moneyness):
    return 1 + rule.get("slope", 0) * np.maximum(moneyness - rule.get("threshold", 1), 0)


def share_withdrawn(contract, step, moneyness):
    """Of the account, where there is no GMWB."""
    rule = contract.assumptions.get("withdrawals", {})
    rate = rate_in_step(rule.get("rate", 0), step, moneyness)
    return np.minimum(rate * withdrawal_multiplier(rule, moneyness) * step.years, 1)


def utilization(contract, step, t, moneyness, begun, key="utilization"):
    """Of a GMWB's guaranteed amount, or of a dollar-for-dollar limit."""
    rule = contract.assumptions.get("withdrawals", {})
    old_enough = contract.age(t) >= rule.get("start_age", 0)
    waited = contract.duration(t) >= rule.get("start_after_years", 0)
    waited = waited and t >= contract.row.get("starts", 0)  # Of its cohort
    share = rate_in_step(rule.get(key, 1), step, moneyness)
    share = np.minimum(share * withdrawal_multiplier(rule, moneyness), np.maximum(1, share))
    return np.where(begun | (old_enough and waited), share, 0)


def required_distribution(contract, step, account):
    """For a whole year."""
    terms, age = contract.product.get("required_distributions"), contract.age(step.start)
    if terms is None or not contract.tax_qualified or age < contract.rmd_age:
        return 0 * account
    periods = UNIFORM_LIFETIME["distribution_period"]
    return account / by_year(periods, max(age - UNIFORM_LIFETIME["first_age"], 0))


def deposit(contract, step):
    terms = contract.product.get("deposits", {"amount": 0})
    return sum(
        terms["amount"] / 12
        for month in step.months
        if contract.age(month) < terms.get("until_age", NEVER)
        and 12 * terms.get("after_years", 0) <= contract.duration_months(month)
        and contract.duration_months(month) < 12 * terms.get("years", NEVER)
    )


def revenue_sharing_rate(contract, fund, projection_year):
    """A1.1 E)3) and 6): the estimate less its margin, but no more than the limit."""
    terms = contract.assumptions.get("revenue_sharing", {})
    estimate = fund.get("revenue_sharing", 0)
    limit = estimate * by_year([1.0, 0.9, 0.8, 0.7, 0.6, 0.5], projection_year)
    if projection_year >= 5:
        limit = min(limit, 0.0025)
    if terms.get("limits") == "vm21":  # Section 4.A.5.f
        limit = estimate * by_year([1.0, 0.95, 0.9, 0.85, 0.8], projection_year)
    prudent = estimate * (1 - by_year(terms.get("margin", 0), projection_year))
    return fund.get("guaranteed_revenue_sharing", 0) + min(prudent, limit)
