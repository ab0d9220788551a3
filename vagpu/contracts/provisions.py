"""Provisions that move money into or out of an account whatever the owner would choose."""

from typing import Annotated

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from vagpu.core import usual
from vagpu.core.arrays import Value, look_up, positive_part
from vagpu.core.parameters import Amount, Charge, Date, Interest, Share, Tenor, Years
from vagpu.core.period import OLDEST_AGE, Period
from vagpu.core.prescribed import prescribed
from vagpu.core.usual import Usual


class MarketValueAdjustment(eqx.Module):
    """((1 + locked_yield) / (1 + yield + spread)) ^ years to `end_date` - 1, within `limit`."""

    locked_yield: Interest
    end_date: Date
    tenor: Tenor = 5
    spread: Charge = 0.0
    limit: Share = 1.0

    def years_left(self, period: Period) -> Value:
        """At the step's end."""
        return jnp.maximum(self.end_date - period.elapsed_months - period.months, 0) / 12

    def rate(self, years_left: Value, market_yield: Value) -> Value:
        force = jnp.log1p(self.locked_yield) - jnp.log(1 + market_yield + self.spread)
        return jnp.clip(jnp.exp(years_left * force) - 1, -self.limit, self.limit)


class Deposits(eqx.Module):
    """A yearly amount that the contract requires, until an age or a number of years from issue."""

    amount: Amount
    until_age: Annotated[Years, usual.AGE] = OLDEST_AGE
    years: Years = OLDEST_AGE
    after_years: Years = None

    def due(self, period: Period) -> Value:
        calendar = period.calendar
        ends = jnp.minimum(
            12 * self.until_age - calendar.age_months, 12 * self.years - calendar.duration_months
        )
        years = period.years_before(ends)
        if self.after_years is not None:
            starts = jnp.round(12 * self.after_years) - calendar.duration_months
            years = positive_part(years - period.years_before(starts))
        return self.amount * years


class RequiredDistributions(eqx.Module):
    """A tax-qualified contract pays out at least its account over the distribution period."""

    start_age: Annotated[Years, Usual(70, 76)] = (
        None  # the inforce gives each owner the federal age
    )

    def yearly_share(self, period: Period) -> Value:
        table = prescribed("uniform_lifetime")
        years = look_up(jnp.array(table["distribution_period"]), period.age - table["first_age"])
        return jnp.where(period.age >= self.start_age, 1 / years, 0.0)


def federal_rmd_age(birth_dates: np.ndarray) -> Float[np.ndarray, " contract"]:
    table = prescribed("rmd_age")
    bands = np.searchsorted(np.array(table["born_from"], "datetime64[D]"), birth_dates, "right")
    return np.array(table["ages"])[bands]
