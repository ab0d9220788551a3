"""One contract and the assets behind it, step by step (AG 43 A1.1 and A1.4).

Every payment is taken from the Separate Account or the General Account by name, so neither is
assumed to match an account value.
"""

from collections import defaultdict

import numpy as np

from . import behaviour
from .contract import Step
from .mortality import death_rate
from .riders import RIDERS, BenefitBase, ratio


class Projection:
    """Balances are for one surviving contract; assets and flows are for the whole row."""

    def __init__(self, contract, market, tax_rate):
        self.contract, self.market, self.tax_rate = contract, market, tax_rate
        self.product, row, ones = contract.product, contract.row, np.ones(market.count)
        self.funds = {name: row[f"av_{name}"] * ones for name in contract.funds}
        self.fixed = row.get("av_fixed", 0) * ones
        self.opening_mix = {
            name: ratio(balance, self.variable, 1 / len(self.funds))
            for name, balance in self.funds.items()
        }
        self.in_force = row.get("weight", 1) * ones
        self.riders = {
            name: RIDERS[name](name, terms, contract)
            for name, terms in self.product.get("riders", {}).items()
        }
        self.bases = [rider for rider in self.riders.values() if isinstance(rider, BenefitBase)]
        # A1.4 A): all of the Separate Account, and the rest of the reserve in the General Account.
        self.starting_assets = self.working_reserve(0)
        self.separate_account = self.in_force * self.variable
        self.general_account = self.starting_assets - self.separate_account

    @property
    def variable(self):
        return sum(self.funds.values())

    @property
    def account(self):
        return self.variable + self.fixed

    def surrender_rate(self, contract_year):
        rates = self.product.get("surrender_charge", {}).get("rates", [])
        return rates[contract_year] if contract_year < len(rates) else 0

    def surrender_charge(self, rate, account):
        terms = self.product.get("surrender_charge", {})
        on_account = terms.get("basis") == "account_value"
        basis = account if on_account else self.contract.row.get("premium", 0)
        return np.clip(rate * (basis - terms.get("free_amount", 0) * account), 0, account)

    def working_reserve(self, t):
        """III B)5): the Cash Surrender Value."""
        rate = self.surrender_rate(self.contract.duration(t))
        return self.in_force * (self.account - self.surrender_charge(rate, self.account))

    def accumulated_deficiency(self, t):
        """III B)6)."""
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

    def pay_out(self, count, amount, from_variable):
        """Pay owners an amount each: their units are sold, and the company finds the rest."""
        self.separate_account = self.separate_account - count * from_variable
        self.general_account = self.general_account - count * (amount - from_variable)

    def advance(self, start, end):
        """Take one step, and give its flows by name."""
        step = Step(self.contract, start, end)
        self.flows = defaultdict(lambda: np.zeros(self.market.count))
        opening_deficiency = self.accumulated_deficiency(start)
        earned = self.market.earned_rate(step.months)
        self.general_account = self.general_account * (1 + earned)
        if start < self.contract.maturity:
            self.grow_charge_and_decrement(step, earned)
            self.withdraw(step)
            if step.has_anniversary:
                for rider in self.bases:
                    rider.anniversary(step, self.account)
            self.top_up(step)
            self.annuitize_or_mature(step)
        gain = opening_deficiency - self.accumulated_deficiency(end)
        self.general_account = self.general_account - self.tax_rate * gain
        self.flows["in_force"] = self.in_force
        self.flows["account_value"] = self.in_force * self.account
        self.flows["fixed_account"] = self.in_force * self.fixed
        self.flows["accumulated_deficiency"] = self.accumulated_deficiency(end)
        return self.flows

    def grow(self, step, earned):
        """Give the revenue sharing on one contract."""
        shared = 0
        for name, fund in self.contract.funds.items():
            growth = self.market.fund_growth(fund["proxy"], step.months)
            self.funds[name] = self.funds[name] * growth * np.exp(-fund.get("fee", 0) * step.years)
            rate = behaviour.revenue_sharing_rate(self.contract, fund, step.projection_year)
            shared = shared + self.funds[name] * rate * step.years
        if self.product.get("rebalances"):
            self.funds = {name: mix * self.variable for name, mix in self.opening_mix.items()}
        if terms := self.product.get("fixed_account"):
            credited = (1 + terms["guaranteed_rate"]) ** step.years - 1
            if "spread" in terms:
                credited = np.maximum(credited, earned - terms["spread"] * step.years)
            self.fixed = self.fixed * (1 + credited)
        for rider in self.bases:
            rider.accrue(step)
        return shared

    def charge(self, step):
        kept = np.exp(-self.product.get("asset_charge", 0) * step.years)
        self.funds = {name: balance * kept for name, balance in self.funds.items()}
        waived = self.account >= self.product.get("policy_fee_waived_from", np.inf)
        due = np.where(waived, 0, self.product.get("policy_fee", 0) * step.years)
        for rider in self.riders.values():
            rate = rider.terms.get("charge", 0) * step.years
            if rider.terms.get("charge_basis") == "benefit_base":
                due = due + rider.in_effect(step) * rider.base * rate
            else:
                due = due + rider.in_effect(step) * self.account * (1 - np.exp(-rate))
        self.take_pro_rata(due)

    def grow_charge_and_decrement(self, step, earned):
        flows, gmdb = self.flows, self.riders.get("gmdb")
        opening, opening_variable = self.account, self.variable
        opening_base = gmdb.base if gmdb else 0
        lapse_rate = behaviour.lapse_rate(self.contract, step, self.moneyness(step))
        deaths = self.in_force * death_rate(self.contract, step)
        lapses = (self.in_force - deaths) * np.where(opening > 0, lapse_rate, 0)
        exposed = self.in_force - (deaths + lapses) / 2
        self.in_force = self.in_force - deaths - lapses

        shared = self.grow(step, earned)
        grown, grown_variable = self.account, self.variable
        self.charge(step)
        flows["fund_return"] = exposed * (grown_variable - opening_variable)
        flows["charges"] = exposed * (grown - self.account)
        flows["revenue_sharing"] = exposed * shared
        # A charge on the fixed account moves no asset: it only lowers the Working Reserve.
        transfer = exposed * (grown_variable - self.variable)
        self.separate_account = self.separate_account + flows["fund_return"] - transfer
        self.general_account = self.general_account + transfer + flows["revenue_sharing"]

        average = (opening + self.account) / 2
        death_benefit = np.maximum(average, (opening_base + gmdb.base) / 2) if gmdb else average
        if earnings := self.riders.get("earnings_benefit"):
            death_benefit = death_benefit + earnings.benefit(average)
        surrender_charge = self.surrender_charge(step.average(self.surrender_rate), average)
        costs = self.contract.assumptions.get("expenses", {})
        inflation = (1 + costs.get("inflation", 0)) ** step.projection_year
        yearly = (
            costs.get("per_contract", 0) * inflation + costs.get("of_account_value", 0) * average
        )
        flows["deaths"], flows["lapses"] = deaths, lapses
        flows["death_claims"] = deaths * (death_benefit - average)
        flows["surrender_charges"] = lapses * surrender_charge
        flows["expenses"] = exposed * yearly * step.years
        paid = deaths * death_benefit + lapses * (average - surrender_charge) + flows["expenses"]
        sold = (deaths + lapses) * (opening_variable + self.variable) / 2
        self.separate_account = self.separate_account - sold
        self.general_account = self.general_account - (paid - sold) * np.sqrt(1 + earned)

    def withdraw(self, step):
        account, moneyness, gmwb = self.account, self.moneyness(step), self.riders.get("gmwb")
        if gmwb:
            guaranteed = gmwb.guaranteed_amount(step)
            share = behaviour.utilization(self.contract, step, moneyness, gmwb.begun)
            wanted = guaranteed * np.where(account > 0, share, 1)
            withdrawn = np.minimum(wanted, account)
            guaranteed_part = np.minimum(wanted, guaranteed)
            received = np.maximum(withdrawn, guaranteed_part)
            gmwb.pay(step, guaranteed_part, received - guaranteed_part, account)
            self.flows["excess_withdrawals"] = self.in_force * (received - guaranteed_part)
        else:
            withdrawn = account * behaviour.share_withdrawn(self.contract, step, moneyness)
            received = withdrawn
        for rider in self.riders.values():
            if rider is not gmwb:
                rider.withdraw(withdrawn, account)
        self.pay_out(self.in_force, received, self.take_pro_rata(withdrawn))
        self.flows["account_withdrawn"] = self.in_force * withdrawn
        self.flows["withdrawal_claims"] = self.in_force * (received - withdrawn)

    def top_up(self, step):
        if gmab := self.riders.get("gmab"):
            amount, variable = gmab.top_up(step, self.account), self.variable
            self.funds = {
                name: balance + amount * ratio(balance, variable, self.opening_mix[name])
                for name, balance in self.funds.items()
            }
            self.flows["top_up_claims"] = self.in_force * amount
            self.general_account = self.general_account - self.flows["top_up_claims"]
            self.separate_account = self.separate_account + self.flows["top_up_claims"]

    def annuitize_or_mature(self, step):
        """A1.5 B)1): an annuitant leaves as if surrendering for the cost of the income."""
        purchase = self.contract.assumptions.get("annuity_purchase", {})
        market_rate = self.market.treasury_rate(purchase, 7, step.end)
        gmib, t = self.riders.get("gmib"), step.judged
        elective = gmib and gmib.terms.get("exercise") != "maturity"
        if elective and step.has_anniversary and gmib.on_offer(t):
            cost = gmib.income_cost(t, market_rate)
            count = self.in_force * gmib.election_rate(t, cost, self.account)
            self.leave(count, cost, "annuitizations", "annuity_claims")
        if step.matures:
            value = self.account
            for name in ("gmib", "gmwb"):
                if name in self.riders:
                    value = np.maximum(value, self.riders[name].maturity_value(t, market_rate))
            self.leave(self.in_force, value, "maturities", "maturity_claims")

    def leave(self, count, value, decrement, claim):
        self.pay_out(count, value, self.variable)
        self.flows[decrement], self.flows[claim] = count, count * (value - self.account)
        self.in_force = self.in_force - count
