"""What every rider has, and the benefit base, as docs/riders.md words them."""

import numpy as np

from .contract import NEVER
from .lives import DEATH_BENEFITS


def ratio(amount, account, if_empty):
    return np.where(account > 0, amount / np.where(account > 0, account, 1), if_empty)


def share_of(withdrawn, account):
    return np.minimum(ratio(withdrawn, account, withdrawn > 0), 1)


def reduced(amount, terms, withdrawn, account):
    if terms.get("withdrawal_adjustment") == "dollar_for_dollar":
        return np.maximum(amount - withdrawn, 0)
    return amount * (1 - share_of(withdrawn, account))


def new_rate(terms, old, figure, extra=0):
    rate = terms.get("spread", 0) + extra + terms.get("multiple", 1) * figure
    if "round_to" in terms:
        rate = np.floor(rate / terms["round_to"] + 0.5) * terms["round_to"]
    most = terms.get("most_change", np.inf)
    return np.clip(np.clip(rate, old - most, old + most), terms.get("floor", 0), terms["cap"])


class Rider:
    """Amounts are by scenario, and are replaced but never changed in place."""

    base = 0.0

    def __init__(self, name, terms, contract):
        self.name, self.terms, self.contract = name, terms, contract
        joint = "older" if name in DEATH_BENEFITS else "younger"
        said = [it.get("lives") for it in contract.product["riders"].values()]
        follows = joint == "older" and "first_death" in said and "last_survivor" not in said
        lives = terms.get("lives", "first_death" if follows else "single")
        self.goes_by = terms.get("age_of", "primary" if lives == "single" else joint)
        self.life = contract.life(self.goes_by)
        self.ends = min(
            12 * terms.get("ends_at_age", NEVER) - self.life.opening_age,
            12 * terms.get("ends_after_years", NEVER) - contract.opening_duration,
        )
        self.charge_rate, self.just_stepped_up = terms.get("charge", 0), False

    def in_effect(self, step):
        return step.start < self.ends

    def charge(self, step, account):
        basis, months = self.terms.get("charge_basis"), self.terms.get("charge_months")
        rate = self.charge_rate * step.years_due(months) * self.in_effect(step)
        if basis == "benefit_base":
            return rate * self.base
        if basis == "greater_of":
            return rate * np.maximum(self.base, account)
        return account * (rate if months else 1 - np.exp(-rate))

    def reset_rates(self, step, market):
        terms = self.terms.get("charge_reset")
        if terms and step.dates(terms.get("months", 12)):
            rate = new_rate(terms, self.charge_rate, market.figure(terms, step))
            allowed = self.just_stepped_up if terms.get("only_on_step_up") else True
            self.charge_rate = np.where(allowed, rate, self.charge_rate)
        self.just_stepped_up = False


