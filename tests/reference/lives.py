"""Who is alive on the contracts in force: both lives, the primary alone, or the other alone."""

from dataclasses import dataclass, replace

import numpy as np

from .mortality import cohort_rates, death_rate, table_age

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
        lives = self.paid_at(terms) if "joint_birth_date" in self.contract.row else "single"
        unpaid = self.both + self.primary * (lives != "first_death")
        return unpaid + self.other * (lives == "last_survivor")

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


def lasting(basis, contract, t):
    """The share of today's contracts that deaths on this basis leave at `t`."""
    path = contract.worked_out.setdefault((repr(basis), "months"), [(1.0, Lives.opening(contract))])
    while len(path) <= t:
        share, lives = path[-1]
        stay, lives = lives.after(*lives.rates(basis, [len(path) - 1]))
        path.append((share * stay, lives))
    return path[t][0]


def states(basis, contract, leader, t):
    """[state, year from `t`], for a contract in force at `t`.

    The basis itself says who has died since the valuation date, at whole ages that advance with
    the leader's.
    """
    key = repr(basis), "years"
    if key not in contract.worked_out:
        rates = np.ones((2, 121))
        for row, name in zip(rates, ("primary", "other"), strict=True):
            own = cohort_rates(basis, contract.life(name), 0)[:-1]
            row[: len(own)] = own
        lives, share, path = Lives.opening(contract), 1.0, []
        for first, second in rates.T:
            path.append(share * np.array([lives.both, lives.primary, lives.other]))
            stay, lives = lives.after(first, second)
            share *= stay
        contract.worked_out[key] = np.array(path)
    path = contract.worked_out[key][table_age(basis, leader, t) - table_age(basis, leader, 0) :]
    return (path / path[0].sum()).T


def claims_by_year(basis, rider, t):
    """The chance of each year's claim, where a death benefit is still to be paid at `t`."""
    contract = rider.contract
    both, primary, other = states(basis, contract, rider.life, t)
    unpaid = Lives(contract, both, primary, other).unpaid(rider.terms)
    return -np.diff(unpaid) / unpaid[0]


def income_price(basis, contract, leader, t, interest, certain_years=0):
    """1 a year in advance; for as long as the contract would last too, if there is a basis."""
    paid = np.ones(certain_years)
    if basis is not None:
        paid = np.append(paid, states(basis, contract, leader, t).sum(axis=0)[certain_years:])
    return np.power.outer(1 + interest, -np.arange(len(paid))) @ paid
