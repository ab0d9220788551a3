"""The contract's own annuity rates, for AG 33's annuitization stream and the test of a GMIB."""

from typing import Literal

import equinox as eqx
import jax.numpy as jnp

from vagpu.assumptions.annuities import annuity_due
from vagpu.assumptions.mortality import Mortality
from vagpu.core.arrays import Value
from vagpu.core.parameters import Charge, Years
from vagpu.core.period import Calendar


class NormalSettlement(eqx.Module):
    """The rates at which the contract itself turns an account into an income for life."""

    interest: Charge
    mortality: Mortality
    applies: Literal["account_value", "cash_value"] = "account_value"
    certain_years: Years = 0
    waiting_years: Years = 0

    def worth(self, calendar: Calendar, months: Value, interest: Value, lives: Mortality) -> Value:
        """Of the income that 1 buys after so many months, on a valuation basis; 0 if it cannot."""
        value, price = (
            annuity_due(table, calendar, calendar.age_months + months, rate, self.certain_years)
            for table, rate in ((lives, interest), (self.mortality, self.interest))
        )
        is_offered = calendar.duration_months + months >= 12 * self.waiting_years
        return jnp.where(is_offered, value / jnp.maximum(price, 1.0), 0.0)
