"""What the two equity models imply, as smooth functions of their parameters.

Each is a Markov chain whose monthly log return is normal given the move, so nothing is simulated:
a fit to simulated paths would follow their noise.
"""

from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Complex, Float, Int

from vagpu.economy.academy_funds import Parameters, expected_log_volatility, return_given
from vagpu.economy.two_regime import stationary_share

_VOLATILITY_NODES = 35
_BEYOND_THE_LIMITS = 0.3
_FREQUENCIES = 32
# Log wealth is resolved this far from a point, times the root of the years: 12 deviations of 20%.
_REACH = 2.4


class Chain(NamedTuple):
    """Each move's chance, and its return's mean and variance. State 0 is the start alone."""

    chance: Float[Array, "state state"]
    mean: Float[Array, "#state state"]
    variance: Float[Array, "#state state"]


def two_regime_chain(p: Parameters) -> Chain:
    to_first = jnp.array([stationary_share(p), 1 - p["p12"], p["p21"]])
    return Chain(
        jnp.stack([0 * to_first, to_first, 1 - to_first], axis=1),
        jnp.array([0, p["mu1"], p["mu2"]]),
        jnp.array([1, p["sigma1"], p["sigma2"]]) ** 2,
    )


def volatility_chain(p: Parameters) -> Chain:
    """The states are an even grid of log volatility, as it stands before its limits apply."""
    low, high = jnp.log(p["sigma_minus"]), jnp.log(p["sigma_star"])
    nodes = jnp.linspace(low - _BEYOND_THE_LIMITS, high + _BEYOND_THE_LIMITS, _VOLATILITY_NODES)
    states = jnp.append(jnp.log(p["sigma_0"]), jnp.clip(nodes, low, high))
    shock = (nodes - expected_log_volatility(p, states)[:, None]) / p["sigma_v"]
    shock = jnp.pad(shock, ((0, 0), (1, 0)))
    mean, deviation = return_given(p, states, shock)
    chance = jax.nn.softmax(-(shock**2) / 2, where=np.arange(len(states)) > 0)
    return Chain(chance, mean, deviation**2)


def log_likelihood(chain: Chain, log_returns: np.ndarray) -> Array:
    """Hamilton's filter."""
    height = chain.chance / jnp.sqrt(2 * np.pi * chain.variance)
    sharpness = 0.5 / chain.variance

    def month(belief: Array, observed: Array) -> tuple[Array, Array]:
        joint = belief @ (height * jnp.exp(-sharpness * (observed - chain.mean) ** 2))
        return joint / joint.sum(), jnp.log(joint.sum())

    return jax.lax.scan(month, jnp.eye(len(height))[0], jnp.asarray(log_returns))[1].sum()


class Wealth(NamedTuple):
    """The characteristic function of log wealth, over each calibration point's holding period."""

    frequency: Float[np.ndarray, "point frequency"]
    value: Complex[Array, "point frequency"]

    @classmethod
    def of(cls, chain: Chain, years: Int[np.ndarray, " point"]) -> "Wealth":
        periods, period = np.unique(years, return_inverse=True)
        frequency = (np.arange(_FREQUENCIES) + 0.5) * 2 * np.pi / (_REACH * periods[:, None] ** 0.5)
        u = frequency[..., None, None]
        month = chain.chance * jnp.exp(-(u**2) * chain.variance / 2 + 1j * u * chain.mean)
        year = jnp.linalg.matrix_power(month, 12)

        def earlier(by_state: Array, _: None) -> tuple[Array, Array]:
            by_state = year @ by_state
            return by_state, by_state[..., 0, 0]

        _, values = jax.lax.scan(earlier, jnp.ones_like(year[..., :1]), length=periods[-1])
        return cls(frequency[period], values[years - 1, period])

    def distance_to_quantile(self, log_wealth: Array | np.ndarray, quantile: np.ndarray) -> Array:
        """One Newton step on the normal score, which is nearly linear in log wealth.

        The distribution is Gil-Pelaez's inversion, by the midpoint rule.
        """
        weight = 2 * self.frequency[:, :1] / np.pi
        terms = weight * self.value * jnp.exp(-1j * self.frequency * log_wealth[:, None])
        score = ndtri(0.5 - (terms.imag / self.frequency).sum(axis=1))
        slope = terms.real.sum(axis=1) * np.sqrt(2 * np.pi) * jnp.exp(score**2 / 2)
        return (np.vectorize(NormalDist().inv_cdf)(quantile) - score) / slope

    def quantiles(self, near: np.ndarray, quantile: np.ndarray) -> Array:
        return jax.lax.fori_loop(
            0, 8, lambda _, x: x + self.distance_to_quantile(x, quantile), near
        )
