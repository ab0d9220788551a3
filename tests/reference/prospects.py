"""What a guarantee would pay if it were exercised as early as it can be.

AG 43's Current Value and VM-21's Guarantee Actuarial Present Value are this on different bases.
"""

import copy
from dataclasses import dataclass

import numpy as np

from .contract import Step
from .mortality import annuity_due, death_rate


@dataclass
class Prospects:
    contract: object
    length: int  # Of a step, in months
    interest: float
    before_exercise: dict
    annuitant: dict
    account: object = 0.0  # What a ratchet that comes before exercise will find

    def wait(self, t, date):
        """In months, rounded up to whole steps."""
        return -(max(date - t, 0) // -self.length) * self.length

    def discount(self, t, wait):
        survival = 1.0
        for month in range(t, t + wait):
            survival *= 1 - death_rate(self.before_exercise, self.contract, [month])
        return survival * (1 + self.interest) ** (-wait / 12)

    def ratchets_within(self, rider, t, wait):
        months = 12 - self.contract.duration_months(t) % 12
        return rider.ratchets and months <= wait and not rider.frozen(t + months)

    def grown(self, rider, t, wait):
        """The rider after its guaranteed growth alone."""
        rider = copy.copy(rider)
        if self.ratchets_within(rider, t, wait):
            before, rider.ratchet = rider.base, np.maximum(rider.ratchet, self.account)
            if hasattr(rider, "balance"):
                rider.pass_to_balance(rider.base - before)
        for start in range(t, t + wait, self.length):
            step = Step(self.contract, start, start + self.length)
            rider.accrue(step)
            if step.has_anniversary:
                rider.anniversary(step, 0.0)
        return rider

    def gmab(self, rider, t):
        if not t < rider.due <= self.contract.maturity:
            return 0.0
        wait = self.wait(t, rider.due)
        return self.grown(rider, t, wait).base * self.discount(t, wait)

    def income_date(self, rider, t):
        """An anniversary in the step just ended still counts."""
        contract = self.contract
        for date in range(t - self.length + 1, contract.maturity + 1):
            elective = rider.terms.get("exercise") != "maturity"
            anniversary = elective and contract.duration_months(date) % 12 == 0
            if (anniversary or date == contract.maturity) and rider.on_offer(date):
                return date
        return None

    def gmib(self, rider, t):
        date = self.income_date(rider, t)
        if date is None:
            return 0.0
        wait = self.wait(t, date)
        price = rider.price(self.annuitant, date, self.interest)
        return self.grown(rider, t, wait).income(date) * price * self.discount(t, wait)

    def gmwb(self, rider, t):
        begun = self.withdrawals(rider, t, self.annuitant)
        starts = range(t, self.contract.maturity, self.length)
        earliest = rider.terms.get("earliest_age", 0)
        start = next((s for s in starts if self.contract.age(s) >= earliest), None)
        if start is None:
            return np.where(rider.begun, begun, 0)
        later = self.withdrawals(self.grown(rider, t, start - t), start, self.before_exercise)
        return np.where(rider.begun, begun, later * self.discount(t, start - t))

    def withdrawals(self, rider, t, mortality):
        yearly = rider.rate(t) * rider.base
        if rider.for_life:
            return yearly * annuity_due(mortality, self.contract, t, self.interest)
        value, balance = 0.0, rider.balance
        for year in range(100):
            payment = np.minimum(yearly, balance)
            value, balance = value + payment * (1 + self.interest) ** -year, balance - payment
        return value
