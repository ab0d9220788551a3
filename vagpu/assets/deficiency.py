"""Accumulated Deficiencies, AG 43 Section III B)6), from the general account's cash flows."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from vagpu.assets.cash_flows import CashFlows


class Deficiencies(NamedTuple):
    """At time 0 and at the end of each step."""

    accumulated: Float[Any, "time scenario"]
    discount: Float[Any, "time scenario"]


@jax.jit
def accumulate(
    flows: CashFlows, earned_rate: Float[Array, "step scenario"], tax_rate: float
) -> Deficiencies:
    """Starting assets are the Working Reserve, so the deficiency starts at zero.

    The separate account's assets equal its account value throughout. Hedges and the general
    account's other assets back the rest of the Working Reserve.
    """
    kept = 1 - tax_rate
    uninvested = flows.surrender_charge + flows.hedge_value
    gains = (
        earned_rate * (flows.account_liability - uninvested)[:-1]
        + jnp.sqrt(1 + earned_rate) * flows.mid_step
        + flows.end_step
        + jnp.diff(uninvested, axis=0)
    )
    discount = 1 / jnp.cumprod(1 + kept * earned_rate, axis=0)
    accumulated = -jnp.cumsum(kept * gains * discount, axis=0) / discount
    ones = jnp.ones_like(earned_rate[:1])
    return Deficiencies(jnp.concatenate([0 * ones, accumulated]), jnp.concatenate([ones, discount]))
