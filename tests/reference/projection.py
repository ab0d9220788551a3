"""The events of a step, in the order of docs/projection.md."""

from collections import defaultdict

import numpy as np

from . import behaviour
from .account import Account
from .contract import Step, by_age, by_year
from .lives import income_price
from .rate_tables import rate_in_step
from .riders import election_rate
from .transfers import transfer

LIVING_CLAIMS = ("withdrawal_claims", "top_up_claims", "annuity_claims", "maturity_claims")
OWNERS_LINES = (
    "fixed_account",
    "asset_charges",
    "policy_fees",
    "revenue_sharing",
    "surrender_charges",
    "withdrawal_charges",
    "market_value_adjustments",
)


class Projection(Account):
    """A standard that prescribes behaviour replaces the methods before `advance`."""

    def lapse_rate(self, step):
        return behaviour.lapse_rate(self.contract, step, self.moneyness(step))

    def ends_if_empty(self, step):
        return 0

    def time_paid(self, step):
        """When the owner's behaviour is judged."""
        return step.end if "gmwb" in self.riders and self.riders["gmwb"].pays_late else step.start

    def utilization(self, step):
        begun = self.riders["gmwb"].begun
        return behaviour.utilization(
            self.contract, step, self.time_paid(step), self.moneyness(step), begun
        )

    def limits(self, step):
        """For each rider with a dollar-for-dollar limit: the step's part, and what is left."""
        return [
            (rider.limit * step.years, rider.limit_left)
            for rider in self.bases
            if "dollar_for_dollar_limit" in rider.terms
        ]

    def assumed_withdrawal(self, step):
        if gmwb := self.riders.get("gmwb"):
            share = np.where(self.account > 0, self.utilization(step), 1)
            wanted = gmwb.guaranteed_amount(step, self.started_empty) * share
            most = np.where(share > 1, gmwb.balance, gmwb.allowance(step, self.started_empty))
            return np.minimum(wanted, most)
        moneyness, limits = self.moneyness(step), self.limits(step)
        if limits and "of_limit" in self.contract.assumptions.get("withdrawals", {}):
            share = behaviour.utilization(
                self.contract, step, self.time_paid(step), moneyness, False, "of_limit"
            )
            return share * np.max([np.minimum(*limit) + 0 * share for limit in limits], axis=0)
        return self.account * behaviour.share_withdrawn(self.contract, step, moneyness)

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

    def starts_by_itself(self):
        return self.riders["gmib"].terms.get("starts_when_empty", False)

    def end_riders_if_empty(self):
        for rider in self.bases:
            rider.end_if_empty(self.account)

    def termination_rate(self, step, cost):
        rule, t = self.contract.assumptions.get("termination"), step.judged
        if not rule:
            return 0.0
        first = self.open_options(t) != self.open_options(t - 12)
        last = t + 12 >= self.contract.maturity
        return election_rate(rule, self.contract, t, first, last, cost, cost, self.account)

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
        for rider in self.bases:
            flows[f"{rider.name}_guarantee"] = (
                self.in_force * rider.guarantee * rider.in_effect(step)
            )
        if self.coverage != "contract":
            flows.update(dict.fromkeys(OWNERS_LINES, 0 * earned))
        if self.coverage == "assumed":
            cedants = ["death_claims", *LIVING_CLAIMS, *(f"{name}_charges" for name in self.riders)]
            flows.update(dict.fromkeys(cedants, 0 * earned))
        self.flows["accumulated_deficiency"] = self.accumulated_deficiency(end)
        return self.flows

    def live_through(self, step, earned):
        self.started_empty = self.account == 0
        if step.start == 0:
            self.end_riders_if_empty()
        pays_late = "gmwb" in self.riders and self.riders["gmwb"].pays_late
        self.decrement(step, earned)
        if not pays_late:
            self.withdraw(step, step.months)
        deposit = self.deposit_due(step)
        self.deposit(deposit, step)
        self.flows["deposits"] = self.in_force * deposit
        self.pay_distributors(step, earned)
        for rider in self.bases:
            rider.between_anniversaries(step, self.account)
        self.end_riders_if_empty()
        self.flows["transfers"] = self.in_force * transfer(self, step)
        if step.has_anniversary:
            self.surrender.free_used = 0.0
            for rider in self.bases:
                rider.anniversary(step, self.account)
        self.top_up(step)
        if pays_late:
            self.withdraw(step, [step.end])
            self.end_riders_if_empty()
        for rider in self.riders.values():
            rider.reset_rates(step, self.market)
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
        charged = exposed * (grown_variable - self.variable)
        self.separate_account = self.separate_account + flows["fund_return"] - charged
        self.general_account = self.general_account + charged + flows["revenue_sharing"]

        average = (opening + self.account) / 2
        costs = self.contract.assumptions.get("expenses", {})
        inflation = (1 + costs.get("inflation", 0)) ** step.projection_year
        yearly = rate_in_step(costs.get("per_contract", 0), step) * inflation
        yearly = yearly + rate_in_step(costs.get("of_account_value", 0), step) * average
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
        rates = self.lives.rates(self.contract.assumptions["mortality"], step.months)
        opening, (stay, lives) = self.in_force, self.lives.after(*rates)
        deaths = opening * (1 - stay)
        lapses = (opening - deaths) * lapse_rate
        average, variable = self.grow_and_charge(step, earned, deaths + lapses)

        excesses = []  # Each death benefit, and what it pays beyond the account
        if gmdb:
            base = np.maximum((opening_rollup + gmdb.rollup) / 2, gmdb.ratchet)
            excesses.append((gmdb, np.maximum(base - average, 0)))
        if earnings := self.riders.get("earnings_benefit"):
            excesses.append((earnings, earnings.benefit(average)))
        claims = {}  # By the share of contracts that makes them
        for rider, excess in excesses:
            share = self.lives.dying(rider.terms, *rates)
            claims[share] = claims.get(share, 0) + excess * rider.in_effect(step)
        for share, excess in claims.items():
            self.claim("death_claims", opening * share, excess)
        gmwb = self.riders.get("gmwb")
        if gmwb and gmwb.terms.get("balance_paid_on_death"):
            unpaid = np.maximum(gmwb.balance - average - sum(claims.values()), 0)
            self.claim("death_claims", deaths, unpaid)
        self.lives = lives
        surrender_charge = self.surrender.on_surrender(step.months, average)
        flows["deaths"], flows["lapses"] = deaths, lapses
        flows["surrender_charges"] = lapses * surrender_charge
        paid = deaths * average + flows["death_claims"] + lapses * (average - surrender_charge)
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

    def withdraw(self, step, charged_months):
        account, gmwb = self.account, self.riders.get("gmwb")
        years = gmwb.years_paid(step) if gmwb else step.years
        automatic, required = (amount * years for amount in self.automatic_and_required(step))
        wanted = np.maximum(self.assumed_withdrawal(step), np.maximum(automatic, required))
        received = withdrawn = np.minimum(wanted, account)
        exempt = required
        for limit in self.limits(step):
            exempt = np.maximum(exempt, np.minimum(*limit))
        if gmwb:
            allowance = gmwb.allowance(step, self.started_empty)
            due = np.minimum(allowance, gmwb.guaranteed_amount(step, self.started_empty))
            received = np.maximum(withdrawn, np.minimum(wanted, due))
            allowed = np.minimum(received, np.maximum(allowance, required))
            gmwb.pay(step, allowed, received - allowed, account)
            exempt = np.maximum(exempt, due)
        for rider in self.riders.values():
            if rider is not gmwb:
                rider.withdraw(received, account, required)
        charge = self.surrender.on_withdrawal(charged_months, withdrawn, account, exempt)
        self.flows["withdrawal_charges"] = self.in_force * charge
        from_variable = self.take_pro_rata(withdrawn)
        self.pay_out(self.in_force, received - charge, from_variable)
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
        if gmib and gmib.in_effect(step):
            cost, rate = gmib.income_cost(t, market_rate), 0.0
            elective = step.has_anniversary and not step.matures
            if elective and self.can_elect(step):
                rate = self.election_rate(step, cost)
            if self.starts_by_itself():
                rate = np.where((self.account == 0) & (gmib.base > 0), 1, rate)
            count, cost = self.in_force * rate, np.maximum(cost, self.account)
            self.leave(count, cost, "annuitizations", "annuity_claims")
            if (
                self.annuitants and elective
            ):  # B)2): the company keeps the price, and owes the income
                self.general_account = self.general_account + count * cost
                new_income = count * gmib.income(t)
            else:
                count = 0.0
        if step.has_anniversary and not step.matures and self.open_options(t):
            cost = self.dearest_option(step, purchase.get("mortality"), market_rate)
            leaving = self.in_force * self.termination_rate(step, cost)
            self.leave(leaving, np.maximum(cost, self.account), "annuitizations", "annuity_claims")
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
                    owed = self.riders[name].maturity_value(t, market_rate, self.account)
                    value = np.maximum(value, owed)
            self.leave(self.in_force, value, "maturities", "maturity_claims")

    def open_options(self, t):
        return [
            terms
            for terms in self.product.get("termination_options", {}).values()
            if self.contract.duration(t) >= terms.get("waiting_years", 0)
            and self.contract.age(t) >= terms.get("earliest_age", 0)
        ]

    def dearest_option(self, step, mortality, interest):
        t, dearest = step.judged, 0.0
        for terms in self.open_options(t):
            rider = self.riders.get(terms.get("rider"))
            amount = rider.guarantee * rider.in_effect(step) if rider else self.account
            basis, certain = (
                mortality if terms.get("for_life") else None,
                terms.get("certain_years", 1),
            )
            price = income_price(basis, self.contract, self.contract, t, interest, certain)
            income = amount * by_age(terms["income_rate"], self.contract.age(t))
            dearest = np.maximum(dearest, income * price)
        return dearest

    def leave(self, count, value, decrement, claim):
        self.pay_out(count, value, self.variable)
        self.flows[decrement] += count
        self.claim(claim, count, value - self.account)
        self.in_force = self.in_force - count