class BenefitBase(Rider):
    """A roll-up part and a ratchet part. A design that lacks one leaves it standing still."""

    def __init__(self, name, terms, contract):
        super().__init__(name, terms, contract)
        design, row = terms.get("design"), contract.row
        self.rolls_up = design in ("roll_up", "greater_of")
        self.ratchets = design in ("ratchet", "greater_of")
        self.freezes_by = contract.life(terms.get("freeze_age_of", self.goes_by))
        self.ratchet = terms.get("base", row.get(f"{name}_base"))
        self.rollup = terms.get("rollup_base", self.ratchet)
        self.premium, self.rollup_rate = row.get("premium", 0.0), terms.get("rollup_rate", 0)
        self.opening = row.get(f"{name}_opening_base", self.rollup)
        self.highest = row.get(f"{name}_highest_value", 0.0)
        self.taken_this_year, self.has_withdrawn = row.get("withdrawn_this_year", 0.0), False
        self.put_off = ()  # Each withdrawal's dollars and share, until the anniversary
        if terms.get("adjustment_timing") == "anniversary":
            self.put_off = ((min(self.taken_this_year, self.limit), 0.0),)

    @property
    def base(self):
        return np.maximum(self.rollup, self.ratchet)

    @property
    def guarantee(self):
        return self.base

    @property
    def limit(self):
        return self.terms.get("dollar_for_dollar_limit", 0) * self.opening

    @property
    def limit_left(self):
        return np.maximum(self.limit - self.taken_this_year, 0)

    def raised(self, old, new):
        return np.maximum(old, np.minimum(new, self.terms.get("maximum_base", np.inf)))

    def frozen(self, t):
        return self.freezes_by.age_months(t) > 12 * self.terms.get("freeze_age", NEVER)

    def rolling(self, t):
        in_term = self.contract.duration_months(t) <= 12 * self.terms.get("rollup_years", NEVER)
        return self.rolls_up and in_term and not self.frozen(t)

    def roll_up(self, years):
        basis = self.opening if self.terms.get("rollup_basis") == "opening_base" else self.rollup
        grown = self.rollup + basis * ((1 + self.rollup_rate) ** years - 1)
        if "rollup_cap" in self.terms:
            grown = np.minimum(grown, self.terms["rollup_cap"] * self.premium)
        self.rollup = self.raised(self.rollup, grown)

    def accrue(self, step):
        if self.rolls_up and self.terms.get("rollup_timing") != "anniversary":
            self.roll_up(sum(self.rolling(month + 1) for month in step.months) / 12)

    def withdraw(self, withdrawn, account, required=0):
        terms = self.terms
        dollars = withdrawn * (terms.get("withdrawal_adjustment") == "dollar_for_dollar")
        if "dollar_for_dollar_limit" in terms:
            dollars = np.minimum(withdrawn, np.maximum(self.limit_left, required))
        before = terms.get("excess_basis") == "before_withdrawal"
        share = share_of(withdrawn - dollars, account if before else account - dollars)

        def cut(amount):
            return np.maximum(amount * (1 - share) - dollars * (1 if before else 1 - share), 0)

        def cut_ratchet(amount):
            pro_rata = terms.get("ratchet_adjustment") == "pro_rata"
            return amount * (1 - share_of(withdrawn, account)) if pro_rata else cut(amount)

        if terms.get("adjustment_timing") == "anniversary":
            self.put_off = (*self.put_off, (dollars, share))
        else:
            self.rollup = cut(self.rollup)
        self.ratchet, self.highest = cut_ratchet(self.ratchet), cut_ratchet(self.highest)
        self.premium = cut(self.premium)
        self.note_withdrawal(withdrawn)

    def note_withdrawal(self, amount):
        self.taken_this_year = self.taken_this_year + amount
        self.has_withdrawn = self.has_withdrawn | (amount > 0)

    def deposit(self, amount, step):
        self.rollup = self.raised(self.rollup, self.rollup + amount)
        self.ratchet = self.raised(self.ratchet, self.ratchet + amount)
        self.premium, self.highest = self.premium + amount, self.highest + amount

    def tested(self, account):
        return account * (1 + self.terms.get("step_up_uplift", 0))

    def step_up(self, t, value):
        self.ratchet = self.raised(self.ratchet, value)
        if self.terms.get("steps_up_rollup"):
            self.rollup = self.raised(self.rollup, value)

    def between_anniversaries(self, step, account):
        if not self.ratchets or self.frozen(step.end):
            return
        noted, tested = self.terms.get("highest_value_months"), self.terms.get("step_up_months")
        if noted and step.dates(noted, anniversaries=False):
            self.highest = np.maximum(self.highest, account)
        if tested and step.dates(tested, anniversaries=False):
            self.step_up(step.end, self.tested(account) * self.steps_up_early())

    def steps_up_early(self):
        return True

    def end_if_empty(self, account):
        if self.terms.get("ends_when_empty"):
            for part in ("rollup", "ratchet", "opening", "highest"):
                setattr(self, part, getattr(self, part) * (account > 0))

    def anniversary(self, step, account):
        before = self.base
        self.rollup = np.maximum(self.rollup - sum(dollars for dollars, _ in self.put_off), 0)
        for _, share in self.put_off:
            self.rollup = self.rollup * (1 - share)
        self.add_bonus(step)
        if self.terms.get("rollup_timing") == "anniversary" and self.rolling(step.judged):
            self.roll_up(1)
        if self.ratchets and not self.frozen(step.judged):
            noted = self.highest if "highest_value_months" in self.terms else 0
            self.step_up(step.judged, self.tested(np.maximum(account, noted)))
        self.close_year(step)
        self.just_stepped_up = (self.base > before) & (self.base <= account)
        self.opening = self.rollup if self.rolls_up else self.base
        self.taken_this_year, self.highest, self.put_off = 0.0, 0.0, ()

    def add_bonus(self, step):
        pass

    def close_year(self, step):
        pass

    def reset_rates(self, step, market):
        super().reset_rates(step, market)
        terms = self.terms.get("rollup_reset")
        if terms and step.dates(terms.get("months", 12)):
            extra = np.where(self.has_withdrawn, 0, terms.get("extra_until_withdrawal", 0))
            self.rollup_rate = new_rate(terms, self.rollup_rate, market.figure(terms, step), extra)
