"""Batches of generated risk-neutral paths, and how they move with the curve and volatilities."""

import functools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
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
from vagpu.hedging.bridge import Course, course_of, excess_returns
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
    return replace(market, rates=rates, indices=indices)


def shifted(market: RiskNeutralMarket, moves: Mapping[Figure, float]) -> RiskNeutralMarket:
    """As `moved`, outside compiled code."""
    return in_float64(moved, market, tuple(moves), np.array([*moves.values()]))


def least_volatility(market: RiskNeutralMarket | None, name: str) -> float:
    """Of those that a move in vega raises."""
    if market is None or (index := market.indices.get(name)) is None:
        return np.inf
    if isinstance(index, Lognormal):
        return float(np.min(index.volatility))
    return float(np.sqrt(np.minimum(index.v0, index.theta)))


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
    """`bridging` has other draws, which only a course needs."""

    frame: Frame
    market: RiskNeutralMarket
    normals: Float[np.ndarray, "shock month scenario"]
    bridging: Float[np.ndarray, "shock month scenario"] | None = None
    _moves: dict[tuple[Figure, ...], dict[str, Course]] = field(default_factory=dict)

    @functools.cached_property
    def today(self) -> Priced:
        return self._made(_generated, self.normals)

    def _made(self, make: Callable[..., Any], normals: np.ndarray) -> Any:
        return in_float64(make, self.frame, self.market, normals)

    def without_first_draws(self) -> Paths:
        """Today's market on the draws of the second step onwards."""
        return self._made(_paths, self._later(self.normals))

    def mirrored(self) -> Priced | None:
        """With the first step's draws reversed."""
        return self._made(_generated, self._mirrored(self.normals))

    def _later(self, normals: np.ndarray) -> np.ndarray:
        return np.roll(normals, -self.frame.months_per_step, axis=-2)

    def _mirrored(self, normals: np.ndarray) -> np.ndarray:
        normals = normals.copy()
        normals[..., : self.frame.months_per_step, :] *= -1
        return normals

    @property
    def _both(self) -> Float[np.ndarray, "2 shock month scenario"]:
        assert self.bridging is not None
        return np.stack([self.normals, self.bridging])

    @functools.cached_property
    def course(self) -> Course:
        return self._made(_course, self._both)

    @functools.cached_property
    def later_course(self) -> Course:
        return self._made(_course, self._later(self._both))

    @functools.cached_property
    def mirrored_course(self) -> Course | None:
        return self._made(_course, self._mirrored(self._both))

    def directions(self, quotes: tuple[Figure, ...]) -> list[Direction]:
        """Forward mode, which each contract's own Greeks need."""
        stacks = self._by_measure(_generated, self.normals, quotes).values()
        return [direction for stack in stacks for direction in unstacked(stack)]

    def course_moves(self, quotes: tuple[Figure, ...]) -> dict[str, Course]:
        if quotes not in self._moves:
            self._moves[quotes] = self._by_measure(_course, self._both, quotes)
        return self._moves[quotes]

    def _by_measure(
        self, make: Callable[..., Any], normals: np.ndarray, quotes: tuple[Figure, ...]
    ) -> dict[str, Any]:
        alike = {it.measure: tuple(q for q in quotes if q.measure == it.measure) for it in quotes}
        given = self.frame, self.market, normals
        return {
            measure: in_float64(_directions, make is _course, *given, own)
            for measure, own in alike.items()
        }

    def pulled_back(
        self, quotes: tuple[Figure, ...], by_entry: Priced | Course
    ) -> Float[np.ndarray, "quote scenario"]:
        """Reverse mode: from derivatives by each entry of `today` or `course` to each quote's."""
        normals = self._both if isinstance(by_entry, Course) else self.normals
        return in_float64(_pulled_back, self.frame, self.market, normals, quotes, by_entry)


def unstacked(stack: Priced) -> list[Direction]:
    return [
        Direction(*jax.tree.map(operator.itemgetter(place), stack))
        for place in range(len(stack.market.funds))
    ]


def _paths(frame: Frame, market: RiskNeutralMarket, normals: Any) -> Paths:
    return opened(frame, risk_neutral_paths(market, normals, frame.tenors))


def _generated(frame: Frame, market: RiskNeutralMarket, normals: Any) -> Priced:
    return _paths(frame, market, normals).priced


def _course(frame: Frame, market: RiskNeutralMarket, normals: Any) -> Course:
    # Half the gap between mirror images is the random part of a return, under any model.
    up, down = (excess_returns(_generated(frame, market, sign * normals[1])) for sign in (1, -1))
    return course_of(*_paths(frame, market, normals[0]), (up - down) / 2)


def _directions(
    is_course: bool,
    frame: Frame,
    market: RiskNeutralMarket,
    normals: Any,
    quotes: tuple[Figure, ...],
) -> Any:
    def along(unit: jax.Array) -> Any:
        def paths(moves: jax.Array) -> Any:
            make = _course if is_course else _generated
            return make(frame, moved(market, quotes, moves), normals)

        return jax.jvp(paths, (jnp.zeros_like(unit),), (unit,))[1]

    stack = jax.vmap(along)(jnp.eye(len(quotes)))
    if is_course or quotes[0].measure == "rho":
        return stack
    # A volatility moves nothing but the funds.
    return Priced(Market(stack.market.funds, None, {}), {})


def _pulled_back(
    frame: Frame,
    market: RiskNeutralMarket,
    normals: Any,
    quotes: tuple[Figure, ...],
    by_entry: Priced | Course,
) -> jax.Array:
    make = _course if isinstance(by_entry, Course) else _generated

    # Scenario by scenario, because one pull-back of their sum would leave no standard error.
    def of_scenario(normals: jax.Array, by_entry: Any) -> jax.Array:
        def path(moves: jax.Array) -> Any:
            one = make(frame, moved(market, quotes, moves), normals[..., None])
            return jax.tree.map(lambda entry: entry[..., 0], one)

        return jax.vjp(path, jnp.zeros(len(quotes)))[1](by_entry)[0]

    return jax.vmap(of_scenario, in_axes=-1, out_axes=-1)(normals, by_entry)
