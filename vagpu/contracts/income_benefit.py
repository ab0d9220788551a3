"""The Guaranteed Minimum Income Benefit, AG 43 Section III A)3)."""

from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import jax.numpy as jnp

from vagpu.assumptions.annuities import annuity_due
from vagpu.assumptions.mortality import Mortality
from vagpu.contracts.benefit_base import Base, BaseSchedule, BenefitBaseRider
from vagpu.contracts.guarantee_value import (
    Terms,
    ValueBasis,
    months_until,
)
from vagpu.contracts.rider import AnnuityOption, AnnuityPrice
from vagpu.core import usual
from vagpu.core.arrays import Value, look_up, positive_part
from vagpu.core.parameters import Interest, RatesByAge, Years
from vagpu.core.period import OLDEST_AGE, Period, whole_years
from vagpu.core.usual import Usual


class Exercise(NamedTuple):
    income_rate: Value  # yearly income for each unit of base; 0 when it cannot be elected
    first_chance: Value
    last_chance: Value
    when_empty: Value = None  # the income rate at the step's end, whatever the waiting period


class IncomeBenefit(BenefitBaseRider):
    """Turns the base into a yearly income in advance, at guaranteed purchase rates.

    The rates are a table, `income_rate`, or follow from `guaranteed_interest` and, for a life
    income, `guaranteed_mortality`.
    """

    benefit_type: ClassVar[str] = "gmib"

    exercise: Literal["anniversary", "maturity"] = "anniversary"
    waiting_years: Years = 0
    earliest_age: Annotated[Years, usual.AGE] = 0
    latest_age: Annotated[Years, usual.AGE] = OLDEST_AGE
    for_life: bool = True
    certain_years: Years = None
    income_rate: Annotated[RatesByAge, Usual(0, 0.25)] = None
    guaranteed_interest: Annotated[Interest, Usual(0, 0.07)] = None
    guaranteed_mortality: Mortality | None = None
    starts_when_empty: bool = False

    def __check_init__(self) -> None:
        if (self.income_rate is None) == (self.guaranteed_interest is None):
            raise ValueError("give either income_rate or guaranteed_interest")
        needs_table = self.for_life and self.income_rate is None
        if needs_table != (self.guaranteed_mortality is not None):
            raise ValueError(
                "guaranteed_mortality goes with guaranteed_interest when the income is for life"
            )
        if not self.for_life and self.certain_years is None:
            raise ValueError("for_life = false needs certain_years")
        if self.starts_when_empty and self.ends_when_empty:
            raise ValueError("give starts_when_empty or ends_when_empty, not both")

    @property
    def years_certain(self) -> Value:
        return 0.0 if self.certain_years is None else self.certain_years

    def is_eligible(self, period: Period, months_ahead: Value) -> Value:
        period = self.own_period(period)
        age = whole_years(period.age_months + months_ahead)
        waited = period.duration_months + months_ahead >= jnp.maximum(12 * self.waiting_years, 1)
        if self.has_end:
            waited &= period.elapsed_months + months_ahead <= self.end_month(period)
        return waited & (age >= self.earliest_age) & (age <= self.latest_age)

    def guaranteed_income_rate(self, period: Period, months_ahead: Value) -> Value:
        period = self.own_period(period)
        age_months = period.age_months + months_ahead
        if self.income_rate is not None:
            return look_up(self.income_rate, whole_years(age_months))
        factor = annuity_due(
            self.guaranteed_mortality,
            period.calendar,
            age_months,
            self.guaranteed_interest,
            self.years_certain,
        )
        return 1 / jnp.maximum(factor, 1.0)

    def in_effect(self, period: Period) -> Value:
        return period.age <= self.latest_age

    def schedule(self, period: Period) -> BaseSchedule:
        ahead = period.months_to_event
        offered = period.matures
        if self.exercise == "anniversary":
            offered |= period.has_anniversary
        offered &= self.is_eligible(period, ahead)
        exercise = Exercise(
            income_rate=jnp.where(offered, self.guaranteed_income_rate(period, ahead), 0.0),
            first_chance=~self.is_eligible(period, ahead - 12),
            last_chance=~self.is_eligible(period, ahead + 12),
        )
        if self.starts_when_empty:
            rate = self.guaranteed_income_rate(period, period.months_to_end)
            exercise = exercise._replace(when_empty=jnp.where(self.lasts(period), rate, 0.0))
        return super().schedule(period)._replace(own=exercise)

    def jumping_keys(self) -> list[str]:
        return super().jumping_keys() + ["starts_when_empty"] * self.starts_when_empty

    def annuity_when_empty(
        self, state: Base, price: AnnuityPrice, now: BaseSchedule
    ) -> AnnuityOption | None:
        if not self.starts_when_empty:
            return None
        return self.annuity_option(
            state, price, now._replace(own=Exercise(now.own.when_empty, False, False))
        )

    def annuity_option(self, state: Base, price: AnnuityPrice, now: BaseSchedule) -> AnnuityOption:
        exercise = now.own
        cost = price(exercise.income_rate > 0, self.years_certain, self.for_life)
        income = state.amount * exercise.income_rate
        return AnnuityOption(income * cost, exercise.first_chance, exercise.last_chance, income)

    def exercise_terms(self, period: Period, basis: ValueBasis) -> Terms:
        """An anniversary in the step just ended makes it exercisable now, as it is in the step."""
        calendar = period.calendar
        date = calendar.months_to_maturity
        if self.exercise == "anniversary":
            waited = jnp.maximum(12 * self.waiting_years, 1) - calendar.duration_months
            old_enough = 12 * jnp.ceil(self.earliest_age) - calendar.age_months
            not_past = positive_part(period.elapsed_months - period.months + 1)
            first = jnp.ceil(jnp.maximum(jnp.maximum(waited, old_enough), not_past))
            anniversary = 12 * whole_years(calendar.duration_months + first + 11)
            date = jnp.minimum(date, anniversary - calendar.duration_months)
        ahead, months = date - period.elapsed_months, months_until(period, date)
        is_offered = self.is_eligible(period, ahead)
        income_rate = jnp.where(is_offered, self.guaranteed_income_rate(period, ahead), 0.0)
        annuity = self.income_cost(period, ahead, basis.annuitant, basis.interest)
        factor = income_rate * annuity * basis.deferral(period, months)
        return Terms(months, self.growth_within(period, months), factor, income_rate)

    def income_cost(
        self, period: Period, months_ahead: Value, mortality: Any, interest: Value
    ) -> Value:
        period = self.own_period(period)
        lives, age_months = mortality if self.for_life else None, period.age_months + months_ahead
        return annuity_due(lives, period.calendar, age_months, interest, self.years_certain)

    def exercisable_value(
        self, state: Base, terms: Terms, today: Period, basis: ValueBasis
    ) -> Value:
        income = state.amount * self.guaranteed_income_rate(today, 0)
        return (
            terms.is_within_a_year
            * income
            * self.income_cost(today, 0, basis.annuitant, basis.interest)
        )
