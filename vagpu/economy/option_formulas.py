"""Expected payoffs of European options, in NumPy or in JAX as their arguments are."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_LEAST_DEVIATION = 1e-12
_GREATEST_DEVIATION = 30.0


def namespace(*arrays: Any) -> Any:
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def normal_cdf(value: Any) -> Any:
    if isinstance(value, jax.Array):
        return jax.scipy.special.ndtr(value)
    from scipy.special import ndtr  # slow to import, and most runs hold no option

    return ndtr(value)


def black(sign: Any, forward: Any, strike: Any, deviation: Any) -> Any:
    """`sign` is 1 for a call and -1 for a put. `deviation` is that of the log at expiry."""
    xp = namespace(forward, strike, deviation)
    deviation = xp.maximum(deviation, _LEAST_DEVIATION)
    upper = xp.log(xp.maximum(forward, 1e-30) / strike) / deviation + deviation / 2
    lower = upper - deviation
    return sign * (forward * normal_cdf(sign * upper) - strike * normal_cdf(sign * lower))


def bachelier(sign: int, forward: Any, strike: Any, deviation: Any) -> Any:
    """`deviation` is that of the rate itself at expiry."""
    xp = namespace(forward, strike, deviation)
    deviation = xp.maximum(deviation, _LEAST_DEVIATION)
    reach = sign * (forward - strike) / deviation
    return deviation * (reach * normal_cdf(reach) + xp.exp(-(reach**2) / 2) / np.sqrt(2 * np.pi))


def implied_deviation(formula: Any, sign: Any, forward: Any, strike: Any, payoff: Any) -> Any:
    """At which `black` or `bachelier` gives this expected payoff, or else comes nearest to it."""
    low = np.zeros(np.broadcast(sign, forward, strike, payoff).shape)
    width = _GREATEST_DEVIATION
    while (width := width / 2) > 1e-15:
        low = low + width * (formula(sign, forward, strike, low + width) < payoff)
    return low
