"""A variable payout annuity, its floor and its Working Reserve (AG 43 III B)5))."""

import numpy as np

from .mortality import death_rate
from .projection import Projection
from .rider import ratio


class PayoutProjection(Projection):
    def __init__(self, contract, market, tax_rate):
        self.contract, self.terms = contract, contract.product["payout"]
        self.level = self.terms.get("payment", contract.row.get("payment"))
        date = self.terms.get("certain_until", contract.row.get("certain_until"))
        self.certain = contract.time_of(date) if date else 0
        self.valued = self.chances_alive(self.terms.get("valuation_mortality"))
        self.actual = self.chances_alive(contract.assumptions["mortality"])
        self.expected = self.share_paid(*self.actual, self.terms.get("survivor_share", 1))
        self.lasting = self.expected
        super().__init__(contract, market, tax_rate)

    def chances_alive(self, basis):
        """Of the annuitant and of the second life, at each month's end up to maturity."""
        contract, alive = self.contract, np.zeros((2, self.contract.maturity + 1))
        joint = self.terms.get("lives") == "last_survivor" and "joint_birth_date" in contract.row
        if self.terms.get("for_life", True):
            for row, name in enumerate(["primary", "other"][: 1 + joint]):
                rates = [
                    death_rate(basis, contract.life(name), [t]) for t in range(contract.maturity)
                ]
                alive[row] = np.cumprod([1, *(1 - np.array(rates))])
        return alive

    def share_paid(self, first, second, survivor_share):
        """The expected share of the full payment, at each month's end."""
        alone = first * (1 - second) + second * (1 - first)
        shares = first * second + alone * (survivor_share if self.actual[1, 0] else 1)
        shares[: self.certain + 1] = 1
        return np.append(shares, np.zeros(12))

    def annuity(self, t):
        """The Working Reserve for a yearly payment of 1."""
        product = self.contract.product
        force = np.log(1 + self.terms["assumed_return"]) + product.get("asset_charge", 0)
        for rider in product.get("riders", {}).values():
            if rider.get("charge_basis") != "benefit_base":
                force += rider.get("charge", 0)
        if t >= self.contract.maturity or not self.lasting[t]:
            return 0.0
        valued = self.share_paid(*self.valued, self.terms.get("survivor_share", 1))
        later = valued[t + 1 :]
        value = (later * np.exp(-force * np.arange(1, len(later) + 1) / 12)).sum() / 12
        return value / valued[t]

    def opening_funds(self):
        given = super().opening_funds()
        scale = self.level * self.annuity(0) / sum(given.values())
        return {name: balance * scale for name, balance in given.items()}

    def live_through(self, step, earned):
        flows, at_start = self.flows, self.lasting[step.start]
        if not at_start:
            return
        opening, opening_count, assumed = self.account, self.in_force, self.terms["assumed_return"]
        deaths = self.in_force * (1 - self.lasting[step.end] / at_start)
        average, _ = self.grow_and_charge(step, earned, deaths)
        self.level = self.level * ratio(self.account, opening, 0) / (1 + assumed) ** step.years
        payments = sum(
            self.expected[month + 1]
            / at_start
            / 12
            * (1 + assumed) ** ((step.end - month - 1) / 12)
            for month in step.months
        )
        if floor := self.riders.get("gpaf"):
            shortfall = np.maximum(floor.base - self.level, 0) * payments
            self.general_account = self.general_account - opening_count * shortfall
            self.claim("withdrawal_claims", opening_count, shortfall, stays=True)
        released = deaths * average + self.in_force * self.account
        scale = ratio(self.level * self.annuity(step.end), self.account, 0)
        self.funds = {name: balance * scale for name, balance in self.funds.items()}
        released = released - self.in_force * self.account
        self.separate_account = self.separate_account - released
        self.general_account = (
            self.general_account + released - opening_count * self.level * payments
        )
        flows["deaths"] = deaths
        if step.matures:
            self.leave(self.in_force, self.account, "maturities", "maturity_claims")
