"""The withdrawal benefit, as docs/riders.md words it."""

import numpy as np

from .contract import NEVER, by_age
from .lives import income_price
from .rider import BenefitBase, reduced, share_of


class Gmwb(BenefitBase):
    def __init__(self, name, terms, contract):
        super().__init__(name, terms, contract)
        row = contract.row
        self.for_life = terms.get("for_life", True)
        self.balance = np.inf if self.for_life else row["gmwb_balance"]
        self.locked_rate = np.array(row.get("gmwb_locked_rate", np.nan))
        self.locked_share = self.opening_share_when_empty()
        self.kept_apart = (
            terms.get("withdrawals_reduce_base") or terms.get("step_up_rate") == "greater_amount"
        )
        self.amount = row.get("gmwb_annual_amount", np.nan_to_num(self.locked_rate) * self.base)
        self.bonus_base = row.get("gmwb_bonus_base", self.base)
        self.bonus_ends = terms.get("bonus_years", 10)
        if "bonus_restarts_until_age" in terms:
            self.bonus_ends = row.get("gmwb_bonus_ends", self.bonus_ends)
        self.late_deposits = 0.0  # Of this contract year, which earn no bonus in it
        promised = terms.get("deferral_multiple", 0) * self.premium
        self.deferral_floor = row.get("gmwb_deferral_base", promised)

    def opening_share_when_empty(self):
        second_rate = "withdrawal_rate_when_empty" in self.terms
        if second_rate and "gmwb_locked_rate_when_empty" in self.contract.row:
            return self.contract.row["gmwb_locked_rate_when_empty"] / self.locked_rate
        ages = range(int(self.terms.get("earliest_age", 0)), 121)
        enough = (x for x in ages if by_age(self.terms["withdrawal_rate"], x) >= self.locked_rate)
        return self.share_at_age(next(enough, 120))

    def share_at_age(self, age):
        first = self.terms["withdrawal_rate"]
        return by_age(self.terms.get("withdrawal_rate_when_empty", first), age) / by_age(first, age)

    def share_when_empty(self, t):
        return np.where(self.begun, self.locked_share, self.share_at_age(self.life.age(t)))

    @property
    def begun(self):
        return ~np.isnan(self.locked_rate)

    @property
    def guarantee(self):
        if not self.for_life:
            return self.balance
        implied = np.where(self.begun, self.amount / self.locked_rate, 0)
        return np.maximum(self.base, implied) if self.kept_apart else self.base

    def in_effect(self, step):
        return self.balance > 0

    def rate_for_age(self, t):
        age = self.life.age(t)
        old_enough = self.life.age_months(t) >= 12 * self.terms.get("earliest_age", 0)
        return by_age(self.terms["withdrawal_rate"], age) if old_enough else 0

    def rate(self, t):
        return np.where(self.begun, self.locked_rate, self.rate_for_age(t))

    def yearly(self, t):
        return np.where(self.begun & bool(self.kept_apart), self.amount, self.rate(t) * self.base)

    @property
    def pays_late(self):
        return self.terms.get("payment_timing") == "after_anniversary"

    def years_paid(self, step):
        if self.terms.get("payment_timing", "each_step") == "each_step":
            return step.years
        return float(step.has_anniversary and not (self.pays_late and step.matures))

    def time_paid(self, step):
        return step.judged if self.pays_late else step.start

    def whole_year(self, step, started_empty):
        t = self.time_paid(step)
        return self.yearly(t) * np.where(started_empty, self.share_when_empty(t), 1)

    def guaranteed_amount(self, step, started_empty=False):
        return self.whole_year(step, started_empty) * self.years_paid(step)

    def allowance(self, step, started_empty=False):
        """The most that is not an excess withdrawal."""
        most = self.guaranteed_amount(step, started_empty)
        if self.terms.get("limit_period") == "contract_year":
            most = np.maximum(self.whole_year(step, started_empty) - self.taken_this_year, 0)
        return np.minimum(most, self.balance)

    def deposit(self, amount, step):
        before = self.base
        super().deposit(amount, step)
        self.balance, self.bonus_base = self.balance + amount, self.bonus_base + amount
        self.deferral_floor = self.deferral_floor + amount
        self.amount = self.amount + np.nan_to_num(self.locked_rate) * (self.base - before)
        if self.contract.duration(step.start) >= self.terms.get("bonus_deposit_years", NEVER):
            self.late_deposits = self.late_deposits + amount

    def roll_up(self, years):
        before = self.base
        super().roll_up(np.where(self.begun, 0, years))
        self.pass_to_balance(self.base - before)

    def pass_to_balance(self, gain):
        if self.terms.get("balance_steps_up", True):
            self.balance = self.balance + np.where(self.begun, 0, gain)

    def lock(self, where, t):
        self.locked_rate = np.where(where, self.rate_for_age(t), self.locked_rate)
        self.locked_share = np.where(where, self.share_at_age(self.life.age(t)), self.locked_share)

    def pay(self, step, guaranteed_part, excess, account):
        t = self.time_paid(step)
        first = ~self.begun & (guaranteed_part + excess > 0) & (self.rate(t) > 0)
        self.amount = np.where(first, self.yearly(t), self.amount)
        self.lock(first, t)
        from_account = np.minimum(guaranteed_part, account)
        left = account - from_account
        self.highest = np.maximum(self.highest - from_account, 0)
        if self.terms.get("withdrawals_reduce_base"):
            self.rollup = np.maximum(self.rollup - from_account, 0)
            self.ratchet = np.maximum(self.ratchet - from_account, 0)
        self.note_withdrawal(guaranteed_part)
        self.withdraw(excess, left)
        self.amount = self.amount * (1 - share_of(excess, left))
        cut = np.minimum(self.bonus_base, self.base)
        self.bonus_base = np.where(excess > 1e-7, cut, self.bonus_base)  # Less is only rounding
        if not self.for_life:
            balance = np.maximum(self.balance - guaranteed_part, 0)
            balance = reduced(balance, self.terms, excess, left)
            self.balance = np.where(balance > 1e-6, balance, 0)

    def add_to_base(self, amount):
        before = self.base
        self.rollup = self.raised(self.rollup, self.rollup + amount)
        self.ratchet = self.raised(self.ratchet, self.ratchet + amount)
        self.pass_to_balance(self.base - before)

    def add_bonus(self, step):
        basis = {
            "premium": self.contract.row.get("premium", 0),
            "bonus_base": self.bonus_base - self.late_deposits,
            "benefit_base": self.base - self.late_deposits,
        }[self.terms.get("bonus_basis", "benefit_base")]
        earned = self.taken_this_year == 0 if self.terms.get("bonus_in_any_year") else ~self.begun
        earned = earned & (self.contract.duration(step.judged) <= self.bonus_ends)
        self.add_to_base(earned * self.terms.get("bonus_rate", 0) * np.maximum(basis, 0))
        self.late_deposits = 0.0

    def steps_up_early(self):
        return ~self.begun if "highest_value_months" in self.terms else True

    def step_up(self, t, value):
        terms, before = self.terms, self.base
        super().step_up(t, value)
        stepped = self.base > before
        self.pass_to_balance(self.base - before)
        if terms.get("balance_steps_up", True):
            self.balance = np.where(self.balance > 0, np.maximum(self.balance, value), 0)
        if self.life.age(t) <= terms.get("bonus_restarts_until_age", -1):
            above = (
                self.base > self.bonus_base if terms.get("bonus_basis") == "bonus_base" else True
            )
            year_end = self.contract.duration(t - 1) + 1
            anew = year_end + terms.get("bonus_years", 10)
            self.bonus_ends = np.where(stepped & above, anew, self.bonus_ends)
        self.bonus_base = np.where(stepped, np.maximum(self.bonus_base, self.base), self.bonus_base)
        if terms.get("step_up_rate") == "attained":
            self.lock(stepped & (self.rate_for_age(t) > self.locked_rate), t)
        if terms.get("step_up_rate") == "greater_amount":
            offered = self.rate_for_age(t) * self.raised(0, value)
            self.amount = np.maximum(self.amount, offered * self.begun)
        self.raise_amount(stepped)

    def raise_amount(self, where):
        if self.terms.get("withdrawals_reduce_base"):
            by_base = np.where(where & self.begun, self.locked_rate * self.base, 0)
            self.amount = np.maximum(self.amount, by_base)

    def deferral_reached(self, t):
        waited = self.contract.duration(t) >= self.terms.get("deferral_years", 0)
        return waited and self.life.age(t) >= self.terms.get("deferral_age", 0)

    def close_year(self, step):
        t = step.judged
        first = self.contract.duration(t) == 1 or not self.deferral_reached(t - 12)
        if "deferral_multiple" in self.terms and self.deferral_reached(t) and first:
            floor = np.where(self.begun | self.has_withdrawn, 0, self.deferral_floor)
            before = self.base
            self.rollup = self.raised(self.rollup, floor)
            self.ratchet = self.raised(self.ratchet, floor)
            self.pass_to_balance(self.base - before)
        self.raise_amount(True)

    def maturity_value(self, t, market_rate, account):
        if not self.for_life:
            return self.balance
        mortality = self.contract.assumptions["annuity_purchase"]["mortality"]
        cost = self.yearly(t) * income_price(
            mortality, self.contract, self.contract, t, market_rate
        )
        share = self.share_when_empty(t)
        return share * cost + (1 - share) * np.minimum(cost, account)
