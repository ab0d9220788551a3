"""The Guaranteed Minimum Income Benefit, AG 43 Section III A)3)."""

from typing import Annotated, Literal, NamedTuple

import jax.numpy as jnp

from vagpu.assumptions.annuities import annuity_due
from vagpu.assumptions.mortality import Mortality
from vagpu.contracts.benefit_base import Base, BaseSchedule, BenefitBaseRider
from vagpu.contracts.rider import AnnuityOption, AnnuityPrice
from vagpu.core import usual
from vagpu.core.arrays import Value, look_up
from vagpu.core.parameters import Interest, RatesByAge, Years
from vagpu.core.period import OLDEST_AGE, Period, whole_years
from vagpu.core.usual import Usual


class Exercise(NamedTuple):
    income_rate: Value  # yearly income for each unit of base; 0 when it cannot be elected
    first_chance: Value
    last_chance: Value


class IncomeBenefit(BenefitBaseRider):
    """Turns the base into a yearly income in advance, at guaranteed purchase rates.

    The rates are a table, `income_rate`, or follow from `guaranteed_interest` and, for a life
    income, `guaranteed_mortality`.
    """

    exercise: Literal["anniversary", "maturity"] = "anniversary"
    waiting_years: Years = 0
    earliest_age: Annotated[Years, usual.AGE] = 0
    latest_age: Annotated[Years, usual.AGE] = OLDEST_AGE
    for_life: bool = True
    certain_years: Years = None
    income_rate: Annotated[RatesByAge, Usual(0, 0.25)] = None
    guaranteed_interest: Annotated[Interest, Usual(0, 0.07)] = None
    guaranteed_mortality: Mortality | None = None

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

    @property
    def years_certain(self) -> Value:
        return 0.0 if self.certain_years is None else self.certain_years

    def is_eligible(self, period: Period, months_ahead: Value) -> Value:
        age = whole_years(period.age_months + months_ahead)
        waited = period.duration_months + months_ahead >= jnp.maximum(12 * self.waiting_years, 1)
        return waited & (age >= self.earliest_age) & (age <= self.latest_age)

    def guaranteed_income_rate(self, period: Period, months_ahead: Value) -> Value:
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
        return super().schedule(period)._replace(own=exercise)

    def annuity_option(self, state: Base, price: AnnuityPrice, now: BaseSchedule) -> AnnuityOption:
        exercise = now.own
        cost = price(exercise.income_rate > 0, self.years_certain, self.for_life)
        income = state.amount * exercise.income_rate
        return AnnuityOption(income * cost, exercise.first_chance, exercise.last_chance, income)
