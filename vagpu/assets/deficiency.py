"""Accumulated Deficiencies, AG 43 Section III B)6), from the ledger."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float


class Deficiencies(NamedTuple):
    """At time 0 and at the end of each step."""

    accumulated: Float[Any, "time scenario"]
    discount: Float[Any, "time scenario"]


@jax.jit
def accumulate(
    ledger: Mapping[str, Float[Array, "step scenario"]],
    opening_fixed_account: float,
    opening_surrender_charge: float,
    earned_rate: Float[Array, "step scenario"],
    tax_rate: float,
) -> Deficiencies:
    """Starting assets are the Cash Surrender Value, so the deficiency starts at zero.

    The separate account's assets equal its account value throughout. The general account backs the
    rest of the Working Reserve: the fixed account less the surrender charge.
    """
    kept = 1 - tax_rate

    def add_step(before: tuple, inputs: tuple[Array, Mapping[str, Array]]) -> tuple:
        (deficiency, discount), fixed_account, surrender_charge = before
        rate, line = inputs
        gain = (
            rate * (fixed_account - surrender_charge)
            + jnp.sqrt(1 + rate) * line["cash_mid_step"]
            + line["cash_end_step"]
            + (line["unamortized_surrender_charge"] - surrender_charge)
        )
        growth = 1 + kept * rate
        after = Deficiencies(deficiency * growth - kept * gain, discount / growth)
        return (after, line["fixed_account"], line["unamortized_surrender_charge"]), after

    ones = jnp.ones_like(earned_rate[0])
    start = Deficiencies(0 * ones, ones)
    opening = start, opening_fixed_account * ones, opening_surrender_charge * ones
    later: Deficiencies = jax.lax.scan(add_step, opening, (earned_rate, ledger))[1]
    return jax.tree.map(lambda first, rest: jnp.concatenate([first[None], rest]), start, later)
