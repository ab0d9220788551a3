"""Prescribed annuitization, VM-21 6.C.7 and 6.C.10.b."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp

from vagpu.assumptions.behaviour import ElectionRule, Situation
from vagpu.core.arrays import Value, greatest
from vagpu.core.jumps import unless_empty
from vagpu.core.period import Period
from vagpu.reserves.vm21.prescribed.edition import edition, in_band, pick
from vagpu.reserves.vm21.prescribed.gapv import Gapv, GapvTerms


class Chance(NamedTuple):
    """Of the step's anniversary. A user's own rider says for itself, so the flags are None."""

    gapv: GapvTerms
    is_exercisable: Value = None
    is_first: Value = None
    is_in_last_years: Value = None


class PrescribedAnnuitization(ElectionRule):
    needs_gain: ClassVar[bool] = False

    gapv: Gapv

    def schedule(self, period: Period) -> Chance:
        (rider,) = self.gapv.benefits.of_type("gmib").values()
        end = period.following
        if not rider.has("income_cost"):
            return Chance(self.gapv.terms(end))
        ahead = period.months_to_anniversary
        later = ahead + 12 * edition(self.gapv.standard)["annuitization"]["hybrid_last_years"]
        has_matured = period.elapsed_months + later > period.calendar.months_to_maturity
        return Chance(
            self.gapv.terms(end),
            is_exercisable=rider.is_eligible(period, ahead) & (rider.exercise == "anniversary"),
            is_first=~rider.is_eligible(period, ahead - 12),
            is_in_last_years=has_matured | ~rider.is_eligible(period, later),
        )

    def probability(self, situation: Situation, option: Any, now: Chance) -> Value:
        table = edition(self.gapv.standard)["annuitization"]
        others = self.gapv.values(situation, now.gapv)
        income = others.pop("gmib")
        ratio = situation.over_account(income)
        if self.gapv.benefits.is_hybrid:
            rates = pick(now.is_in_last_years, table["hybrid_b"], table["hybrid_a"])
            by_table = in_band(ratio, table["from_ratio"], rates)
            rarely = self.switch(-ratio, -1.0, table["hybrid_better_withdrawn"], 0.0)
            earlier = self.switch(income, others.pop("gmwb"), rarely, by_table)
            rate = jnp.where(now.is_in_last_years, by_table, earlier)
        else:
            is_first = option.first_chance if now.is_first is None else now.is_first
            rates = pick(is_first, table["traditional_first_year"], table["traditional_later"])
            rate = in_band(ratio, table["from_ratio"], rates)
        if others:
            reduced = jnp.minimum(table["outvalued_factor"] * rate, table["outvalued_cap"])
            rate = self.switch(income, greatest(others.values()), reduced, rate)
        if now.is_exercisable is not None:
            return jnp.where(now.is_exercisable, rate, 0.0)
        # A rider of the user's own can be taken only when it is on offer.
        return unless_empty(situation.account_value, situation.guarantee, rate, 1.0)
