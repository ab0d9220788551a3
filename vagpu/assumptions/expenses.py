"""Maintenance expenses."""

from typing import Annotated, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from vagpu.core.arrays import Value
from vagpu.core.parameters import IN_TIME, Amount, Charge, SignedRate
from vagpu.core.parts import is_zero
from vagpu.core.period import Period
from vagpu.core.usual import Usual


class StepExpense(NamedTuple):
    per_contract: Value
    share_of_account: Value


class Expenses(eqx.Module):
    """Yearly amounts. Inflation first applies in the second projection year."""

    per_contract: Annotated[Amount, Usual(0, 2000)] = 0.0
    inflation: SignedRate = 0.0
    of_account_value: Charge = 0.0

    @classmethod
    def moving_keys(cls, field: str) -> tuple[str, ...]:
        """Inflation compounds from the valuation date, so a contract has one rate."""
        return () if field == "inflation" else IN_TIME

    def idle_keys(self) -> dict[str, str]:
        return {"inflation": "without per_contract"} if is_zero(self.per_contract) else {}

    def schedule(self, period: Period) -> StepExpense:
        inflated = jnp.exp((period.projection_year - 1) * jnp.log1p(self.inflation))
        return StepExpense(
            self.per_contract * inflated * period.years, self.of_account_value * period.years
        )
