"""What the two equity models imply, as smooth functions of their parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp, ndtr, ndtri
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from vagpu.economy.academy_funds import (
    Parameters,
    expected_log_volatility,
    return_given,
    volatility_step,
)
from vagpu.economy.two_regime import stationary_share

_VOLATILITY_NODES = 48


class Mixture(NamedTuple):
    """Log wealth as a weighted mixture of normal distributions."""

    weight: Float[Array, " part"]
    mean: Float[Array, " part"]
    deviation: Float[Array, " part"]

    def probability_below(self, log_wealth: Array) -> Array:
        return ndtr((log_wealth[:, None] - self.mean) / self.deviation) @ self.weight

    def distance_to_quantile(self, log_wealth: Array, quantile: np.ndarray) -> Array:
        """One Newton step on the normal score, which is nearly linear in log wealth."""
        score = ndtri(self.probability_below(log_wealth))
        density = norm.pdf(log_wealth[:, None], self.mean, self.deviation) @ self.weight
        return (ndtri(quantile) - score) * norm.pdf(score) / density

    def quantiles(self, quantile: np.ndarray) -> Array:
        def halve(step: Array, middle: Array) -> Array:
            return middle + jnp.sign(quantile - self.probability_below(middle)) * 16 / 2.0**step

        return jax.lax.fori_loop(0, 40, halve, jnp.zeros(len(quantile)))


def two_regime_wealth(p: Parameters, horizons: Sequence[int]) -> list[Mixture]:
    """Exact: given the number of months spent in regime 1, log wealth is normal."""
    in_first = jnp.arange(max(horizons) + 1)

    def month(next_regime: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        first, second = jnp.roll(next_regime[0], 1), next_regime[1]
        leaving = first * p["p12"] - second * p["p21"]
        return (first - leaving, second + leaving), first + second

    share = stationary_share(p)
    start = (share * (in_first == 0), (1 - share) * (in_first == 0))
    _, weights = jax.lax.scan(month, start, length=max(horizons))

    def after(months: int) -> Mixture:
        first = in_first[: months + 1]
        mean = first * p["mu1"] + (months - first) * p["mu2"]
        variance = first * p["sigma1"] ** 2 + (months - first) * p["sigma2"] ** 2
        return Mixture(weights[months - 1, : months + 1], mean, jnp.sqrt(variance))

    return [after(months) for months in horizons]


def volatility_model_wealth(
    p: Parameters, horizons: Sequence[int], shocks: Float[Array, "month path"]
) -> list[Mixture]:
    """Given a path of volatility shocks log wealth is normal, so only those are simulated."""

    def month(state: tuple[Array, ...], shock: Array) -> tuple[tuple[Array, ...], None]:
        log_volatility = volatility_step(p, state[0], shock)
        mean, deviation = return_given(p, log_volatility, shock)
        return (log_volatility, state[1] + mean, state[2] + deviation**2), None

    zero = jnp.zeros(shocks.shape[1])
    state: tuple[Array, ...] = (zero + jnp.log(p["sigma_0"]), zero, zero)
    mixtures = []
    for start, stop in zip([0, *horizons], horizons, strict=False):
        state, _ = jax.lax.scan(jax.checkpoint(month), state, shocks[start:stop])
        mixtures.append(Mixture(zero + 1 / len(zero), state[1], jnp.sqrt(state[2])))
    return mixtures


def two_regime_log_likelihood(p: Parameters, log_returns: Array) -> Array:
    """Hamilton's filter, from the stationary mix."""

    def month(chance: Array, observed: Array) -> tuple[Array, Array]:
        first = jnp.log(chance) + norm.logpdf(observed, p["mu1"], p["sigma1"])
        second = jnp.log1p(-chance) + norm.logpdf(observed, p["mu2"], p["sigma2"])
        either = logsumexp(jnp.stack([first, second]))
        was_first = jnp.exp(first - either)
        return was_first * (1 - p["p12"]) + (1 - was_first) * p["p21"], either

    return jax.lax.scan(month, stationary_share(p), log_returns)[1].sum()


def volatility_model_log_likelihood(p: Parameters, log_returns: Array) -> Array:
    """A filter over a grid of log volatility, whose end nodes take the mass held at the limits."""
    nodes = jnp.linspace(jnp.log(p["sigma_minus"]), jnp.log(p["sigma_star"]), _VOLATILITY_NODES)
    edges = (nodes[1:] + nodes[:-1]) / 2

    def transition(before: Array) -> tuple[Array, Array, Array]:
        expected = expected_log_volatility(p, before)[:, None]
        chance = jnp.diff(ndtr((edges - expected) / p["sigma_v"]), prepend=0.0, append=1.0)
        return chance, *return_given(p, nodes, (nodes - expected) / p["sigma_v"])

    def month(
        moves: tuple[Array, Array, Array], belief: Array, observed: Array
    ) -> tuple[Array, Array]:
        joint = belief @ (moves[0] * norm.pdf(observed, moves[1], moves[2]))
        return joint / joint.sum(), jnp.log(joint.sum())

    belief, first = month(transition(jnp.log(p["sigma_0"])[None]), jnp.ones(1), log_returns[0])
    moves = transition(nodes)
    later = jax.checkpoint(lambda belief, observed: month(moves, belief, observed))
    return first + jax.lax.scan(later, belief, log_returns[1:])[1].sum()
