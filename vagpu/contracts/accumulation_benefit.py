"""The Guaranteed Minimum Accumulation Benefit."""

from typing import Annotated, Any, ClassVar

import jax.numpy as jnp

from vagpu.contracts.benefit_base import Base, BenefitBaseRider
from vagpu.contracts.guarantee_value import (
    Terms,
    ValueBasis,
    months_until,
)
from vagpu.core import usual
from vagpu.core.arrays import Value, positive_part
from vagpu.core.parameters import Bounded, Date
from vagpu.core.period import OLDEST_AGE, Period


class AccumulationBenefit(BenefitBaseRider):
    """Tops the account up to the base `term_years` after issue, on `date`, or else at maturity.

    A rider that renews starts a term of the same length, on the account value after the top-up.
    """

    benefit_type: ClassVar[str] = "gmab"

    term_years: Annotated[Any, Bounded(1, OLDEST_AGE, is_continuous=False), usual.TERM] = None
    date: Date = None
    renews: bool = False

    def __check_init__(self) -> None:
        if self.term_years is not None and self.date is not None:
            raise ValueError("give term_years or date, not both")
        if self.renews and self.term_years is None and self.date is None:
            raise ValueError("renews needs term_years or date")

    def next_date(self, period: Period) -> Value:
        """The month of the projection in which the current term ends, or the last one ended."""
        calendar = period.calendar
        if self.term_years is not None:
            first = jnp.round(12 * self.term_years) - calendar.duration_months
        else:
            first = calendar.months_to_maturity if self.date is None else self.date
        if not self.renews:
            return first
        term = jnp.maximum(first + calendar.duration_months, 1)
        terms_ended = jnp.floor((period.duration_months + 0.5) / term)
        return first + term * terms_ended

    def in_effect(self, period: Period) -> Value:
        return self.next_date(period) > period.elapsed_months

    def tops_up(self, period: Period) -> Value:
        date = self.next_date(period)
        return period.contains(date) & (date <= period.calendar.months_to_maturity)

    def top_up(self, state: Base, account_value: Value, now: Any) -> tuple[Value, Base]:
        shortfall = positive_part(state.amount - account_value)
        if not self.renews:
            return shortfall, state
        renewed = jnp.maximum(state.amount, account_value)
        state = state.changed(lambda _: renewed, "level", "rolling", "opening")
        return shortfall, state.changed(lambda _: self.rollup_cap * renewed, "cap")

    def exercise_terms(self, period: Period, basis: ValueBasis) -> Terms:
        """Of the current term alone."""
        date = self.next_date(period)
        months = months_until(period, date)
        is_due = self.in_effect(period) & (date <= period.calendar.months_to_maturity)
        if self.has_end:
            is_due &= date <= self.end_month(period)
        factor = jnp.where(is_due, basis.deferral(period, months), 0.0)
        return Terms(months, self.growth_within(period, months), factor)

    def exercisable_value(
        self, state: Base, terms: Terms, today: Period, basis: ValueBasis
    ) -> Value:
        return terms.is_within_a_year * state.amount
