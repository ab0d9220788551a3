"""What a living benefit is worth at its earliest exercise, the account's own part included.

This is the Current Value of AG 43 A3.3 C)3) and the GAPV of VM-21 Section 6.C.3, each on its own
basis. `value_terms` does not depend on the scenario, and `present_value` applies it to a state.

Exercise falls at the end of the step that holds its date. Incomes are yearly, in advance. A user's
rider takes part by defining `present_value(state, terms)`, where `terms` is the period unless it
also defines `value_terms(period, basis)`.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from vagpu.assumptions.annuities import annuity_due
from vagpu.assumptions.mortality import Mortality
from vagpu.contracts.accumulation_benefit import AccumulationBenefit
from vagpu.contracts.benefit_base import Base, BenefitBaseRider
from vagpu.contracts.income_benefit import IncomeBenefit
from vagpu.contracts.payout import PaymentFloor
from vagpu.contracts.product import Product
from vagpu.contracts.rider import Rider
from vagpu.contracts.withdrawal_benefit import WithdrawalBenefit, WithdrawalState
from vagpu.core.arrays import Value, look_up, positive_part, safe_ratio
from vagpu.core.parameters import TABLE_LENGTH
from vagpu.core.period import OLDEST_AGE, Period, whole_years

# Stands in for a rate of zero beneath a ratio.
_LEAST_INTEREST = 1e-9


class ValueBasis(eqx.Module):
    """`annuitant` is for a GMIB's income, and for a lifetime GMWB whose payments have begun."""

    interest: Value
    before_exercise: Mortality
    annuitant: Mortality

    def deferral(self, period: Period, months: Value) -> Value:
        """Discount and survival for this many months from the period's start."""
        discount = jnp.exp(-jnp.log1p(self.interest) * months / 12)
        return discount * survival(self.before_exercise, period, months)


def survival(mortality: Mortality, period: Period, months: Value) -> Value:
    """For this many months from the period's start, at a constant force within each age."""
    survivors = mortality.survivors(period.calendar)

    def alive(age_months: Value) -> Value:
        age = mortality.table_age(age_months)
        part_year = (age_months + mortality.table.age_offset_months - 12 * age) / 12
        at_birthday = look_up(survivors, age)
        return at_birthday * safe_ratio(look_up(survivors, age + 1), at_birthday) ** part_year

    alive_now = alive(period.age_months)
    return jnp.where(months > 0, safe_ratio(alive(period.age_months + months), alive_now), 1.0)


class Growth(NamedTuple):
    """Of the benefit base until exercise. A part that the design lacks is None."""

    rollup: Value
    ratchets: Value  # whether an anniversary before then can still raise it
    bonus: Value = None  # a share of the base, or of premium


class Terms(NamedTuple):
    """For a built-in rider. The last three fields are a GMWB's."""

    months_to_exercise: Value
    growth: Growth
    factor: Value  # today's value of 1 of the grown base; for a term GMWB, of 1 at exercise
    income_rate: Value = None  # a year, for 1 of the grown base
    started_factor: Value = None  # of 1 a year for life, from now
    force: Value = None  # of interest
    perpetuity: Value = None


def valued_riders(product: Product) -> dict[str, Rider]:
    """The living benefits that an owner can exercise."""
    riders = product.riders.items()
    return {name: r for name, r in riders if r.living and not isinstance(r, PaymentFloor)}


def value_terms(rider: Any, period: Period, basis: ValueBasis, *, start_age: Value = 0) -> Any:
    """At the step's start. A GMWB that has not begun starts no earlier than `start_age`."""
    if hasattr(rider, "present_value"):
        return rider.value_terms(period, basis) if hasattr(rider, "value_terms") else period
    if isinstance(rider, AccumulationBenefit):
        return _accumulation_terms(rider, period, basis)
    if isinstance(rider, IncomeBenefit):
        return _income_terms(rider, period, basis)
    return _withdrawal_terms(rider, period, basis, start_age)


def present_value(rider: Any, state: Any, terms: Any, account_value: Value = None) -> Value:
    """Given `account_value`, a ratchet before exercise finds the account at that level."""
    if hasattr(rider, "present_value"):
        return rider.present_value(state, terms)
    if isinstance(rider, WithdrawalBenefit):
        return _withdrawal_value(rider, state, terms, account_value)
    return grown_base(rider, state, terms.growth, account_value) * terms.factor


def grown_base(rider: Any, base: Base, growth: Growth, account_value: Value = None) -> Value:
    if account_value is not None and growth.ratchets is not None:
        raised = jnp.maximum(base.level, account_value)
        base = base._replace(level=jnp.where(growth.ratchets, raised, base.level))
    if growth.bonus is not None:
        earning = rider.premium if rider.bonus_basis == "premium" else base.level
        base = base._replace(level=base.level + growth.bonus * earning)
    return base.rolled_up(growth.rollup).amount


def _months_until(period: Period, month: Value) -> Value:
    """To the end of the step that holds this month of the projection; 0 if that is past."""
    months = jnp.clip(month - period.elapsed_months, 0, 12 * OLDEST_AGE)
    return period.months * jnp.ceil(months / period.months - 1e-3)


