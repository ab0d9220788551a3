"""Solves for one number in each scenario, within the step."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from vagpu.core.arrays import Value, map_arrays

_MOST_TRIALS = 60


def solve_rising(gap: Callable[[Value, Any], Value], given: Any, low: Value, high: Value) -> Value:
    """Where gap(x, given) rises through 0, or else the nearer limit. It can be differentiated.

    `low` has the shape of the answer. Newton's method starts from it, and stays within a bracket.
    """
    still, least, most = map_arrays(jax.lax.stop_gradient, (given, low, high + jnp.zeros_like(low)))
    tolerance = 20 * jnp.finfo(low.dtype).eps

    def with_slope(trial: Value) -> tuple[Value, Value]:
        return jax.jvp(lambda it: gap(it, still), (trial,), (jnp.ones_like(trial),))

    def improve(search: Any) -> Any:
        count, trial, below, above, _ = search
        found, slope = with_slope(trial)
        below, above = jnp.where(found < 0, trial, below), jnp.where(found < 0, above, trial)
        better = trial - found / jnp.maximum(slope, tolerance)
        better = jnp.where((better >= below) & (better <= above), better, (below + above) / 2)
        return count + 1, better, below, above, is_inside & (jnp.abs(found) > tolerance)

    is_low, is_high = gap(least, still) >= 0, gap(most, still) <= 0
    is_inside = ~(is_low | is_high)
    first = 0, least, least, most, is_inside
    root = jax.lax.while_loop(lambda it: (it[0] < _MOST_TRIALS) & it[4].any(), improve, first)[1]
    # It changes no value, and gives the root the derivative of an implicit function.
    found = gap(root, given)
    root = root - (found - jax.lax.stop_gradient(found)) / jnp.maximum(
        with_slope(root)[1], tolerance
    )
    return jnp.where(is_low, low, jnp.where(is_high, high, root))
