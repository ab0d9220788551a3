"""The guarantees of AG 43 III A), as docs/products.md words them. Amounts are by scenario."""

import numpy as np

from .contract import NEVER, by_age
from .mortality import annuity_due


def ratio(amount, account, if_empty):
    return np.where(account > 0, amount / np.where(account > 0, account, 1), if_empty)


def reduced(amount, terms, withdrawn, account):
    if terms.get("withdrawal_adjustment") == "dollar_for_dollar":
        return np.maximum(amount - withdrawn, 0)
    return amount * (1 - np.minimum(ratio(withdrawn, account, withdrawn > 0), 1))


class EarningsBenefit:
    base = 0.0

    def __init__(self, name, terms, contract):
        self.terms = terms
        self.premium = contract.row["premium"]

    def in_effect(self, step):
        return True

    def benefit(self, account):
        benefit = self.terms["share"] * np.maximum(account - self.premium, 0)
        if "cap" in self.terms:
            return np.minimum(benefit, self.terms["cap"] * self.premium)
        return benefit

    def withdraw(self, withdrawn, account):
        self.premium = reduced(self.premium, self.terms, withdrawn, account)

    def deposit(self, amount):
        self.premium = self.premium + amount


class PaymentFloor:
    def __init__(self, name, terms, contract):
        self.terms = terms
        self.base = terms.get("floor", contract.row.get("gpaf_floor"))

    def in_effect(self, step):
        return True


class BenefitBase:
    """A roll-up part and a ratchet part. A design that lacks one leaves it standing still."""

    def __init__(self, name, terms, contract):
        self.terms, self.contract = terms, contract
        design = terms.get("design")
        self.rolls_up = design in ("roll_up", "greater_of")
        self.ratchets = design in ("ratchet", "greater_of")
        self.ratchet = terms.get("base", contract.row.get(f"{name}_base"))
        self.rollup = terms.get("rollup_base", self.ratchet)
        self.premium = contract.row.get("premium", 0.0)

    @property
    def base(self):
        return np.maximum(self.rollup, self.ratchet)

    @property
    def guarantee(self):
        return self.base

    def in_effect(self, step):
        return True

    def frozen(self, t):
        return self.contract.age_months(t) > 12 * self.terms.get("freeze_age", NEVER)

    def rolling(self, t):
        in_term = self.contract.duration_months(t) <= 12 * self.terms.get("rollup_years", NEVER)
        return self.rolls_up and in_term and not self.frozen(t)

    def roll_up(self, years):
        grown = self.rollup * (1 + self.terms["rollup_rate"]) ** years
        if "rollup_cap" in self.terms:
            grown = np.minimum(grown, self.terms["rollup_cap"] * self.premium)
        self.rollup = np.maximum(self.rollup, grown)

    def accrue(self, step):
        if self.rolls_up and self.terms.get("rollup_timing") != "anniversary":
            self.roll_up(sum(self.rolling(month + 1) for month in step.months) / 12)

    def withdraw(self, withdrawn, account):
        self.rollup = reduced(self.rollup, self.terms, withdrawn, account)
        self.ratchet = reduced(self.ratchet, self.terms, withdrawn, account)
        self.premium = reduced(self.premium, self.terms, withdrawn, account)

    def deposit(self, amount):
        self.rollup, self.ratchet = self.rollup + amount, self.ratchet + amount
        self.premium = self.premium + amount

    def anniversary(self, step, account):
        if self.terms.get("rollup_timing") == "anniversary" and self.rolling(step.judged):
            self.roll_up(1)
        if self.ratchets and not self.frozen(step.judged):
            self.ratchet = np.maximum(self.ratchet, account)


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
        return self.terms.get("renews") or step.start < self.due

    def top_up(self, step, account):
        if not step.start < self.due <= min(step.end, self.contract.maturity):
            return 0 * account
        shortfall = np.maximum(self.base - account, 0)
        if self.terms.get("renews"):
            self.rollup = self.ratchet = self.premium = account + shortfall
            self.due += self.term
        return shortfall


