"""The guarantees of AG 43 III A), as docs/riders.md words them. Amounts are by scenario."""

import numpy as np

from .contract import by_age
from .gmwb import Gmwb
from .lives import income_price
from .rate_tables import rate_in
from .rider import BenefitBase, Rider, ratio, reduced


class EarningsBenefit(Rider):
    def __init__(self, name, terms, contract):
        super().__init__(name, terms, contract)
        self.premium = contract.row["premium"]

    def benefit(self, account):
        benefit = self.terms["share"] * np.maximum(account - self.premium, 0)
        if "cap" in self.terms:
            return np.minimum(benefit, self.terms["cap"] * self.premium)
        return benefit

    def withdraw(self, withdrawn, account, required=0):
        self.premium = reduced(self.premium, self.terms, withdrawn, account)

    def deposit(self, amount, step):
        self.premium = self.premium + amount


class PaymentFloor(Rider):
    def __init__(self, name, terms, contract):
        super().__init__(name, terms, contract)
        self.base = terms.get("floor", contract.row.get("gpaf_floor"))


class Gmab(BenefitBase):
    def __init__(self, name, terms, contract):
        super().__init__(name, terms, contract)
        if "date" in terms:
            self.due = contract.time_of(terms["date"])
        elif "term_years" in terms:
            self.due = 12 * terms["term_years"] - contract.duration_months(0)
        else:
            self.due = contract.maturity
        self.term = 12 * terms.get("term_years", 0) or contract.duration_months(self.due)
        while terms.get("renews") and self.due <= 0:
            self.due += self.term

    def in_effect(self, step):
        return super().in_effect(step) and (self.terms.get("renews") or step.start < self.due)

    def top_up(self, step, account):
        due = step.start < self.due <= min(step.end, self.contract.maturity)
        if not (due and self.in_effect(step)):
            return 0 * account
        shortfall = np.maximum(self.base - account, 0)
        if self.terms.get("renews"):
            self.rollup = self.ratchet = self.premium = self.opening = account + shortfall
            self.due += self.term
        return shortfall


def election_rate(rule, contract, t, first, last, measure, cost, account):
    age = contract.age(t)
    moneyness = ratio(measure if rule.get("basis") == "benefit_base" else cost, account, 1e30)
    cap = by_age(rule.get("cap", 1), age)
    cap = max(cap, first * rule.get("first_chance_cap", 0), last * rule.get("last_chance_cap", 0))
    excess = np.maximum(moneyness - rule.get("threshold", 1), 0)
    rate = np.minimum(
        rate_in(rule["rate"], contract, t - 1, age, moneyness) + rule.get("slope", 0) * excess, cap
    )
    # A base that has just ratcheted equals the account, whatever the rounding.
    return np.where((moneyness >= 1 - 1e-12) & (cost > account), rate, 0)


class Gmib(BenefitBase):
    def in_effect(self, step):
        young_enough = self.life.age(step.start) <= self.terms.get("latest_age", 120)
        return super().in_effect(step) and young_enough

    def on_offer(self, t):
        waited = self.contract.duration(t) >= self.terms.get("waiting_years", 0)
        earliest, latest = self.terms.get("earliest_age", 0), self.terms.get("latest_age", 120)
        return waited and earliest <= self.life.age(t) <= latest and t <= self.ends

    def price(self, mortality, t, interest, leader=None):
        basis = mortality if self.terms.get("for_life", True) else None
        certain = self.terms.get("certain_years", 0)
        return income_price(basis, self.contract, leader or self.life, t, interest, certain)

    def income(self, t):
        if "income_rate" in self.terms:
            return self.base * by_age(self.terms["income_rate"], self.life.age(t))
        mortality = self.terms.get("guaranteed_mortality")
        return self.base / self.price(mortality, t, self.terms["guaranteed_interest"])

    def income_cost(self, t, market_rate):
        market = self.contract.assumptions["annuity_purchase"].get("mortality")
        return self.income(t) * self.price(market, t, market_rate, self.contract)

    def election_rate(self, t, cost, account):
        rule = self.contract.assumptions["election"]
        first, last = not self.on_offer(t - 12), not self.on_offer(t + 12)
        return election_rate(rule, self.contract, t, first, last, self.base, cost, account)

    def maturity_value(self, t, market_rate, account):
        return self.income_cost(t, market_rate) if self.on_offer(t) else 0


RIDERS = {
    "gmdb": BenefitBase,
    "earnings_benefit": EarningsBenefit,
    "gmab": Gmab,
    "gmib": Gmib,
    "gmwb": Gmwb,
    "gpaf": PaymentFloor,
}
