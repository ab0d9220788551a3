"""A choice between two amounts whose derivative allows for the jump between them.

Differentiating `where` path by path misses the paths that cross the threshold. These keep the exact
value, and spread the jump over a narrow band in the derivative alone.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from vagpu.core.arrays import Value

# Half the band, as a share of the threshold. Narrower is less biased, and noisier.
BAND = 0.01


def switch(amount: Value, threshold: Value, below: Value, at_or_above: Value) -> Value:
    band = BAND * jnp.abs(threshold)
    return _jump(False, *_alike(amount - threshold, band, below, at_or_above))


def unless_empty(
    account_value: Value, scale: Value, usual: Value, if_empty: Value, drain: Value = None
) -> Value:
    """An account never passes below zero, so the band, a share of `scale`, lies above it.

    `drain` is what is taken in a year however small the account. The band is no wider, because an
    account that only shrinks in proportion may be small for ever, and never empty.
    """
    band = BAND * scale if drain is None else jnp.minimum(BAND * scale, drain)
    return _jump(True, *_alike(account_value, band, if_empty, usual))


def within(amount: Value, low: Value, high: Value) -> Value:
    """`jnp.clip`, which would halve the derivative of a rate that jumps to exactly a limit."""
    capped = amount if high is jnp.inf else jnp.where(amount > high, high, amount)
    return jnp.where(capped < low, low, capped)


def _alike(*values: Value) -> list[jax.Array]:
    dtype = jnp.result_type(float, *values)
    return jnp.broadcast_arrays(*(jnp.asarray(value, dtype) for value in values))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _jump(one_sided: bool, distance: Value, band: Value, below: Value, above: Value) -> Value:
    return jnp.where(distance > 0 if one_sided else distance >= 0, above, below)


@_jump.defjvp
def _spread_jump(one_sided: bool, values: Any, tangents: Any) -> tuple[Value, Value]:
    distance, band, below, above = values
    is_above = distance > 0 if one_sided else distance >= 0
    # A triangle of unit area, so that the derivative itself has no jump at the band's edges.
    width = jnp.where(band > 0, band, 1.0)
    height = jnp.maximum(band - jnp.abs(distance), 0.0) / width / width
    slope = (above - below) * (jnp.where(is_above, 2 * height, 0.0) if one_sided else height)
    tangent = jnp.where(is_above, tangents[3], tangents[2]) + slope * tangents[0]
    return jnp.where(is_above, above, below), tangent
