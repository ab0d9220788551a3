"""A way to end the contract for a stream of payments, other than by a GMIB: VM-21 6.C.11."""

from typing import Annotated

import equinox as eqx
import jax.numpy as jnp

from vagpu.core import usual
from vagpu.core.arrays import Value, look_up
from vagpu.core.parameters import RatesByAge, Years
from vagpu.core.period import Period, whole_years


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

    def schedule(self, period: Period) -> Value:
        """The income rate on the step's anniversary; 0 if it is not on offer."""
        age = whole_years(period.age_months + period.months_to_anniversary)
        is_open = (period.completed_years + 1 >= self.waiting_years) & (age >= self.earliest_age)
        return jnp.where(is_open & period.has_anniversary, look_up(self.income_rate, age), 0.0)
