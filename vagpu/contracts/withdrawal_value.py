"""What a withdrawal benefit is worth at the most allowed each year: its GAPV or Current Value."""

import jax.numpy as jnp

from vagpu.assumptions.annuities import TemporaryAnnuity, annuity_due
from vagpu.contracts.benefit_base import compounded
from vagpu.contracts.guarantee_value import Growth, Terms, ValueBasis, months_until
from vagpu.contracts.withdrawal_terms import WithdrawalState, WithdrawalTerms
from vagpu.core.arrays import Value, positive_part, safe_ratio
from vagpu.core.parameters import TABLE_LENGTH
from vagpu.core.period import OLDEST_AGE, Period, whole_years

# Stands in for a rate of zero beneath a ratio.
_LEAST_INTEREST = 1e-9


class ValuedWithdrawals(WithdrawalTerms):
    def exercise_terms(self, period: Period, basis: ValueBasis, start_age: Value = 0) -> Terms:
        """If it has not begun, it starts no earlier than `start_age`."""
        calendar, ages = period.calendar, jnp.arange(TABLE_LENGTH)
        is_offered = (self.withdrawal_rate > 0) & (ages >= self.earliest_age)
        first_age = jnp.maximum(jnp.min(jnp.where(is_offered, ages, OLDEST_AGE)), start_age)
        months = months_until(period, 12 * first_age - calendar.age_months)
        age_months = period.age_months + months
        rate = self.rate_at(whole_years(age_months))
        can_start = period.elapsed_months + months < calendar.months_to_maturity
        deferral = jnp.where(can_start, basis.deferral(period, months), 0.0)
        terms = Terms(months, self.growth_within(period, months), deferral, rate, deferral=deferral)
        if self.deferral_multiple is not None:
            ahead = self.deferral_month(period) - period.elapsed_months
            then = Period(calendar, period.elapsed_months + ahead, period.months)
            later = self.growth_within(then, positive_part(months - ahead))
            terms = terms._replace(after_deferral_date=((ahead > 0) & (ahead <= months), later))
        started = basis.annuitant if self.for_life else basis.before_exercise
        starts = (basis.before_exercise, age_months), (started, period.age_months)
        if self.balance_paid_on_death:
            force = jnp.log1p(jnp.maximum(basis.interest, _LEAST_INTEREST))
            return terms._replace(force=force, perpetuity=-1 / jnp.expm1(-force))
        if not self.for_life or self.withdrawal_rate_when_empty is not None:
            waiting, now = (
                TemporaryAnnuity.of(it, calendar, age, basis.interest) for it, age in starts
            )
            terms = terms._replace(temporary=(waiting, now))
        if not self.for_life:
            return terms
        deferred, at_once = (
            annuity_due(it, calendar, age, basis.interest, 0.0) for it, age in starts
        )
        return terms._replace(
            factor=deferral * rate * deferred,
            started_factor=at_once,
            share_when_empty=self.share_when_empty_at(whole_years(age_months)),
        )

    def growth_within(self, period: Period, months: Value) -> Growth:
        growth = super().growth_within(period, months)
        if self.bonus_rate is None:
            return growth
        years = period.completed_years, whole_years(period.duration_months + months)
        return growth._replace(bonus_years=years)

    def base_at_exercise(
        self, state: WithdrawalState, terms: Terms, account_value: Value = None
    ) -> Value:
        base = self.ratcheted(state.base, terms.growth, account_value)
        grown = self._with_growth(state._replace(base=base), terms.growth)
        if terms.after_deferral_date is None:
            return grown
        comes_first, later = terms.after_deferral_date
        promised = state.base.changed(lambda _: state.deferral_base, "level", "rolling")
        raised = self._with_growth(state._replace(base=promised), later)
        return jnp.maximum(grown, jnp.where(comes_first & (state.deferral_base > 0), raised, 0.0))

    def _with_growth(self, state: WithdrawalState, growth: Growth) -> Value:
        base = state.base
        if growth.bonus_years is not None:
            completed, by_then = growth.bonus_years
            ends = self.bonus_years if state.bonus_ends is None else state.bonus_ends
            bonuses = positive_part(jnp.minimum(by_then, jnp.ceil(ends)) - completed)
            share = self.bonus_rate * bonuses
            if self.bonus_basis == "benefit_base":
                share = compounded(self.bonus_rate, bonuses)
            base = base._replace(level=base.level + share * self.earning_bonus(state))
        return self.rolled_to_exercise(base, growth)

    def value(
        self,
        state: WithdrawalState,
        terms: Terms,
        account_value: Value = None,
        steps_up: bool = True,
    ) -> Value:
        """With two rates, the higher is paid for as long as the account lasts without growth."""
        if self.withdrawal_rate_when_empty is None or self.has("present_value"):
            return super().value(state, terms, account_value, steps_up)
        assert terms.temporary is not None
        stepping_to = account_value if steps_up else None
        started, for_life = (
            self.is_withdrawing(state),
            self.exercise_value(state, terms, stepping_to),
        )
        deferred = terms.income_rate * self.base_at_exercise(state, terms, stepping_to)
        amount = jnp.where(started, self.locked_amount(state), deferred)
        years = safe_ratio(0.0 if account_value is None else account_value, amount)
        later, now = (it.for_years(years) for it in terms.temporary)
        while_funded = amount * jnp.where(started, now, terms.deferral * later)
        share = jnp.where(started, state.share_when_empty, terms.share_when_empty)
        return share * for_life + (1 - share) * while_funded

    def exercise_value(self, state: WithdrawalState, terms: Terms, account_value: Value) -> Value:
        started, base = self.is_withdrawing(state), state.base.amount
        grown = self.base_at_exercise(state, terms, account_value)
        if self.for_life:
            paying = self.locked_amount(state) * terms.started_factor
            return jnp.where(started, paying, grown * terms.factor)
        payment = jnp.where(started, self.locked_amount(state), terms.income_rate * grown)
        balance = state.balance
        if self.balance_steps_up:
            balance = balance + jnp.where(started, 0.0, grown - base)
        years = safe_ratio(jnp.where(payment > 0, balance, 0.0), payment)
        if terms.temporary is None:
            whole = jnp.floor(years)
            discounted_away = -jnp.expm1(-terms.force * whole)
            annuity = discounted_away * terms.perpetuity + (years - whole) * (1 - discounted_away)
        else:
            later, now = terms.temporary
            either = (jnp.where(started, *pair) for pair in zip(now[1:], later[1:], strict=True))
            annuity = TemporaryAnnuity(now.remaining, *either).for_years(years)
        return jnp.where(started, 1.0, terms.factor) * payment * annuity
