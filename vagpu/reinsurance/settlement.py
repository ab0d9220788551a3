"""What a treaty pays and costs, after its aggregate limits: AG 43 A2.1 B)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from vagpu.contracts.treaty import TREATY_ITEMS, treaty_line
from vagpu.reinsurance.agreements import AggregateLimits, Agreement


class Settlement(NamedTuple):
    """Into the company's general account."""

    mid_step: Float[Any, "step scenario"]
    end_step: Float[Any, "step scenario"]


class Limits(NamedTuple):
    """`AggregateLimits` as arrays."""

    deductible: Any
    deductible_rate: Any
    cap: Any
    cap_rate: Any
    lifetime_cap: Any
    premium_floor: Any


class TreatyTerms(NamedTuple):
    side: str
    aggregate: Limits | None

    @classmethod
    def of(cls, agreement: Agreement) -> "TreatyTerms":
        limits = agreement.aggregate and Limits(**dict(agreement.aggregate))
        return cls(agreement.side, jax.tree.map(lambda it: np.asarray(it, float), limits))


def settle(
    name: str, agreement: Agreement | TreatyTerms, ledger: Mapping[str, Any], months_per_step: int
) -> Settlement:
    """A treaty with aggregate limits settles its claims at the end of each projection year."""
    premiums, death, living, account_years = (ledger[treaty_line(name, x)] for x in TREATY_ITEMS)
    sign = 1 if agreement.side == "ceded" else -1
    if agreement.aggregate is None:
        return Settlement(sign * death, sign * (living - premiums))
    steps = 12 // months_per_step
    by_year = (
        jnp.reshape(line, (-1, steps, line.shape[-1])).sum(axis=1)
        for line in (premiums, death + living, account_years)
    )
    at_year_ends = jnp.zeros_like(premiums).at[steps - 1 :: steps]
    settled = at_year_ends.set(_yearly_settlement(agreement.aggregate, *by_year))
    return Settlement(0 * premiums, sign * (settled - premiums))


def _yearly_settlement(
    limits: AggregateLimits | Limits, premiums: Any, claims: Any, account: Any
) -> Any:
    """Recoveries, less what lifts the premiums to their floor while anything is covered."""
    excess = claims - limits.deductible - limits.deductible_rate * account
    recovered = jnp.where(excess > 0, excess, 0.0)  # `maximum` would halve the slope at no claims
    if limits.cap is not None:
        recovered = jnp.minimum(recovered, limits.cap)
    if limits.cap_rate is not None:
        recovered = jnp.minimum(recovered, limits.cap_rate * account)
    if limits.lifetime_cap is not None:
        to_date = jnp.minimum(recovered.cumsum(axis=0), limits.lifetime_cap)
        recovered = jnp.diff(to_date, axis=0, prepend=0.0)
    is_in_force = (account > 0) | (claims > 0)
    return recovered - jnp.where(is_in_force, jnp.maximum(limits.premium_floor - premiums, 0), 0)
