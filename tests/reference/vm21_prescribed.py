"""One contract on the assumptions of VM-21 6.C, with the judgements of docs/vm21-prescribed.md."""

import copy

import numpy as np

from . import vm21_tables as tables
from .contract import NEVER, Step, by_age
from .lives import claims_by_year, income_price
from .projection import Projection
from .prospects import Prospects
from .rider import ratio
from .vm21_tables import GAPV_MORTALITY, look_up

LIVING = ("gmab", "gmib", "gmwb", "gpaf")


def hybrid_limit(contract):
    terms = contract.product.get("riders", {}).get("gmib", {})
    return terms.get("dollar_for_dollar_limit") if terms.get("rollup_rate") else None


class PrescribedProjection(Projection):
    """`starts` has the month when withdrawals start, for each of the market's paths."""

    def __init__(self, contract, market, edition, terms, length, starts=0):
        super().__init__(contract, market, 0)
        self.edition, self.terms, self.starts = edition, terms, starts
        self.limit = hybrid_limit(contract)
        interest = market.yields[10][0, 0]
        self.prospects = Prospects(contract, length, interest, GAPV_MORTALITY, GAPV_MORTALITY)
        self.untouched = copy.copy(self.riders.get("gmdb"))  # As if nothing were withdrawn
        first = self.step = Step(contract, 0, length)
        living = any(np.any(self.in_effect(name, first)) for name in LIVING)
        self.simple_plan = contract.row.get("plan_403b") == "yes" and not living
        self.index_linked = terms.get("index_linked") == "yes" and edition == 2026 and not living
        kind = "living" if living else "roll_up" if self.grows("gmdb") else "other"
        administered = self.coverage == "contract"
        contract.assumptions = contract.assumptions | {
            "mortality": tables.mortality(edition, kind),
            "expenses": tables.expenses(edition, contract.valuation_date.year, administered),
        }
        if self.annuitants:
            prescribed = {"experience": contract.assumptions["mortality"], "bears_expenses": True}
            self.annuitants.statutory = self.annuitants.statutory | prescribed
        self.charge_years, self.empty_at_first = contract.charge_years, self.account == 0
        self.free_amount = self.product.get("surrender_charge", {}).get("free_amount", 0)

    def in_effect(self, name, step):
        return name in self.riders and self.riders[name].in_effect(step)

    def grows(self, name):
        return name in self.riders and self.riders[name].terms.get("rollup_rate", 0) > 0

    def in_charge_period(self, step):
        return self.contract.duration(step.start) < self.charge_years

    def live_through(self, step, earned):
        self.step = step
        if self.untouched:
            self.next_untouched = self.prospects.grown(self.untouched, step.start, len(step.months))
        super().live_through(step, earned)
        self.untouched = self.untouched and self.next_untouched

    def growth_to_come(self, gmdb, t, untouched):
        terms, contract = gmdb.terms, self.contract
        last = min(
            12 * terms.get("freeze_age", NEVER) - gmdb.freezes_by.opening_age,
            gmdb.ends,
            12 * terms.get("rollup_years", NEVER) - contract.opening_duration,
            1500,
        )
        years = max(last - t, 0) / 12
        if terms.get("rollup_timing") == "anniversary":
            years = max(contract.duration(last) - contract.duration(t), 0)
        growth = (1 + terms["rollup_rate"]) ** years
        if "rollup_cap" in terms:
            growth = min(growth, max(terms["rollup_cap"] * untouched.premium / untouched.rollup, 1))
        return growth

    def discounted_deaths(self, rider, t):
        """By year from `t`. Nothing if the rider had ended when this step began."""
        deaths = claims_by_year(GAPV_MORTALITY, rider, t) * rider.in_effect(self.step)
        return deaths * (1 + self.prospects.interest) ** -np.arange(1, len(deaths) + 1)

    def death_gapv(self, t, untouched):
        value = 0.0
        if gmdb := self.riders.get("gmdb"):
            deaths = self.discounted_deaths(gmdb, t)
            years = np.arange(1, len(deaths) + 1)
            lifted = self.account * self.prospects.ratchets_within(gmdb, t, 12)
            value = deaths.sum() * gmdb.raised(gmdb.ratchet, lifted)
            if gmdb.rolls_up:
                growth = (1 + gmdb.terms["rollup_rate"]) ** years
                growth = np.minimum(growth, self.growth_to_come(gmdb, t, untouched))
                cap = np.maximum(gmdb.terms.get("rollup_cap", 1e30) * gmdb.premium, gmdb.rollup)
                rolled = np.minimum(gmdb.rollup * (deaths * growth).sum(), cap * deaths.sum())
                value = np.maximum(value, rolled)
        if earnings := self.riders.get("earnings_benefit"):
            value = value + self.discounted_deaths(earnings, t).sum() * earnings.benefit(
                self.account
            )
        return value

    def gapvs(self, t, untouched):
        """6.C.3. "hybrid" is the Withdrawal GAPV."""
        self.prospects.account = self.prospects.held = self.account
        values = {"gmdb": self.death_gapv(t, untouched)}
        for name in self.riders.keys() & {"gmab", "gmib", "gmwb"}:
            values[name] = getattr(self.prospects, name)(self.riders[name], t)
        self.prospects.account = 0.0
        if self.limit and self.in_effect("gmib", Step(self.contract, t, t + 1)):
            leader, interest = self.riders["gmib"].life, self.prospects.interest
            annuity = income_price(GAPV_MORTALITY, self.contract, leader, t, interest)
            values["hybrid"] = self.riders["gmib"].base * self.limit * annuity
        return values

    def moneyness(self, step):
        values = self.gapvs(step.start, self.untouched)
        if not self.in_effect("gmib", step):
            values.pop("gmib", None)
        weighted = [tables.ITM_FACTORS[name] * value for name, value in values.items()]
        return ratio(np.max(np.broadcast_arrays(*weighted), axis=0), self.account, 0)

    def withdrawal_factor(self, step):
        if gmwb := self.riders.get("gmwb"):
            possible = (gmwb.rate(step.start) > 0) & gmwb.in_effect(step)
        else:
            held = self.in_charge_period(step) and not self.free_amount
            possible = bool(self.limit) and self.in_effect("gmib", step) and not held
        return np.where(possible & (step.start >= self.starts), 0.6, 1)

    def lapse_rate(self, step):
        """6.C.6."""
        past = self.contract.duration(step.start) - (self.charge_years or 3)
        column = 0 if past < 0 else 1 if past == 0 and self.charge_years else 2
        table = tables.SURRENDERS[self.edition][column]
        rate = look_up(table, tables.ITM_EDGES, self.moneyness(step))
        if self.simple_plan:
            plan = by_age(tables.PLAN_SURRENDERS, self.contract.age(step.start))
            rate = np.minimum(rate, plan[column if self.charge_years else 2] / 100)
        elif self.index_linked:
            rate = tables.INDEX_LINKED_SURRENDERS[column] / 100
        gmwb, gmab = self.riders.get("gmwb"), self.riders.get("gmab")
        rate = rate * self.withdrawal_factor(step)
        alone = gmab and not gmwb and not self.in_effect("gmib", step)
        if alone and not gmab.terms.get("renews") and 0 <= step.start - gmab.due < 12:
            rate = 0.5
        return 1 - (1 - rate) ** step.years

    def ends_if_empty(self, step):
        """6.C.10.d."""
        stays = self.simple_plan or self.product.get("deposits", {}).get("amount", 0) > 0
        return np.where(stays + sum(1 * self.in_effect(name, step) for name in self.riders), 0, 1)

    def yearly_share(self, step):
        """6.C.4.a to e, and k."""
        if self.simple_plan:
            return by_age(tables.PLAN_WITHDRAWALS, self.contract.age(step.start))
        if self.in_effect("gmib", step):
            return 0.015 if self.grows("gmib") else 0.02
        growing = self.in_effect("gmdb", step) and self.grows("gmdb")
        return 0.02 if self.in_effect("gmab", step) or growing else 0.035

    def assumed_withdrawal(self, step):
        """6.C.4."""
        gmwb, automatic = self.riders.get("gmwb"), self.product.get("automatic_withdrawal", 0)
        automatic *= gmwb.years_paid(step) if gmwb else step.years
        amount, most = self.yearly_share(step) * step.years * self.account, np.inf
        if self.limit and self.in_effect("gmib", step):
            gmib = self.riders["gmib"]
            most = np.minimum(gmib.limit * step.years, gmib.limit_left)
            amount = np.minimum(0.9 * gmib.limit * step.years, most)
        if self.in_charge_period(step):
            amount = np.minimum(
                amount, step.years * self.surrender.free_in_a_year(step.months, self.account)
            )
        if gmwb:
            full, lasts = gmwb.guaranteed_amount(step, self.started_empty), gmwb.in_effect(step)
            whole = np.minimum(full, gmwb.allowance(step, self.started_empty))
            taken = np.minimum(full * (0.9 if gmwb.for_life else 0.7), whole)
            amount, most = np.where(lasts, taken, amount), np.where(lasts, whole, most)
        amount = amount * (self.time_paid(step) >= self.starts)
        if self.product.get("automatic_withdrawal"):
            amount = np.minimum(automatic, most)
        return np.where(self.account > 0, amount, whole) if gmwb else amount

    def automatic_and_required(self, step):
        return 0, super().automatic_and_required(step)[1] * (self.time_paid(step) >= self.starts)

    def deposit_due(self, step):
        """6.C.8.c."""
        if not self.simple_plan:
            return super().deposit_due(step)
        contract, total = self.contract, 0.0
        for month in step.months:
            yearly = contract.row["prior_year_deposits"]
            for year in range(contract.duration(0), contract.duration(month) + 1):
                age = contract.age(12 * year - contract.opening_duration)
                yearly *= by_age(tables.PLAN_DEPOSITS, age)
            total += yearly / 12
        return total

    def starts_by_itself(self):
        """6.C.7.e."""
        return True

    def end_riders_if_empty(self):
        """6.C.10.b and c void the provision, but not for a rider that it has already ended."""
        for rider in self.bases:
            rider.end_if_empty(np.where(self.empty_at_first, 0, 1))

    def termination_rate(self, step, cost):
        """6.C.11."""
        values = self.gapvs(step.end, self.untouched and self.next_untouched).values()
        value = self.dearest_option(step, GAPV_MORTALITY, self.prospects.interest)
        moneyness = ratio(np.max(np.broadcast_arrays(*values), axis=0), value, np.inf)
        rate = look_up(tables.SURRENDERS[self.edition][2], tables.ITM_EDGES, moneyness)
        return rate * self.withdrawal_factor(step) * (value > 0)

    def election_rate(self, step, cost):
        """6.C.7."""
        gmib, t = self.riders["gmib"], step.judged
        values = self.gapvs(step.end, self.untouched and self.next_untouched)
        own, withdrawal = values.pop("gmib"), values.pop("hybrid", 0)
        self.annuitization_ratio = ratio(own, self.account, 0)
        rates = {
            name: look_up(table, tables.GAPV_EDGES, self.annuitization_ratio)
            for name, table in tables.ANNUITIZATIONS.items()
        }
        if not self.limit:
            rate = rates["later" if gmib.on_offer(t - 12) else "first"]
        elif not gmib.on_offer(t + 36) or t + 36 > self.contract.maturity:
            rate = rates["B"]
        else:
            rate = np.where(own >= withdrawal, rates["A"], 0.0025 * (own > self.account))
        other = np.max(np.broadcast_arrays(*values.values()), axis=0)
        rate = np.where(other > own, np.minimum(rate / 2, 0.125), rate)
        return rate
