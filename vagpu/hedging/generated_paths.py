"""Batches of generated risk-neutral paths, and how they move with the curve and volatilities."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from vagpu.economy import RiskNeutralMarket, risk_neutral_paths
from vagpu.economy.curves import tenor_name
from vagpu.economy.risk_neutral_indices import Heston, Lognormal
from vagpu.engine.derivatives import Direction
from vagpu.engine.programs import run_compiled
from vagpu.hedging.estimates import Figure
from vagpu.hedging.pricing import Frame, Priced, priced
from vagpu.projection.market import Market


def quotes_of(frame: Frame, market: RiskNeutralMarket) -> tuple[Figure, ...]:
    """The market's inputs: for "rho" each tenor's par yield, for "vega" each volatility."""
    rates = (Figure("rho", tenor_name(tenor)) for tenor in market.rates.tenors)
    return *rates, *(Figure("vega", index) for index in frame.indices if index in market.indices)


def moved(market: RiskNeutralMarket, quotes: tuple[Figure, ...], moves: Any) -> RiskNeutralMarket:
    """The market with each quote raised by its move."""
    by_quote, rates = dict(zip(quotes, moves, strict=True)), market.rates
    shifts = [by_quote.get(Figure("rho", tenor_name(tenor)), 0.0) for tenor in rates.tenors]
    rates = eqx.tree_at(lambda it: it.par_yields, rates, rates.par_yields + jnp.array(shifts))
    indices = market.indices | {
        name: _more_volatile(market.indices[name], move)
        for (measure, name), move in by_quote.items()
        if measure == "vega"
    }
    return RiskNeutralMarket(rates, indices, market.correlation)


def _more_volatile(index: Lognormal | Heston, move: Any) -> Lognormal | Heston:
    if isinstance(index, Lognormal):
        return Lognormal(index.tenors, index.volatility + move, index.includes_rates)
    v0, theta = ((jnp.sqrt(variance) + move) ** 2 for variance in (index.v0, index.theta))
    return Heston(v0, theta, index.kappa, index.xi, index.rho)


class Paths(NamedTuple):
    """A batch as the step takes it, with the yields of its first day."""

    priced: Priced
    opening_yields: dict[float, Float[Any, " scenario"]]


def opened(frame: Frame, paths: Any) -> Paths:
    return Paths(priced(frame, paths), {tenor: paths.yields[tenor][:, 0] for tenor in frame.tenors})


def in_float64(function: Callable[..., Any], *arguments: Any) -> Any:
    with jax.enable_x64(True):
        return jax.device_get(run_compiled(function, *arguments))


@dataclass
class GeneratedBatch:
    frame: Frame
    market: RiskNeutralMarket
    normals: Float[np.ndarray, "shock month scenario"]

    @functools.cached_property
    def today(self) -> Priced:
        return self._of(self.normals).priced

    def _of(self, normals: np.ndarray) -> Paths:
        return in_float64(_paths, self.frame, self.market, normals)

    def without_first_draws(self) -> Paths:
        """Today's market on the draws of the second step onwards."""
        return self._of(np.roll(self.normals, -self.frame.months_per_step, axis=1))

    def mirrored(self) -> Priced | None:
        """With the first step's draws reversed."""
        normals = self.normals.copy()
        normals[:, : self.frame.months_per_step] *= -1
        return self._of(normals).priced

    def directions(self, quotes: tuple[Figure, ...]) -> list[Direction]:
        """Forward mode, which each contract's own Greeks need."""
        directions = []
        for measure in dict.fromkeys(quote.measure for quote in quotes):
            alike = tuple(quote for quote in quotes if quote.measure == measure)
            stack = in_float64(_directions, self.frame, self.market, self.normals, alike)
            directions += [_entry(stack, place) for place in range(len(alike))]
        return directions

    def pulled_back(
        self, quotes: tuple[Figure, ...], by_entry: Priced
    ) -> Float[np.ndarray, "quote scenario"]:
        """Reverse mode: from derivatives by each entry of `today` to those by each quote."""
        return in_float64(_pulled_back, self.frame, self.market, self.normals, quotes, by_entry)


def _entry(stack: Priced, place: int) -> Direction:
    return Direction(*jax.tree.map(lambda moves: moves[place], stack))


def _paths(frame: Frame, market: RiskNeutralMarket, normals: Any) -> Paths:
    return opened(frame, risk_neutral_paths(market, normals, frame.tenors))


def _generated(frame: Frame, market: RiskNeutralMarket, normals: Any) -> Priced:
    return _paths(frame, market, normals).priced


def _directions(
    frame: Frame, market: RiskNeutralMarket, normals: Any, quotes: tuple[Figure, ...]
) -> Priced:
    def along(unit: jax.Array) -> Priced:
        def paths(moves: jax.Array) -> Priced:
            return _generated(frame, moved(market, quotes, moves), normals)

        return jax.jvp(paths, (jnp.zeros_like(unit),), (unit,))[1]

    stack = jax.vmap(along)(jnp.eye(len(quotes)))
    # A volatility moves nothing but the funds.
    return stack if quotes[0].measure == "rho" else Priced(Market(stack.market.funds, None, {}), {})


def _pulled_back(
    frame: Frame,
    market: RiskNeutralMarket,
    normals: Any,
    quotes: tuple[Figure, ...],
    by_entry: Priced,
) -> jax.Array:
    # Scenario by scenario, because one pull-back of their sum would leave no standard error.
    def of_scenario(normals: jax.Array, by_entry: Priced) -> jax.Array:
        def path(moves: jax.Array) -> Priced:
            one = _generated(frame, moved(market, quotes, moves), normals[..., None])
            return jax.tree.map(lambda entry: entry[..., 0], one)

        return jax.vjp(path, jnp.zeros(len(quotes)))[1](by_entry)[0]

    return jax.vmap(of_scenario, in_axes=-1, out_axes=-1)(normals, by_entry)
