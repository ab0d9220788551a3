"""The two-regime lognormal model (RSLN2) of monthly returns."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, ArrayLike, Float

from vagpu.economy import draws


def stationary_share(p: Mapping[str, ArrayLike]) -> Array:
    """The long-run probability of regime 1."""
    return p["p21"] / (p["p12"] + p["p21"])  # type: ignore[return-value]


def _step(
    p: Mapping[str, Array], chance: Array, shocks: tuple[Array, Array]
) -> tuple[Array, Array]:
    """The state is the chance that this month is in regime 1. Gives the growth factor."""
    regime_shock, return_shock = shocks
    first = ndtr(regime_shock) < chance
    mean = jnp.where(first, p["mu1"], p["mu2"])
    sigma = jnp.where(first, p["sigma1"], p["sigma2"])
    return jnp.where(first, 1 - p["p12"], p["p21"]), jnp.exp(mean + sigma * return_shock)


def two_regime_growth(
    parameters: Mapping[str, float], *, seed: int, count: int, months: int
) -> Float[np.ndarray, "scenario month"]:
    """Monthly factors, started from the stationary mix of the regimes."""
    growth = np.empty((count, months))
    start = np.full(draws.BLOCK_SCENARIOS, stationary_share(parameters))
    for block, rows in draws.blocks(count):
        shocks = tuple(draws.normals(seed, draws.REGIME_STREAMS + k, block, months) for k in (0, 1))
        draws.store(growth, rows, draws.simulate(_step, parameters, start, shocks))
    return growth
