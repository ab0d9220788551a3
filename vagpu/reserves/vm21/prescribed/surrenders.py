"""Prescribed full surrenders, VM-21 6.C.6."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import jax.numpy as jnp

from vagpu.assumptions.behaviour import LapseRule, Situation
from vagpu.core.arrays import Value, greatest
from vagpu.core.period import Period
from vagpu.reserves.vm21.prescribed.edition import edition, in_band, pick
from vagpu.reserves.vm21.prescribed.gapv import Gapv, GapvTerms
from vagpu.reserves.vm21.prescribed.withdrawals import PrescribedWithdrawals


class SurrenderTerms(NamedTuple):
    rates: list[Value]  # by band of in-the-moneyness
    withdrawing_factor: Value  # None unless it depends on the scenario
    gapv: GapvTerms


class PrescribedSurrenders(LapseRule):
    keeps_empty_contracts_guarantees: ClassVar[bool] = True  # 6.C.10.b and c

    withdrawals: PrescribedWithdrawals
    interest: Value
    index_linked: Value  # and without a living benefit; None if no contract is
    takes_deposits: Value

    @property
    def gapv(self) -> Gapv:
        return Gapv(self.withdrawals.standard, self.withdrawals.benefits, self.interest)

    def schedule(self, period: Period) -> SurrenderTerms:
        plan, benefits = self.withdrawals, self.withdrawals.benefits
        table = edition(plan.standard)["surrenders"]
        early_years = table["early_years_without_charge"]
        rates = [self._in_column(period, row, early_years) for row in table["rates"]]
        if self.index_linked is not None:
            rate = self._in_column(period, table["index_linked"], early_years)
            rates = pick(self.index_linked, [rate] * len(rates), rates)
        if plan.simple_403b is not None:
            by_age = [self._in_column(period, row, 0) for row in table["plan_403b"]["rates"]]
            most = in_band(period.age, table["plan_403b"]["from_age"], by_age)
            rates = pick(plan.simple_403b, [jnp.minimum(rate, most) for rate in rates], rates)
        factor = None
        if (name := benefits.withdrawn_from) is not None:
            factor = jnp.where(plan.draws_on_guarantee(period), table["withdrawing_factor"], 1.0)
            if benefits.is_hybrid or benefits.riders[name].for_life:
                rates, factor = [rate * factor for rate in rates], None
        if benefits.of_type("gmab"):
            year_ago = Period(period.calendar, period.elapsed_months - 12, period.months)
            living = benefits.any_in_effect(period, "gmab", "gmib", "gmwb")
            matured = benefits.any_in_effect(year_ago, "gmab") & (living == 0)
            rates = pick(matured, [table["after_gmab_matures"]] * len(rates), rates)
        return SurrenderTerms(rates, factor, self.gapv.terms(period))

    def _in_column(self, period: Period, row: Sequence[float], early_years: int) -> Value:
        """A contract without surrender charges takes the first column for `early_years`."""
        year, charged = period.completed_years, self.withdrawals.charge_years
        during, first_after, later = row
        is_early = year < jnp.where(charged > 0, charged, early_years)
        is_first_after = (charged > 0) & (year == charged)
        return jnp.where(is_early, during, jnp.where(is_first_after, first_after, later))

    def share_ended_if_empty(self, situation: Situation) -> Value:
        """6.C.10.d: with no guarantee left and nothing to be paid in, the contract is over."""
        stays = self.takes_deposits > 0
        for rider, state, _, in_effect in situation.riders.values():
            stays |= jnp.logical_and(in_effect, rider.is_charged(state))
        return jnp.where(stays, 0.0, 1.0)

    def by_band(self, itm: Value, rates: Sequence[Value]) -> Value:
        *starts, over = edition(self.withdrawals.standard)["surrenders"]["from_itm"]
        # The last band is "over 200%", so it does not own its edge.
        return self.switch(-itm, -over, rates[-1], in_band(itm, starts, rates[:-1]))

    def yearly_rate(self, situation: Situation, now: SurrenderTerms) -> Value:
        table = edition(self.withdrawals.standard)["surrenders"]
        values, factors = self.gapv.values(situation, now.gapv), table["itm_factor"]
        if not values:
            return now.rates[0]
        # No column rises with the ITM, so the greatest ITM gives the lowest of the rates.
        itm = situation.over_account(greatest(factors[name] * v for name, v in values.items()))
        rate = self.by_band(itm, now.rates)
        if now.withdrawing_factor is None:
            return rate
        rider, state, _, _ = situation.riders[str(self.withdrawals.benefits.withdrawn_from)]
        return rate * jnp.where(rider.is_charged(state), now.withdrawing_factor, 1.0)
