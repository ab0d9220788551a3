"""Other voluntary contract terminations, VM-21 6.C.11."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp

from vagpu.assumptions.annuities import annuity_due
from vagpu.assumptions.behaviour import ElectionRule, Situation
from vagpu.contracts.termination import TerminationOption
from vagpu.core.arrays import Value, greatest, safe_ratio
from vagpu.core.period import Period
from vagpu.reserves.vm21.prescribed.edition import edition
from vagpu.reserves.vm21.prescribed.gapv import GapvTerms, gapv_basis
from vagpu.reserves.vm21.prescribed.surrenders import PrescribedSurrenders


class TerminationTerms(NamedTuple):
    gapv: GapvTerms
    values: dict[str, Value]  # by option: the GAPV of its payments, for 1 of what they rest on
    withdrawing_factor: Value


class PrescribedTerminations(ElectionRule):
    needs_gain: ClassVar[bool] = False

    surrenders: PrescribedSurrenders
    options: dict[str, TerminationOption]

    def schedule(self, period: Period) -> TerminationTerms:
        gapv, plan = self.surrenders.gapv, self.surrenders.withdrawals
        basis = gapv_basis(gapv.standard, gapv.interest)
        age_months = period.age_months + period.months_to_anniversary

        def value(option: TerminationOption) -> Value:
            lives = basis.annuitant if option.for_life else None
            terms = period.calendar, age_months, basis.interest, option.certain_years
            return option.schedule(period).income_rate * annuity_due(lives, *terms)

        factor = edition(plan.standard)["surrenders"]["withdrawing_factor"]
        is_drawing = plan.benefits.withdrawn_from is not None and plan.draws_on_guarantee(period)
        values = {name: value(option) for name, option in self.options.items()}
        return TerminationTerms(
            gapv.terms(period.following), values, jnp.where(is_drawing, factor, 1.0)
        )

    def probability(self, situation: Situation, option: Any, now: TerminationTerms) -> Value:
        termination_value = greatest(
            now.values[name]
            * (situation.riders[it.rider].guarantee if it.rider else situation.account_value)
            for name, it in self.options.items()
        )
        guarantee = greatest(self.surrenders.gapv.values(situation, now.gapv).values())
        table = edition(self.surrenders.withdrawals.standard)["surrenders"]
        later_years = [row[-1] for row in table["rates"]]
        rate = self.surrenders.by_band(safe_ratio(guarantee, termination_value), later_years)
        return rate * now.withdrawing_factor
