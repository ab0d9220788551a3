"""The withdrawal delay cohort method of VM-21 6.C.5."""

import numpy as np

from .contract import add_months
from .lives import income_price, states
from .prospects import Prospects
from .riders import RIDERS
from .vm21_tables import EVER_WITHDRAW, GAPV_MORTALITY


def issue_age(contract):
    return (contract.opening_age - contract.opening_duration) // 12


def gapvs_and_bases(contract, name, limit, count):
    """6.C.5.a, for a new contract of 1, by the years from issue to the first withdrawal."""
    today, age = contract.valuation_date, issue_age(contract)
    row = dict.fromkeys(["premium", f"{name}_base", "gmwb_balance"], 1.0)
    row |= {"sex": contract.row["sex"], "birth_date": add_months(today, -12 * age)}
    if "joint_birth_date" in contract.row:
        born = add_months(today, -12 * issue_age(contract.life("other")))
        row |= {"joint_sex": contract.row["joint_sex"], "joint_birth_date": born}
    new = contract.on_terms(row=row | {"issue_date": today})
    terms = {k: v for k, v in contract.product["riders"][name].items() if k != "rollup_base"}
    rider, prospects = RIDERS[name](name, terms, new), Prospects(new, 12, 0.03, {}, {}, held=1.0)
    gapvs, bases, alive = [], [], states(GAPV_MORTALITY, new, new, 0).sum(axis=0)
    for year in range(count):
        if name == "gmwb":
            value = prospects.withdrawals(rider, 12 * year, GAPV_MORTALITY)
        else:
            value = rider.base * limit * income_price(GAPV_MORTALITY, new, new, 12 * year, 0.03)
        gapvs.append(float(alive[year] * value) / 1.03**year)
        bases.append(float(rider.base))
        rider = prospects.grown(rider, 12 * year, 12)
    return np.array(gapvs), np.array([*bases, float(rider.base)])


def bring_forward(weights, year, share):
    """6.C.5.g and h, or i and j: the addition is a share of all the later weights."""
    if 0 <= year < len(weights):
        weights[year] += share * weights[year + 1 :].sum()
        weights[year + 1 :] *= 1 - share


def weights_at_issue(contract, name, limit, qualified):
    """By the years from issue to the first withdrawal. The rest never withdraw."""
    age = issue_age(contract)
    count = min((contract.duration_months(contract.maturity) - 1) // 12 + 1, 120 - age)
    gapvs, bases = gapvs_and_bases(contract, name, limit, count)
    covered = issue_age(RIDERS[name](name, contract.product["riders"][name], contract).life)
    weights = gapvs**2 * np.where(covered + np.arange(count) < 60, 0.5, 1)
    weights *= EVER_WITHDRAW[name, qualified] / weights.sum()
    if bases[-1] > 1:
        bring_forward(weights, max(np.argmax(bases == bases[-1]), np.argmax(gapvs > 0)), 0.35)
    if qualified:
        bring_forward(weights, int(np.ceil(contract.rmd_age)) - age, 0.5)
    return weights


def cohorts(contract, weights, horizon):
    """6.C.5.m and o: each cohort's first month, and its weight on the valuation date."""
    starts = 12 * np.arange(len(weights)) - contract.opening_duration
    kept, late = starts > -12, starts >= horizon
    never = 1 - weights.sum() + weights[late].sum()
    shares = np.append(weights[kept & ~late], never)
    return np.append(starts[kept & ~late], np.inf), shares / shares.sum()
