"""One contract and the assets behind it (AG 43 A1.1 and A1.4).

Every payment is taken from the Separate Account or the General Account by name, so neither is
assumed to match an account value.
"""

import numpy as np

from . import behaviour
from .annuitants import Annuitants
from .contract import Step
from .lives import Lives
from .rider import BenefitBase, ratio
from .riders import RIDERS
from .surrender import SurrenderCharges
from .treaties import DEATH_RIDERS, Cession


class Account:
    """Balances are for one surviving contract; assets and flows are for the whole row."""

    def __init__(self, contract, market, tax_rate):
        self.contract, self.market, self.tax_rate = contract, market, tax_rate
        self.product, row, ones = contract.product, contract.row, np.ones(market.count)
        self.funds = self.opening_funds()
        self.fixed = row.get("av_fixed", 0) * ones
        self.mix = {name: float(place == 0) for place, name in enumerate(self.funds)}
        self.mix = {n: ratio(self.funds[n], self.variable, share) for n, share in self.mix.items()}
        self.opening_mix, self.lives = self.mix, Lives.opening(contract)
        named = [terms["fund"] for terms in self.product.get("transfers", {}).values()]
        self.chosen = [name for name in self.funds if name not in named]  # By the owner
        self.surrender = SurrenderCharges(contract)
        self.in_force = row.get("weight", 1) * ones
        self.riders = {
            name: RIDERS[name](name, terms, contract)
            for name, terms in self.product.get("riders", {}).items()
        }
        self.bases = [rider for rider in self.riders.values() if isinstance(rider, BenefitBase)]
        self.cessions = [Cession(name, terms) for name, terms in contract.treaties.items()]
        stay = "stay_in_force" in contract.assumptions.get("annuity_purchase", {})
        self.annuitants = Annuitants(contract) if stay and "gmib" in self.riders else None
        self.exposure = None  # The last step's account-years: in all, and in the fixed account
        self.coverage = self.product.get("coverage", "contract")
        self.surplus = 0 * ones  # All that a company has which does not hold the account
        # A1.4 A): all of the Separate Account, and the rest of the reserve in the General Account.
        self.starting_assets = self.working_reserve(0)
        self.separate_account = self.in_force * self.variable
        self.general_account = self.starting_assets - self.separate_account

    def opening_funds(self):
        ones = np.ones(self.market.count)
        return {name: self.contract.row[f"av_{name}"] * ones for name in self.contract.funds}

    @property
    def variable(self):
        return sum(self.funds.values())

    @property
    def account(self):
        return self.variable + self.fixed

    def working_reserve(self, t):
        """III B)5): the Cash Surrender Value."""
        cash_value = self.in_force * (self.account - self.surrender.on_surrender([t], self.account))
        annuities = self.annuitants.reserve if self.annuitants else 0
        return (cash_value + annuities) * (self.coverage == "contract")

    def accumulated_deficiency(self, t):
        """III B)6)."""
        if self.coverage != "contract":
            return -self.surplus
        return self.working_reserve(t) - self.separate_account - self.general_account

    def moneyness(self, step):
        largest = 0
        for rider in self.bases:
            largest = np.maximum(largest, rider.guarantee * rider.in_effect(step))
        return ratio(largest, self.account, 0)

    def take_pro_rata(self, amount):
        """Take this off the whole account, and give back the part that the variable funds bore."""
        share = np.minimum(ratio(amount, self.account, 0), 1)
        from_variable = share * self.variable
        self.funds = {name: balance * (1 - share) for name, balance in self.funds.items()}
        self.fixed = self.fixed * (1 - share)
        return from_variable

    def buy_units(self, amount):
        """Add to the variable funds of those in force, at the company's cost."""
        chosen = sum(self.mix[name] for name in self.chosen)
        mix = {
            n: ratio(self.mix[n], chosen, n == self.chosen[0]) * (n in self.chosen)
            for n in self.mix
        }
        shares = {n: ratio(self.funds[n], self.variable, share) for n, share in mix.items()}
        self.funds = {name: self.funds[name] + amount * share for name, share in shares.items()}
        self.pay_out(self.in_force, 0, -amount)

    def deposit(self, amount, step):
        to_fixed = amount * ratio(self.fixed, self.account, 0)
        self.general_account = self.general_account + self.in_force * amount
        self.fixed = self.fixed + to_fixed
        self.buy_units(amount - to_fixed)
        for rider in self.riders.values():
            rider.deposit(amount, step)

    def reduce_riders(self, step, withdrawn):
        """For a withdrawal that the account can pay."""
        for name, rider in self.riders.items():
            if name == "gmwb":
                allowed = np.minimum(withdrawn, rider.allowance(step))
                rider.pay(step, allowed, withdrawn - allowed, self.account)
            else:
                rider.withdraw(withdrawn, self.account)

    def kinds_in_effect(self, start, end):
        step = Step(self.contract, start, end)
        names = [name for name, rider in self.riders.items() if np.all(rider.in_effect(step))]
        return {"death" if name in DEATH_RIDERS else "living" for name in names}

    def claim(self, line, count, amount, stays=False):
        """Record a benefit beyond the account value."""
        self.flows[line] += count * amount
        kind = "death" if line == "death_claims" else "living"
        for cession in self.cessions:
            cession.claim(self.flows, kind, count, amount, stays)

    def pay_out(self, count, amount, from_variable):
        """Pay owners an amount each: their units are sold, and the company finds the rest."""
        self.separate_account = self.separate_account - count * from_variable
        self.general_account = self.general_account - count * (amount - from_variable)

    def spread(self, names):
        """The valuation date's mix of these funds. The first takes all if they held nothing."""
        total = sum(self.opening_mix[name] for name in names)
        return {name: ratio(self.opening_mix[name], total, name == names[0]) for name in names}

    def rebalance(self):
        total = sum(self.funds[name] for name in self.chosen)
        self.funds |= {name: share * total for name, share in self.spread(self.chosen).items()}

    def grow(self, step, earned):
        """Give the revenue sharing on one contract."""
        shared, drifted = 0, {}
        for name, fund in self.contract.funds.items():
            growth = self.market.fund_growth(fund["proxy"], step.months)
            if control := fund.get("volatility_control"):
                growth = self.market.controlled_growth(fund["proxy"], control, step.months)
            growth = growth * np.exp(-fund.get("fee", 0) * step.years)
            self.funds[name], drifted[name] = self.funds[name] * growth, self.mix[name] * growth
            rate = behaviour.revenue_sharing_rate(self.contract, fund, step.projection_year)
            shared = shared + self.funds[name] * rate * step.years
        if self.product.get("rebalances"):
            self.rebalance()
        else:
            self.mix = {name: share / sum(drifted.values()) for name, share in drifted.items()}
        if terms := self.product.get("fixed_account"):
            credited = (1 + terms["guaranteed_rate"]) ** step.years - 1
            if "spread" in terms:
                credited = np.maximum(credited, earned - terms["spread"] * step.years)
            self.fixed = self.fixed * (1 + credited)
        for rider in self.bases:
            rider.accrue(step)
        return shared

    def charge(self, step):
        """Give the asset charge, policy fee and riders' charges that one contract pays."""
        kept = np.exp(-self.product.get("asset_charge", 0) * step.years)
        asset_charge = self.variable * (1 - kept)
        self.funds = {name: balance * kept for name, balance in self.funds.items()}
        waived = self.account >= self.product.get("policy_fee_waived_from", np.inf)
        fee = self.product.get("policy_fee", 0)
        fee = np.where(waived, 0, fee * step.years_due(self.product.get("policy_fee_months")))
        due = {name: rider.charge(step, self.account) for name, rider in self.riders.items()}
        for name in due.keys() & DEATH_RIDERS:
            due[name] = due[name] * self.lives.unpaid(self.riders[name].terms)
        total, fixed = fee + sum(due.values()), self.fixed
        collected = np.minimum(ratio(self.account, total, 0), 1)
        self.take_pro_rata(total)
        if self.product.get("fixed_account", {}).get("net_of_charges"):
            self.fixed = fixed
        return asset_charge, fee * collected, {name: due[name] * collected for name in due}
