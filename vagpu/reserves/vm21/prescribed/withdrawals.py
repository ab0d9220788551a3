"""Prescribed partial withdrawals (VM-21 6.C.4) and deposits (6.C.8)."""

import itertools
from typing import Any, NamedTuple

import jax.numpy as jnp

from vagpu.assumptions.behaviour import Situation, WithdrawalRule
from vagpu.contracts.provisions import Deposits, RequiredDistributions
from vagpu.core.arrays import Value, total
from vagpu.core.period import NEVER, Period, whole_years
from vagpu.reserves.vm21.prescribed.benefits import Benefits
from vagpu.reserves.vm21.prescribed.edition import edition, in_band

# Above any amount, and finite in float32.
_NO_LIMIT = 1e30


class WithdrawalPlan(NamedTuple):
    """Of one step. `utilization` and `free_share` are for a GMWB or a hybrid GMIB."""

    share_of_account: Value
    automatic: Value  # a year
    years: Value
    utilization: Value = None
    free_share: Value = None  # of the account; a hybrid GMIB's withdrawals stay within it
    free_years: Value = None  # of a free amount that is no share of the account


class PrescribedWithdrawals(WithdrawalRule):
    standard: str
    benefits: Benefits
    first_year: Value  # whole contract years from issue to the cohort's first withdrawal
    automatic: Value  # a year; None for a product without
    charge_years: Value
    free_amount: Value  # None if it is no share of the account
    simple_403b: Value  # None if no contract is one

    def has_begun(self, period: Period) -> Value:
        return period.completed_years >= self.first_year

    def is_automatic(self) -> Value:
        return False if self.automatic is None else self.automatic > 0

    def free_share(self, period: Period) -> Value:
        """Of the account, a year."""
        share = NEVER if self.free_amount is None else self.free_amount
        return jnp.where(self._is_limited(period), share, NEVER)

    def _is_limited(self, period: Period) -> Value:
        return (period.completed_years < self.charge_years) & (self.is_automatic() == 0)

    def draws_on_guarantee(self, period: Period) -> Value:
        """Whether a withdrawal under the GMWB or hybrid GMIB is projected, if it is not used up."""
        rider = self.benefits.riders[str(self.benefits.withdrawn_from)]
        if self.benefits.is_hybrid:
            allowed = rider.lasts(period) & (self.free_share(period) > 0)
        else:
            allowed = (rider.locked_rate > 0) | (rider.rate_at(rider.own_period(period).age) > 0)
        return self.has_begun(period) & allowed

    def schedule(self, period: Period) -> WithdrawalPlan:
        benefits, begun = self.benefits, self.has_begun(period)
        share = jnp.minimum(self._share_of_account(period), self.free_share(period))
        share = jnp.where(begun & (self.is_automatic() == 0), share * period.years, 0.0)
        plan = WithdrawalPlan(share, self.automatic, period.years)
        if self.free_amount is None:
            plan = plan._replace(free_years=jnp.where(self._is_limited(period), period.years, -1.0))
        if (name := benefits.withdrawn_from) is None:
            return plan
        shares = edition(self.standard)["withdrawals"]["share_of_guarantee"]
        for_life = benefits.is_hybrid or benefits.riders[name].for_life
        usual = shares["for_life" if for_life else "for_a_term"]
        utilization = jnp.where(self.is_automatic(), 1.0, jnp.where(begun, usual, 0.0))
        if not benefits.is_hybrid:
            return plan._replace(utilization=utilization)
        return plan._replace(
            utilization=utilization * benefits.dollar_for_dollar_limit * period.years,
            free_share=self.free_share(period) * period.years,
        )

    def _share_of_account(self, period: Period) -> Value:
        """6.C.4.a to e, and k: by the benefits in effect, a GMWB or a hybrid GMIB aside."""
        benefits, table = self.benefits, edition(self.standard)["withdrawals"]
        shares = table["share_of_account"]
        share = shares["none"]
        for benefit_type in ("gmdb", "gmab", "gmib"):
            usual, growing = shares[benefit_type], f"{benefit_type}_with_growth"
            own = jnp.where(benefits.offers_growth(benefit_type), shares.get(growing, usual), usual)
            share = jnp.where(benefits.any_in_effect(period, benefit_type), own, share)
        if self.simple_403b is None:
            return share
        by_age = in_band(period.age, table["plan_403b"]["from_age"], table["plan_403b"]["rates"])
        return jnp.where(self.simple_403b, by_age, share)

    def amount(self, situation: Situation, now: WithdrawalPlan) -> Value:
        account = situation.account_value
        automatic = 0.0 if now.automatic is None else now.automatic * now.years

        def within_free(amount: Value) -> Value:
            if now.free_years is None:
                return amount
            free = jnp.minimum(amount, now.free_years * situation.free_withdrawal)
            return jnp.where(now.free_years < 0, amount, free)

        ordinary = total([within_free(now.share_of_account * account), automatic])
        if (name := self.benefits.withdrawn_from) is None:
            return ordinary
        rider, state, own, in_effect = situation.riders[name]
        if self.benefits.is_hybrid:
            amount = now.utilization * (state.opening if rider.has_limit else state.amount)
            if rider.has_limit:
                amount = jnp.minimum(amount, rider.dollar_for_dollar_amount(state, own))
            amount = within_free(jnp.minimum(amount, now.free_share * account))
            lasts, years = in_effect > 0, now.years
        else:
            amount = rider.allowance(state, now.utilization, own)
            lasts, years = rider.is_charged(state), own.own.years_paid
        if now.automatic is not None:
            most = jnp.where(now.automatic > 0, now.automatic * years, _NO_LIMIT)
            amount = jnp.minimum(amount, most)
        return amount if lasts is True else jnp.where(lasts, amount, ordinary)


class CohortDistributions(RequiredDistributions):
    """The floor of 6.C.4 starts with the cohort's withdrawals, which 6.C.5 alone times."""

    first_year: Any = 0.0

    def yearly_share(self, period: Period) -> Value:
        begun = period.completed_years >= self.first_year
        return jnp.where(begun, super().yearly_share(period), 0.0)


class PlanDeposits(Deposits):
    """6.C.8.c for a simple 403(b) contract; for any other, what the contract requires."""

    standard: str = ""
    simple_403b: Any = False
    prior_year_deposits: Any = 0.0

    def due(self, period: Period) -> Value:
        calendar, table = period.calendar, edition(self.standard)["deposits"]
        current_year = whole_years(calendar.duration_months)
        first_age = whole_years(calendar.age_months - calendar.duration_months) + current_year

        def in_policy_year(year: Value) -> Value:
            amount, next_age = self.prior_year_deposits, first_age + year - current_year + 1
            bands = itertools.pairwise([*table["from_age"], NEVER])
            for (low, high), rate in zip(bands, table["rates"], strict=True):
                years = jnp.minimum(next_age, high) - jnp.maximum(first_age, low)
                amount = amount * jnp.where(years > 0, rate ** jnp.maximum(years, 1), 1.0)
            return amount

        year, months = period.completed_years, period.months
        early = jnp.minimum(period.months_to_anniversary, months)
        planned = early * in_policy_year(year) + (months - early) * in_policy_year(year + 1)
        return jnp.where(self.simple_403b, planned / 12, super().due(period))
