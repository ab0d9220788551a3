"""Who is alive on the contracts in force: both lives, the primary alone, or the other alone."""

from dataclasses import dataclass, replace

import numpy as np

from .mortality import cohort_rates, death_rate, survivors, table_age

DEATH_BENEFITS = ("gmdb", "earnings_benefit")


@dataclass(frozen=True)
class Lives:
    """The three states' shares add up to 1. Lapses and elections take from each alike."""

    contract: object
    both: float
    primary: float
    other: float

    @classmethod
    def opening(cls, contract):
        two = float("joint_birth_date" in contract.row)
        return cls(contract, two, 1 - two, 0.0)

    def said(self, lives):
        product = self.contract.product
        benefits = [*product.get("riders", {}).values(), product.get("payout", {})]
        return any(terms.get("lives") == lives for terms in benefits)

    def kept(self):
        """The shares of contracts that outlive the primary's death, and the other's."""
        if self.said("last_survivor"):
            return 1.0, 1.0
        spouses = self.contract.assumptions.get("continuation", 0)
        return spouses, spouses if self.said("first_death") else 1.0

    def paid_at(self, terms):
        lasting = "last_survivor" if self.said("last_survivor") else None
        ending = "first_death" if self.said("first_death") else "single"
        return terms.get("lives", lasting or ending)

    def unpaid(self, terms):
        """The share of contracts on which a death benefit is still to be paid."""
        if "joint_birth_date" not in self.contract.row:
            return 1.0
        shares = {"first_death": self.both, "single": self.both + self.primary}
        return shares.get(self.paid_at(terms), 1.0)

    def dying(self, terms, first, second):
        """The share that claims a death benefit, given each life's rate of death."""
        if "joint_birth_date" not in self.contract.row:
            return first
        return {
            "first_death": self.both * (first + second - first * second),
            "single": (self.both + self.primary) * first,
            "last_survivor": (self.both * second + self.primary) * first + self.other * second,
        }[self.paid_at(terms)]

    def rates(self, basis, months):
        return [death_rate(basis, self.contract.life(it), months) for it in ("primary", "other")]

    def after(self, first, second):
        """The share of contracts that stay in force, and who is alive on them."""
        other_goes_on, primary_goes_on = self.kept()
        both = self.both * (1 - first) * (1 - second)
        primary = (self.primary + self.both * second * primary_goes_on) * (1 - first)
        other = (self.other + self.both * first * other_goes_on) * (1 - second)
        total = both + primary + other
        if not total:
            return 0.0, self
        return total, replace(self, both=both / total, primary=primary / total, other=other / total)

    def yearly_rates(self, basis, leader, t):
        """Each life's rates from `t` on, at whole ages that advance with the leader's."""
        years = table_age(basis, leader, t) - table_age(basis, leader, 0)
        rates = np.ones((2, 121))
        for row, name in zip(rates, ("primary", "other"), strict=True):
            own = cohort_rates(basis, self.contract.life(name), 0)[years:-1]
            row[: len(own)] = own
        return rates

    def at(self, basis, leader, t):
        """An annuity's own table says who is alive at `t`, in whole years from the valuation date."""
        lives, years = (
            self.opening(self.contract),
            table_age(basis, leader, t) - table_age(basis, leader, 0),
        )
        for rates in self.yearly_rates(basis, leader, 0).T[:years]:
            lives = lives.after(*rates)[1]
        return lives

    def alive(self, basis, leader, t, lives):
        """At the start of each year from `t`: the share on which a benefit has yet to end."""
        self = self.at(basis, leader, t)
        first, second = map(survivors, self.yearly_rates(basis, leader, t))
        if lives == "first_death" and "joint_birth_date" in self.contract.row:
            return self.both * first * second
        if lives == "last_survivor":
            either = 1 - (1 - first) * (1 - second)
            return self.both * either + self.primary * first + self.other * second
        return (self.both + self.primary) * first

    def in_force(self, basis, leader, t):
        """At the start of each year from `t`."""
        lives, shares = self.at(basis, leader, t), [1.0]
        for rates in self.yearly_rates(basis, leader, t).T[:-1]:
            stay, lives = lives.after(*rates)
            shares.append(shares[-1] * stay)
        return np.array(shares)

    def annuity_due(self, basis, leader, t, interest, certain_years=0):
        """1 a year in advance; for as long as the contract would last too, if there is a basis."""
        paid = np.ones(certain_years)
        if basis is not None:
            lives = "last_survivor" if self.said("last_survivor") else "single"
            paid = np.append(paid, self.alive(basis, leader, t, lives)[certain_years:])
        return np.power.outer(1 + interest, -np.arange(len(paid))) @ paid
