"""One contract on the assumptions of VM-21 6.C, with the judgements of docs/vm21-prescribed.md."""

import copy

import numpy as np

from . import vm21_tables as tables
from .contract import NEVER, Step, by_age
from .mortality import annuity_due, cohort_rates, survivors
from .projection import Projection
from .prospects import Prospects
from .riders import ratio
from .vm21_tables import GAPV_MORTALITY, look_up

LIVING = ("gmab", "gmib", "gmwb", "gpaf")


class PrescribedProjection(Projection):
    """`starts` has the month when withdrawals start, for each of the market's paths."""

    def __init__(self, contract, market, edition, terms, length, starts=0):
        super().__init__(contract, market, 0)
        self.edition, self.terms, self.starts = edition, terms, starts
        self.limit = terms.get("dollar_for_dollar_limit")
        interest = market.yields[10][0, 0]
        self.prospects = Prospects(contract, length, interest, GAPV_MORTALITY, GAPV_MORTALITY)
        self.untouched = copy.copy(self.riders.get("gmdb"))  # As if nothing were withdrawn
        first = Step(contract, 0, length)
        living = any(np.any(self.in_effect(name, first)) for name in LIVING)
        self.simple_plan = contract.row.get("plan_403b") == "yes" and not living
        self.index_linked = terms.get("index_linked") == "yes" and edition == 2026 and not living
        kind = "living" if living else "roll_up" if self.grows("gmdb") else "other"
        administered = self.coverage == "contract"
        contract.assumptions = contract.assumptions | {
            "mortality": tables.mortality(edition, kind, contract.row["sex"]),
            "expenses": tables.expenses(edition, contract.valuation_date.year, administered),
        }
        if self.annuitants:
            prescribed = {"experience": contract.assumptions["mortality"], "bears_expenses": True}
            self.annuitants.statutory = self.annuitants.statutory | prescribed
        rates = self.product.get("surrender_charge", {}).get("rates", [])
        self.charge_years = max((year + 1 for year, rate in enumerate(rates) if rate), default=0)
        self.free_amount = self.product.get("surrender_charge", {}).get("free_amount", 0)

    def in_effect(self, name, step):
        return name in self.riders and self.riders[name].in_effect(step)

    def grows(self, name):
        return name in self.riders and self.riders[name].terms.get("rollup_rate", 0) > 0

    def in_charge_period(self, step):
        return self.contract.duration(step.start) < self.charge_years

    def live_through(self, step, earned):
        if self.untouched:
            self.next_untouched = self.prospects.grown(self.untouched, step.start, len(step.months))
        super().live_through(step, earned)
        self.untouched = self.untouched and self.next_untouched

    def growth_to_come(self, gmdb, t, untouched):
        terms, contract = gmdb.terms, self.contract
        last = min(
            12 * terms.get("freeze_age", NEVER) - contract.opening_age,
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

    def death_gapv(self, t, untouched):
        rates = np.append(cohort_rates(GAPV_MORTALITY, self.contract, t)[:-1], 1)
        years = np.arange(1, len(rates) + 1)
        deaths = survivors(rates) * rates * (1 + self.prospects.interest) ** -years
        value = 0.0
        if gmdb := self.riders.get("gmdb"):
            lifted = self.account * self.prospects.ratchets_within(gmdb, t, 12)
            value = deaths.sum() * np.maximum(gmdb.ratchet, lifted)
            if gmdb.rolls_up:
                growth = (1 + gmdb.terms["rollup_rate"]) ** years
                growth = np.minimum(growth, self.growth_to_come(gmdb, t, untouched))
                cap = np.maximum(gmdb.terms.get("rollup_cap", 1e30) * gmdb.premium, gmdb.rollup)
                rolled = np.minimum(gmdb.rollup * (deaths * growth).sum(), cap * deaths.sum())
                value = np.maximum(value, rolled)
        if earnings := self.riders.get("earnings_benefit"):
            value = value + deaths.sum() * earnings.benefit(self.account)
        return value

    def gapvs(self, t, untouched):
        """6.C.3. "hybrid" is the Withdrawal GAPV."""
        self.prospects.account = self.account
        values = {"gmdb": self.death_gapv(t, untouched)}
        for name in self.riders.keys() & {"gmab", "gmib", "gmwb"}:
            values[name] = getattr(self.prospects, name)(self.riders[name], t)
        self.prospects.account = 0.0
        if self.limit and self.in_effect("gmib", Step(self.contract, t, t + 1)):
            annuity = annuity_due(GAPV_MORTALITY, self.contract, t, self.prospects.interest)
            values["hybrid"] = self.riders["gmib"].base * self.limit * annuity
        return values

    def moneyness(self, step):
        values = self.gapvs(step.start, self.untouched)
        if not self.in_effect("gmib", step):
            values.pop("gmib", None)
        weighted = [tables.ITM_FACTORS[name] * value for name, value in values.items()]
        return ratio(np.max(np.broadcast_arrays(*weighted), axis=0), self.account, 0)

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
        if gmwb:
            possible = (gmwb.rate(step.start) > 0) & gmwb.in_effect(step)
        else:
            held = self.in_charge_period(step) and not self.free_amount
            possible = bool(self.limit) and self.in_effect("gmib", step) and not held
        rate = rate * np.where(possible & (step.start >= self.starts), 0.6, 1)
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
        return 0.02 if self.in_effect("gmab", step) or self.grows("gmdb") else 0.035

    def assumed_withdrawal(self, step):
        """6.C.4."""
        gmwb, automatic = self.riders.get("gmwb"), self.product.get("automatic_withdrawal", 0)
        automatic *= gmwb.years_paid(step) if gmwb else step.years
        amount, most = self.yearly_share(step) * step.years * self.account, np.inf
        if self.limit and self.in_effect("gmib", step):
            most = self.limit * step.years * self.riders["gmib"].base
            amount = 0.9 * most
        if self.in_charge_period(step):
            amount = np.minimum(amount, self.free_amount * step.years * self.account)
        if gmwb:
            full, lasts = gmwb.guaranteed_amount(step), gmwb.in_effect(step)
            whole = np.minimum(full, gmwb.balance)
            taken = np.minimum(full * (0.9 if gmwb.for_life else 0.7), gmwb.balance)
            amount, most = np.where(lasts, taken, amount), np.where(lasts, whole, most)
        amount = amount * (step.start >= self.starts)
        if self.product.get("automatic_withdrawal"):
            amount = np.minimum(automatic, most)
        return np.where(self.account > 0, amount, whole) if gmwb else amount

    def automatic_and_required(self, step):
        return 0, super().automatic_and_required(step)[1] * (step.start >= self.starts)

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

    def can_elect(self, step):
        """With an empty account, 6.C.7.e."""
        gmib = self.riders["gmib"]
        too_old = self.contract.age(step.judged) > gmib.terms.get("latest_age", 120)
        return not too_old and self.prospects.income_date(gmib, step.end) is not None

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
        return np.where(self.account > 0, rate * super().can_elect(step), 1)
