"""A variable payout annuity, its floor and its Working Reserve (AG 43 III B)5))."""

import numpy as np

from .mortality import death_rate
from .projection import Projection
from .riders import ratio


class PayoutProjection(Projection):
    def __init__(self, contract, market, tax_rate):
        self.contract, self.terms = contract, contract.product["payout"]
        self.level = self.terms.get("payment", contract.row.get("payment"))
        self.valued = self.share_paid(self.terms.get("valuation_mortality"))
        self.expected = self.share_paid(contract.assumptions["mortality"])
        super().__init__(contract, market, tax_rate)

    def share_paid(self, basis):
        """The chance that payments go on, at each month's end up to maturity."""
        contract = self.contract
        date = self.terms.get("certain_until", contract.row.get("certain_until"))
        certain = contract.time_of(date) if date else 0
        alive, shares = float(self.terms.get("for_life", True)), [1.0]
        for month in range(contract.maturity):
            if alive:
                alive *= 1 - death_rate(basis, contract, [month])
            shares.append(1.0 if month < certain else alive)
        return np.array(shares + [0.0] * 12)

    def annuity(self, t):
        """The Working Reserve for a yearly payment of 1."""
        product = self.contract.product
        force = np.log(1 + self.terms["assumed_return"]) + product.get("asset_charge", 0)
        for rider in product.get("riders", {}).values():
            if rider.get("charge_basis") != "benefit_base":
                force += rider.get("charge", 0)
        later = self.valued[t + 1 :]
        value = (later * np.exp(-force * np.arange(1, len(later) + 1) / 12)).sum() / 12
        return value / self.valued[t] if value else 0.0

    def opening_funds(self):
        given = super().opening_funds()
        scale = self.level * self.annuity(0) / sum(given.values())
        return {name: balance * scale for name, balance in given.items()}

    def live_through(self, step, earned):
        flows, at_start = self.flows, self.expected[step.start]
        if not at_start:
            return
        opening, opening_count, assumed = self.account, self.in_force, self.terms["assumed_return"]
        deaths = self.in_force * (1 - self.expected[step.end] / at_start)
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
