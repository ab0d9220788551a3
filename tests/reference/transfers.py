"""The transfers that a contract requires, as docs/products.md words them."""

import numpy as np

from .contract import by_year
from .rider import ratio


def dollar_cost_averaging(held, terms, step, own, others):
    date = terms.get("end_date", held.contract.row.get("dca_end_date"))
    left = held.contract.time_of(date) - step.start if date else 0
    return -own * min(len(step.months) / left, 1) if left > 0 else 0 * own


def formula(held, terms, step, own, others):
    rider = held.riders[terms.get("rider", "gmwb")]
    factor = step.average(lambda year: by_year(terms["annuity_factor"], year))
    liability = terms.get("income_rate", 0.05) * rider.guarantee * rider.in_effect(step) * factor
    target, uncovered = terms.get("target", 0.8), liability - own
    outside = (uncovered > terms.get("upper", 0.83) * others) | (
        uncovered < terms.get("lower", 0.78) * others
    )
    room = np.clip(terms.get("most", 0.9) * held.account - own, 0, others)
    return outside * np.clip((uncovered - target * others) / (1 - target), -own, room)


def transfer(held, step):
    """Move one contract's money, and give what went into the named funds."""
    total = 0.0
    for rule in (dollar_cost_averaging, formula):
        if terms := held.product.get("transfers", {}).get(rule.__name__):
            fund, others = terms["fund"], sum(held.funds[name] for name in held.chosen)
            amount = rule(held, terms, step, held.funds.get(fund, held.fixed), others)
            for name, if_empty in held.spread(held.chosen).items():
                share = ratio(held.funds[name], others, if_empty)
                held.funds[name] = held.funds[name] - amount * share
            if fund == "fixed":
                held.fixed = held.fixed + amount
                held.pay_out(held.in_force, 0, amount)
            else:
                held.funds[fund] = held.funds[fund] + amount
            total = total + amount
    return total