class Gmib(BenefitBase):
    def in_effect(self, step):
        return self.contract.age(step.start) <= self.terms.get("latest_age", 120)

    def on_offer(self, t):
        waited = self.contract.duration(t) >= self.terms.get("waiting_years", 0)
        age = self.contract.age(t)
        return waited and self.terms.get("earliest_age", 0) <= age <= self.terms.get(
            "latest_age", 120
        )

    def price(self, mortality, t, interest):
        basis = mortality if self.terms.get("for_life", True) else None
        return annuity_due(basis, self.contract, t, interest, self.terms.get("certain_years", 0))

    def income(self, t):
        if "income_rate" in self.terms:
            return self.base * by_age(self.terms["income_rate"], self.contract.age(t))
        mortality = self.terms.get("guaranteed_mortality")
        return self.base / self.price(mortality, t, self.terms["guaranteed_interest"])

    def income_cost(self, t, market_rate):
        market = self.contract.assumptions["annuity_purchase"].get("mortality")
        return self.income(t) * self.price(market, t, market_rate)

    def election_rate(self, t, cost, account):
        rule = self.contract.assumptions["election"]
        measure = self.base if rule.get("basis") == "benefit_base" else cost
        moneyness = ratio(measure, account, 1e30)
        cap = by_age(rule.get("cap", 1), self.contract.age(t))
        if not self.on_offer(t - 12):
            cap = max(cap, rule.get("first_chance_cap", 0))
        if not self.on_offer(t + 12):
            cap = max(cap, rule.get("last_chance_cap", 0))
        excess = np.maximum(moneyness - rule.get("threshold", 1), 0)
        rate = np.minimum(rule["rate"] + rule.get("slope", 0) * excess, cap)
        # A base that has just ratcheted equals the account, whatever the rounding.
        return np.where((moneyness >= 1 - 1e-12) & (cost > account), rate, 0)

    def maturity_value(self, t, market_rate):
        return self.income_cost(t, market_rate) if self.on_offer(t) else 0


class Gmwb(BenefitBase):
    def __init__(self, name, terms, contract):
        super().__init__(name, terms, contract)
        self.for_life = terms.get("for_life", True)
        self.balance = np.inf if self.for_life else contract.row["gmwb_balance"]
        self.locked_rate = np.array(contract.row.get("gmwb_locked_rate", np.nan))

    @property
    def begun(self):
        return ~np.isnan(self.locked_rate)

    @property
    def guarantee(self):
        return self.base if self.for_life else self.balance

    def in_effect(self, step):
        return self.balance > 0

    def rate(self, t):
        age = self.contract.age(t)
        by_band = by_age(self.terms["withdrawal_rate"], age)
        old_enough = age >= self.terms.get("earliest_age", 0)
        return np.where(self.begun, self.locked_rate, by_band if old_enough else 0)

    def years_paid(self, step):
        yearly = self.terms.get("payment_timing") == "anniversary"
        return float(step.has_anniversary) if yearly else step.years

    def guaranteed_amount(self, step):
        return self.rate(step.start) * self.base * self.years_paid(step)

    def deposit(self, amount):
        super().deposit(amount)
        self.balance = self.balance + amount

    def roll_up(self, years):
        before = self.base
        super().roll_up(np.where(self.begun, 0, years))
        self.pass_to_balance(self.base - before)

    def pass_to_balance(self, gain):
        if self.terms.get("balance_steps_up", True):
            self.balance = self.balance + np.where(self.begun, 0, gain)

    def pay(self, step, guaranteed_part, excess, account):
        first = ~self.begun & (guaranteed_part + excess > 0) & (self.rate(step.start) > 0)
        self.locked_rate = np.where(first, self.rate(step.start), self.locked_rate)
        left = np.maximum(account - guaranteed_part, 0)
        self.withdraw(excess, left)
        if not self.for_life:
            balance = np.maximum(self.balance - guaranteed_part, 0)
            balance = reduced(balance, self.terms, excess, left)
            self.balance = np.where(balance > 1e-6, balance, 0)  # Less is only rounding

    def anniversary(self, step, account):
        if self.contract.duration(step.judged) <= self.terms.get("bonus_years", 10):
            simple = self.terms.get("bonus_basis") == "premium"
            basis = self.contract.row["premium"] if simple else self.base
            bonus = np.where(self.begun, 0, self.terms.get("bonus_rate", 0) * basis)
            self.rollup, self.ratchet = self.rollup + bonus, self.ratchet + bonus
            self.pass_to_balance(bonus)
        if self.terms.get("rollup_timing") == "anniversary" and self.rolling(step.judged):
            self.roll_up(1)
        if self.ratchets and not self.frozen(step.judged):
            step_up = np.maximum(account - self.base, 0)
            self.ratchet = np.maximum(self.ratchet, account)
            self.pass_to_balance(step_up)
            if self.terms.get("balance_steps_up", True):
                lifted = self.balance > 0
                self.balance = np.where(lifted, np.maximum(self.balance, account), self.balance)

    def maturity_value(self, t, market_rate):
        if not self.for_life:
            return self.balance
        mortality = self.contract.assumptions["annuity_purchase"]["mortality"]
        return self.rate(t) * self.base * annuity_due(mortality, self.contract, t, market_rate)


RIDERS = {
    "gmdb": BenefitBase,
    "earnings_benefit": EarningsBenefit,
    "gmab": Gmab,
    "gmib": Gmib,
    "gmwb": Gmwb,
    "gpaf": PaymentFloor,
}
