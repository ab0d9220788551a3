"""The events of a step, in the order of docs/projection.md."""

from collections import defaultdict

import numpy as np

from . import behaviour
from .account import Account
from .contract import Step, by_year
from .mortality import death_rate

LIVING_CLAIMS = ("withdrawal_claims", "top_up_claims", "annuity_claims", "maturity_claims")
OWNERS_LINES = (
    "fixed_account",
    "asset_charges",
    "policy_fees",
    "revenue_sharing",
    "surrender_charges",
    "market_value_adjustments",
)


class Projection(Account):
    """A standard that prescribes behaviour replaces the methods before `advance`."""

    def lapse_rate(self, step):
        return behaviour.lapse_rate(self.contract, step, self.moneyness(step))

    def ends_if_empty(self, step):
        return 0

    def utilization(self, step):
        begun = self.riders["gmwb"].begun
        return behaviour.utilization(self.contract, step, self.moneyness(step), begun)

    def assumed_withdrawal(self, step):
        if gmwb := self.riders.get("gmwb"):
            share = np.where(self.account > 0, self.utilization(step), 1)
            return np.minimum(gmwb.guaranteed_amount(step) * share, gmwb.balance)
        return self.account * behaviour.share_withdrawn(self.contract, step, self.moneyness(step))

    def automatic_and_required(self, step):
        """Both for a whole year."""
        required = behaviour.required_distribution(self.contract, step, self.account)
        return self.product.get("automatic_withdrawal", 0), required

    def deposit_due(self, step):
        return behaviour.deposit(self.contract, step)

    def can_elect(self, step):
        gmib = self.riders["gmib"]
        return gmib.terms.get("exercise") != "maturity" and gmib.on_offer(step.judged)

    def election_rate(self, step, cost):
        return self.riders["gmib"].election_rate(step.judged, cost, self.account)

    def advance(self, start, end):
        """Take one step, and give its flows by name."""
        step = Step(self.contract, start, end)
        self.flows = defaultdict(lambda: np.zeros(self.market.count))
        opening_deficiency = self.accumulated_deficiency(start)
        earned = self.market.earned_rate(step.months)
        self.general_account = self.general_account * (1 + earned)
        if start < self.contract.maturity:
            self.live_through(step, earned)
        flows = self.flows
        mid_step = flows["chargebacks"] - flows["expenses"] - flows["trail_commissions"]
        end_step = -flows["deposit_commissions"]
        if self.coverage == "guarantees":
            mid_step = mid_step - flows["death_claims"]
            end_step = end_step + sum(flows[f"{name}_charges"] for name in self.riders)
            end_step = end_step - sum(flows[line] for line in LIVING_CLAIMS)
        self.surplus = self.surplus * (1 + earned) + mid_step * np.sqrt(1 + earned) + end_step
        tax = self.tax_rate * (opening_deficiency - self.accumulated_deficiency(end))
        self.general_account, self.surplus = self.general_account - tax, self.surplus - tax
        self.flows["in_force"] = self.in_force
        self.flows["account_value"] = self.in_force * self.account
        self.flows["fixed_account"] = self.in_force * self.fixed
        if self.coverage != "contract":
            flows.update(dict.fromkeys(OWNERS_LINES, 0 * earned))
        if self.coverage == "assumed":
            cedants = ["death_claims", *LIVING_CLAIMS, *(f"{name}_charges" for name in self.riders)]
            flows.update(dict.fromkeys(cedants, 0 * earned))
        self.flows["accumulated_deficiency"] = self.accumulated_deficiency(end)
        return self.flows

    def live_through(self, step, earned):
        self.decrement(step, earned)
        self.withdraw(step)
        deposit = self.deposit_due(step)
        self.deposit(deposit)
        self.flows["deposits"] = self.in_force * deposit
        self.pay_distributors(step, earned)
        if step.has_anniversary:
            for rider in self.bases:
                rider.anniversary(step, self.account)
        self.top_up(step)
        self.annuitize_or_mature(step)

    def pay_distributors(self, step, earned):
        flows, terms = self.flows, self.product.get("commissions", {})

        def rate(key, *afterwards):
            rates = [*np.atleast_1d(terms.get(key, 0.0)), *afterwards]
            return np.mean([by_year(rates, self.contract.duration(t)) for t in step.months])

        leaving = flows["lapses"] + flows["deaths"] * terms.get("chargeback_on_death", False)
        flows["trail_commissions"] = rate("trail") * self.exposure[0]
        flows["deposit_commissions"] = rate("on_deposits") * flows["deposits"]
        flows["chargebacks"] = rate("chargeback", 0) * leaving * self.contract.row["premium"]
        mid_step = (flows["chargebacks"] - flows["trail_commissions"]) * np.sqrt(1 + earned)
        self.general_account = self.general_account + mid_step - flows["deposit_commissions"]

    def grow_and_charge(self, step, earned, leaving):
        """Give the mid-step account and its variable part. Those who leave bear half the step."""
        flows, exposed = self.flows, self.in_force - leaving / 2
        opening, opening_variable = self.account, self.variable
        opening_bases = {name: rider.base for name, rider in self.riders.items()}
        self.in_force = self.in_force - leaving
        shared = self.grow(step, earned)
        grown_variable = self.variable
        asset_charge, fee, charges = self.charge(step)
        flows["asset_charges"], flows["policy_fees"] = exposed * asset_charge, exposed * fee
        flows.update({f"{name}_charges": exposed * charge for name, charge in charges.items()})
        flows["fund_return"] = exposed * (grown_variable - opening_variable)
        flows["revenue_sharing"] = exposed * shared
        # A charge on the fixed account moves no asset: it only lowers the Working Reserve.
        transfer = exposed * (grown_variable - self.variable)
        self.separate_account = self.separate_account + flows["fund_return"] - transfer
        self.general_account = self.general_account + transfer + flows["revenue_sharing"]

        average = (opening + self.account) / 2
        costs = self.contract.assumptions.get("expenses", {})
        inflation = (1 + costs.get("inflation", 0)) ** step.projection_year
        yearly = costs.get("per_contract", 0) * inflation
        yearly = yearly + costs.get("of_account_value", 0) * average
        variable = (opening_variable + self.variable) / 2
        self.exposure = exposed * step.years * np.array([average, average - variable])
        flows["expenses"] = exposed * yearly * step.years
        if self.annuitants and self.annuitants.statutory.get("bears_expenses"):
            each = costs.get("per_contract", 0) * inflation * step.years
            flows["expenses"] = flows["expenses"] + self.annuitants.count * each
        self.general_account = self.general_account - flows["expenses"] * np.sqrt(1 + earned)
        bases = {
            name: rider.in_effect(step) * (opening_bases[name] + rider.base) / 2
            for name, rider in self.riders.items()
        }
        for cession in self.cessions:
            cession.charge(flows, exposed, step.years, average, bases, charges)
        return average, variable

    def decrement(self, step, earned):
        flows, gmdb = self.flows, self.riders.get("gmdb")
        opening_rollup = gmdb.rollup if gmdb else 0
        lapse_rate = np.where(self.account > 0, self.lapse_rate(step), self.ends_if_empty(step))
        mortality = self.contract.assumptions["mortality"]
        deaths = self.in_force * death_rate(mortality, self.contract, step.months)
        lapses = (self.in_force - deaths) * lapse_rate
        average, variable = self.grow_and_charge(step, earned, deaths + lapses)

        benefit = average
        if gmdb:
            benefit = np.maximum(
                average, np.maximum((opening_rollup + gmdb.rollup) / 2, gmdb.ratchet)
            )
        if earnings := self.riders.get("earnings_benefit"):
            benefit = benefit + earnings.benefit(average)
        surrender_charge = self.surrender_charge(step.average(self.surrender_rate), average)
        flows["deaths"], flows["lapses"] = deaths, lapses
        self.claim("death_claims", deaths, benefit - average)
        flows["surrender_charges"] = lapses * surrender_charge
        paid = deaths * benefit + lapses * (average - surrender_charge)
        sold = (deaths + lapses) * variable
        self.separate_account = self.separate_account - sold
        self.general_account = self.general_account - (paid - sold) * np.sqrt(1 + earned)
        self.adjust_to_market(step, lapses * (average - variable))

    def adjust_to_market(self, step, taken):
        if terms := self.product.get("fixed_account", {}).get("market_value_adjustment"):
            years = max(self.contract.time_of(terms["end_date"]) - step.end, 0) / 12
            now = self.market.yields[terms.get("tenor", 5)][:, step.end] + terms.get("spread", 0)
            factor, limit = (
                ((1 + terms["locked_yield"]) / (1 + now)) ** years,
                terms.get("limit", 1),
            )
            paid = taken * np.clip(factor - 1, -limit, limit)
            self.flows["market_value_adjustments"] += paid
            self.general_account = self.general_account - paid

    def withdraw(self, step):
        account, gmwb = self.account, self.riders.get("gmwb")
        years = gmwb.years_paid(step) if gmwb else step.years
        automatic, required = (amount * years for amount in self.automatic_and_required(step))
        wanted = np.maximum(self.assumed_withdrawal(step), np.maximum(automatic, required))
        received = withdrawn = np.minimum(wanted, account)
        if gmwb:
            guaranteed = np.minimum(wanted, np.minimum(gmwb.guaranteed_amount(step), gmwb.balance))
            received, allowed = np.maximum(withdrawn, guaranteed), np.maximum(guaranteed, required)
            gmwb.pay(step, allowed, received - allowed, account)
        for rider in self.riders.values():
            if rider is not gmwb:
                rider.withdraw(received, account)
        from_variable = self.take_pro_rata(withdrawn)
        self.pay_out(self.in_force, received, from_variable)
        self.adjust_to_market(step, self.in_force * (withdrawn - from_variable))
        self.flows["account_withdrawn"] = self.in_force * withdrawn
        self.claim("withdrawal_claims", self.in_force, received - withdrawn, stays=True)

    def top_up(self, step):
        if gmab := self.riders.get("gmab"):
            amount = gmab.top_up(step, self.account)
            self.buy_units(amount)
            self.claim("top_up_claims", self.in_force, amount, stays=True)

    def annuitize_or_mature(self, step):
        """A1.5 B)1): an annuitant leaves as if surrendering for the cost of the income."""
        purchase = self.contract.assumptions.get("annuity_purchase", {})
        market_rate = self.market.treasury_rate(purchase, 7, step.end)
        gmib, t, new_income, count = self.riders.get("gmib"), step.judged, 0.0, 0.0
        if gmib and step.has_anniversary and not step.matures and self.can_elect(step):
            cost = gmib.income_cost(t, market_rate)
            count = self.in_force * self.election_rate(step, cost)
            cost = np.maximum(cost, self.account)
            self.leave(count, cost, "annuitizations", "annuity_claims")
            if self.annuitants:  # B)2): the company keeps the price, and owes the income
                self.general_account = self.general_account + count * cost
                new_income = count * gmib.income(t)
        if self.annuitants:
            self.annuitants.accrue(step)
            if step.has_anniversary:
                self.general_account = self.general_account - self.annuitants.pay(
                    t, new_income, count
                )
            if step.matures:
                self.general_account = self.general_account - self.annuitants.settle()
            self.flows["payout_reserve"] += self.annuitants.reserve
        if step.matures:
            value = self.account
            for name in ("gmib", "gmwb"):
                if name in self.riders:
                    value = np.maximum(value, self.riders[name].maturity_value(t, market_rate))
            self.leave(self.in_force, value, "maturities", "maturity_claims")

    def leave(self, count, value, decrement, claim):
        self.pay_out(count, value, self.variable)
        self.flows[decrement] = count
        self.claim(claim, count, value - self.account)
        self.in_force = self.in_force - count