def growth_within(rider: BenefitBaseRider, period: Period, months: Value) -> Growth:
    to_freeze = 12 * rider.freeze_age - period.age_months
    ratchets = period.months_to_anniversary <= jnp.minimum(months, to_freeze)
    rollup = None
    if rider.rolls_up:
        to_end = jnp.minimum(to_freeze, 12 * rider.rollup_years - period.duration_months)
        rolling = jnp.clip(to_end, 0, months)
        years = rolling / 12
        if rider.rollup_timing == "anniversary":
            years = whole_years(period.duration_months + jnp.floor(rolling))
            years -= period.completed_years
        rollup = jnp.expm1(jnp.log1p(rider.rollup_rate) * years)
    return Growth(rollup, ratchets if rider.ratchets else None)


def _accumulation_terms(rider: AccumulationBenefit, period: Period, basis: ValueBasis) -> Terms:
    """Of the current term alone."""
    date = rider.next_date(period)
    months = _months_until(period, date)
    is_due = rider.in_effect(period) & (date <= period.calendar.months_to_maturity)
    factor = jnp.where(is_due, basis.deferral(period, months), 0.0)
    return Terms(months, growth_within(rider, period, months), factor)


def _income_terms(rider: IncomeBenefit, period: Period, basis: ValueBasis) -> Terms:
    """An anniversary in the step just ended makes it exercisable now, as it is in the step."""
    calendar = period.calendar
    date = calendar.months_to_maturity
    if rider.exercise == "anniversary":
        waited = jnp.maximum(12 * rider.waiting_years, 1) - calendar.duration_months
        old_enough = 12 * jnp.ceil(rider.earliest_age) - calendar.age_months
        not_past = positive_part(period.elapsed_months - period.months + 1)
        first = jnp.ceil(jnp.maximum(jnp.maximum(waited, old_enough), not_past))
        anniversary = 12 * whole_years(calendar.duration_months + first + 11)
        date = jnp.minimum(date, anniversary - calendar.duration_months)
    ahead, months = date - period.elapsed_months, _months_until(period, date)
    is_offered = rider.is_eligible(period, ahead)
    income_rate = jnp.where(is_offered, rider.guaranteed_income_rate(period, ahead), 0.0)
    annuity = annuity_due(
        basis.annuitant if rider.for_life else None,
        calendar,
        calendar.age_months + date,
        basis.interest,
        rider.years_certain,
    )
    factor = income_rate * annuity * basis.deferral(period, months)
    return Terms(months, growth_within(rider, period, months), factor, income_rate)


def _withdrawal_terms(
    rider: WithdrawalBenefit, period: Period, basis: ValueBasis, start_age: Value
) -> Terms:
    calendar, ages = period.calendar, jnp.arange(TABLE_LENGTH)
    is_offered = (rider.withdrawal_rate > 0) & (ages >= rider.earliest_age)
    first_age = jnp.maximum(jnp.min(jnp.where(is_offered, ages, OLDEST_AGE)), start_age)
    months = _months_until(period, 12 * first_age - calendar.age_months)
    age_months = period.age_months + months
    rate = rider.rate_at(whole_years(age_months))
    growth = growth_within(rider, period, months)
    if rider.bonus_rate is not None:
        last = jnp.minimum(
            whole_years(period.duration_months + months), jnp.ceil(rider.bonus_years)
        )
        bonuses = positive_part(last - period.completed_years)
        simple = rider.bonus_basis == "premium"
        compound = jnp.expm1(jnp.log1p(rider.bonus_rate) * bonuses)
        growth = growth._replace(bonus=rider.bonus_rate * bonuses if simple else compound)
    can_start = period.elapsed_months + months < calendar.months_to_maturity
    deferral = jnp.where(can_start, basis.deferral(period, months), 0.0)
    if not rider.for_life:
        force = jnp.log1p(jnp.maximum(basis.interest, _LEAST_INTEREST))
        return Terms(months, growth, deferral, rate, None, force, -1 / jnp.expm1(-force))
    deferred = annuity_due(basis.before_exercise, calendar, age_months, basis.interest, 0.0)
    started = annuity_due(basis.annuitant, calendar, period.age_months, basis.interest, 0.0)
    return Terms(months, growth, deferral * rate * deferred, rate, started)


def _withdrawal_value(
    rider: WithdrawalBenefit, state: WithdrawalState, terms: Terms, account_value: Value
) -> Value:
    """At the most allowed each year. Payments for a term are certain once they begin."""
    started, base = rider.is_withdrawing(state), state.base.amount
    grown = grown_base(rider, state.base, terms.growth, account_value)
    if rider.for_life:
        paying = state.locked_rate * base * terms.started_factor
        return jnp.where(started, paying, grown * terms.factor)
    payment = jnp.where(started, state.locked_rate * base, terms.income_rate * grown)
    balance = state.balance
    if rider.balance_steps_up:
        balance = balance + jnp.where(started, 0.0, grown - base)
    balance = jnp.where(payment > 0, balance, 0.0)
    full_payments = jnp.floor(safe_ratio(balance, payment))
    discounted_away = -jnp.expm1(-terms.force * full_payments)
    last_payment = (balance - full_payments * payment) * (1 - discounted_away)
    at_exercise = payment * discounted_away * terms.perpetuity + last_payment
    return jnp.where(started, 1.0, terms.factor) * at_exercise
