"""The basis on which a guarantee is valued at its earliest exercise, the account's part included.

That is the Current Value of AG 43 A3.3 C)3) and the GAPV of VM-21 Section 6.C.3. Exercise falls at
the end of the step that holds its date. Incomes are yearly, in advance.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from vagpu.assumptions.annuities import TemporaryAnnuity
from vagpu.assumptions.lives import survival, survivors
from vagpu.assumptions.mortality import Mortality
from vagpu.core.arrays import Value, look_up, safe_ratio
from vagpu.core.parameters import TABLE_LENGTH
from vagpu.core.period import OLDEST_AGE, Period


class ValueBasis(eqx.Module):
    """`annuitant` is for a GMIB's income, and for a lifetime GMWB whose payments have begun."""

    interest: Value
    before_exercise: Mortality
    annuitant: Mortality

    def deferral(self, period: Period, months: Value) -> Value:
        """Discount and survival for this many months from the period's start."""
        discount = jnp.exp(-jnp.log1p(self.interest) * months / 12)
        return discount * survival(self.before_exercise, period, months)


class Growth(NamedTuple):
    """Of the benefit base until exercise. A part that the design lacks is None."""

    rollup: Value
    ratchets: Value  # whether an anniversary before then can still raise it
    rollup_years: Value = None  # in place of `rollup`, where the rate differs by scenario
    bonus_years: tuple[Value, Value] | None = None  # contract years completed now, and by then


class Terms(NamedTuple):
    """For a built-in living benefit. The fields after `income_rate` are a GMWB's."""

    months_to_exercise: Value
    growth: Growth
    factor: Value  # today's value of 1 of the grown base; for a term GMWB, of 1 at exercise
    income_rate: Value = None  # a year, for 1 of the grown base
    started_factor: Value = None  # of 1 a year for life, from now
    force: Value = None  # of interest
    perpetuity: Value = None
    deferral: Value = None
    temporary: tuple[TemporaryAnnuity, TemporaryAnnuity] | None = None  # deferred, and started
    share_when_empty: Value = None
    after_deferral_date: tuple[Value, Growth] | None = None  # whether it comes first, and growth

    @property
    def is_within_a_year(self) -> Value:
        return (self.months_to_exercise <= 12) & (self.factor > 0)


def months_until(period: Period, month: Value) -> Value:
    """To the end of the step that holds this month of the projection; 0 if that is past."""
    months = jnp.clip(month - period.elapsed_months, 0, 12 * OLDEST_AGE)
    return period.months * jnp.ceil(months / period.months - 1e-3)


class DeathTerms(NamedTuple):
    """The value of 1 paid at the end of the year of death, level and rolling up."""

    level: Value
    rolling: Value = None  # for a rate that resets, a list: at even steps from its floor to its cap
    ratchets: Value = None


def insurance(period: Period, basis: ValueBasis, force: Value, after_years: Value) -> Value:
    """Of 1 on deaths after this many years. By commutation, so that steps share the sums."""
    mortality = basis.before_exercise
    by_age, age = survivors(mortality, period.calendar), mortality.table_age(period.age_months)
    ages = jnp.arange(TABLE_LENGTH + 1 if period.calendar.joint is None else len(by_age) - 1)
    alive, dying = by_age[: len(ages)], -jnp.diff(by_age[: len(ages) + 1])
    years = jnp.maximum(ages - mortality.table_age(period.calendar.age_months), 0)
    claims = jnp.cumsum((dying * jnp.exp(-force * (years + 1)))[::-1])[::-1]
    lives = look_up(alive * jnp.exp(-force * years), age)
    return safe_ratio(look_up(claims, age + after_years), lives)
