"""AG 43 A3.2 and A3.3 E) by the cash value streams of AG 33, on the judgements of docs/ag43.md."""

import itertools
import math

from . import behaviour
from .account import Account
from .contract import Step
from .market import Market


def stream(contract, interest, mortality, free_amount, takes_it):
    """For each surrender date: its month, the stream's present value, and the surrender charge."""
    product = contract.product | {
        "policy_fee": 0,
        "surrender_charge": contract.product.get("surrender_charge", {})
        | {"free_amount": free_amount},
        "fixed_account": {"net_of_charges": True},
    }
    held = Account(contract.on_terms(product=product), Market({"none": [0]}, {}, {}), 0)
    guaranteed = contract.product.get("fixed_account", {}).get("guaranteed_rate", 0)
    anniversaries = [
        t for t in range(1, contract.maturity) if contract.duration_months(t) % 12 == 0
    ]
    paid, alive = 0.0, 1.0

    def surrender(t):
        charge = held.surrender.on_surrender([t], held.account) * (t < contract.maturity)
        value = paid + alive * (held.account - charge) * (1 + interest) ** (-t / 12)
        return t, value.item(), charge.item()

    yield surrender(0)
    for start, end in itertools.pairwise([0, *anniversaries, contract.maturity]):
        step = Step(contract, start, end)
        free = held.surrender.free_amount([start], held.account) - held.surrender.free_used
        withdrawn = takes_it * free.clip(min=0)
        held.surrender.free_used = 0.0
        paid = paid + alive * withdrawn * (1 + interest) ** (-start / 12)
        held.reduce_riders(step, withdrawn)
        held.take_pro_rata(withdrawn)
        held.funds = {name: x * (1 + interest) ** step.years for name, x in held.funds.items()}
        held.fixed = held.fixed * (1 + guaranteed) ** step.years
        for rider in held.bases:
            rider.accrue(step)
        held.charge(step)
        stay, held.lives = held.lives.after(*held.lives.rates(mortality, step.months))
        deaths = alive * (1 - stay)
        alive, deposit = alive - deaths, behaviour.deposit(contract, step)
        paid = paid + (deaths * held.account - alive * deposit) * (1 + interest) ** (-end / 12)
        held.deposit(deposit, step)
        if step.has_anniversary:
            for rider in held.bases:
                rider.anniversary(step, held.account)
        yield surrender(end)


def basic_reserves(contract, interest, mortality, length):
    """For one contract of weight 1. Durations are in years."""
    free = contract.product.get("surrender_charge", {}).get("free_amount", 0)
    basic = max(
        value
        for takes_it in (False, True)
        for _, value, _ in stream(contract, interest, mortality, free, takes_it)
    )
    dates = list(stream(contract, interest, mortality, 0, False))
    greatest = max(value for _, value, _ in dates)
    month, _, unamortized = next(date for date in dates if date[1] >= greatest * (1 - 1e-12))
    account = sum(value for column, value in contract.row.items() if column.startswith("av_"))
    period = month / 12 + (100 * unamortized / account if account else 0)
    return {
        "basic_reserve": basic,
        "basic_adjusted_reserve": greatest,
        "bar_duration": month / 12,
        "surrender_charge_amortization_period": math.floor(period * 12 / length + 0.5 + 1e-9)
        * (length / 12),
    }
