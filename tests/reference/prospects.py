"""What a guarantee would pay if it were exercised as early as it can be.

AG 43's Current Value and VM-21's Guarantee Actuarial Present Value are this on different bases.
"""

import copy
from dataclasses import dataclass

import numpy as np

from .contract import Step
from .lives import lasting, states


@dataclass
class Prospects:
    contract: object
    length: int  # Of a step, in months
    interest: float
    before_exercise: dict
    annuitant: dict
    account: object = 0.0  # What a ratchet that comes before exercise will find
    held: object = 0.0  # The account, which pays a GMWB's first rate while it lasts

    def wait(self, t, date):
        """In months, rounded up to whole steps."""
        return -(max(date - t, 0) // -self.length) * self.length

    def discount(self, t, wait):
        now, then = (lasting(self.before_exercise, self.contract, time) for time in (t, t + wait))
        return then / now * (1 + self.interest) ** (-wait / 12)

    def ratchets_within(self, rider, t, wait):
        apart = rider.terms.get("step_up_months", 12)
        months = apart - self.contract.duration_months(t) % apart
        return rider.ratchets and months <= wait and not rider.frozen(t + months)

    def grown(self, rider, t, wait):
        """The rider after its guaranteed growth alone."""
        rider = copy.copy(rider)
        rider.opening = rider.rollup  # The coming anniversary's roll-up is on today's base
        if self.ratchets_within(rider, t, wait):
            before, rider.ratchet = rider.base, rider.raised(rider.ratchet, self.account)
            if hasattr(rider, "balance"):
                rider.pass_to_balance(rider.base - before)
        for start in range(t, t + wait, self.length):
            step = Step(self.contract, start, start + self.length)
            rider.accrue(step)
            if step.has_anniversary:
                rider.anniversary(step, 0.0)
        return rider

    def gmab(self, rider, t):
        if not t < rider.due <= min(self.contract.maturity, rider.ends):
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
        start = next((s for s in starts if rider.rate_for_age(s)), None)
        if start is None:
            return np.where(rider.begun, begun, 0)
        later = self.withdrawals(self.grown(rider, t, start - t), start, self.before_exercise)
        return np.where(rider.begun, begun, later * self.discount(t, start - t))

    def withdrawals(self, rider, t, mortality):
        """Year by year, with an account that earns nothing (VM-21 6.C.3.e)."""
        alive = states(mortality, self.contract, rider.life, t).sum(axis=0)
        if rider.terms.get("balance_paid_on_death"):
            alive = np.ones(len(alive))
        yearly, share = rider.yearly(t), rider.share_when_empty(t)
        if rider.for_life and "withdrawal_rate_when_empty" not in rider.terms:
            return yearly * (alive @ (1 + self.interest) ** -np.arange(len(alive)))
        value, balance, account = 0.0, rider.balance, self.held
        for year, paid in enumerate(alive[alive > 0]):
            from_account = np.minimum(yearly, account)
            payment = np.minimum(from_account + share * (yearly - from_account), balance)
            value = value + payment * paid * (1 + self.interest) ** -year
            balance, account = balance - payment, account - from_account
            if not np.any(balance):
                break
        return value
