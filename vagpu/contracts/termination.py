"""A way to end the contract for a stream of payments, other than by a GMIB: VM-21 6.C.11."""

from typing import Annotated, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from vagpu.core import usual
from vagpu.core.arrays import Value, look_up
from vagpu.core.parameters import RatesByAge, Years
from vagpu.core.period import Period, whole_years


class Offer(NamedTuple):
    income_rate: Value  # 0 if it is not on offer
    first_chance: Value
    last_chance: Value


class TerminationOption(eqx.Module):
    """On an anniversary, `income_rate` a year of a rider's guarantee, or else of the account.

    It is paid in advance, so one year certain is a lump sum.
    """

    income_rate: Annotated[RatesByAge, usual.SHARE]
    rider: str | None = None
    certain_years: Years = 1
    for_life: bool = False
    waiting_years: Years = 0
    earliest_age: Annotated[Years, usual.AGE] = 0

    def schedule(self, period: Period) -> Offer:
        """On the step's anniversary."""
        ahead, years = period.months_to_anniversary, period.completed_years + 1
        age = whole_years(period.age_months + ahead)

        def is_open(years: Value, age: Value) -> Value:
            return (years >= jnp.maximum(self.waiting_years, 1)) & (age >= self.earliest_age)

        is_offered = is_open(years, age) & period.has_anniversary
        is_last = period.elapsed_months + ahead + 12 >= period.calendar.months_to_maturity
        return Offer(
            jnp.where(is_offered, look_up(self.income_rate, age), 0.0),
            is_offered & ~is_open(years - 1, age - 1),
            is_offered & is_last,
        )
