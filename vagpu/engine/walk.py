"""The one walk: a contract through its steps in one scenario, watched by an observer.

These are its stages, as pure functions. A back end supplies the loops round them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from vagpu.core.arrays import Tree, Value, in_each_scenario
from vagpu.engine.rows import Rows
from vagpu.projection.balances import balances
from vagpu.projection.events import settle_events
from vagpu.projection.flows import Flows, combined
from vagpu.projection.market import Market
from vagpu.projection.schedule import Schedule
from vagpu.projection.state import Fixture, State, held, opening_state
from vagpu.projection.step import live_through, step

TILE_WIDTH = 128
"""Scenarios are projected so many at a time, which keeps their market and ledger in the cache."""

Lines = dict[str, Float[Any, "tile step scenario"]]
Part = Callable[[Fixture, State, Market, Schedule], tuple[State, Flows]]


class Observer(Protocol):
    """What a walk records. Its fields shape the program; what it is `given` by step does not."""

    def start(self, state: State) -> Any:
        """What it keeps for one contract in one scenario."""

    def add(
        self, kept: Any, state: State, flows: Flows, given: Any
    ) -> tuple[Any, dict[str, Value]]:
        """Also gives the amounts to add up over contracts. A step may come in several parts."""

    def finish(self, kept: Any, state: State) -> dict[str, Any]:
        """The contract's own results."""


class Job(NamedTuple):
    """What a walk is compiled for, beside the shapes of its arguments.

    Derivatives are of the `PresentValues` named VALUE.
    """

    months_per_step: int
    observer: Observer
    first_step: int = 0
    by_market: bool = False
    by_terms: bool = False
    tiles_at_once: int = 1  # in the wide layout; an accelerator takes as many as fit its memory


VALUE = "value"


class Stack(NamedTuple):
    """Directions that move the same entries, along an axis before the scenarios."""

    market: Market
    weights: Lines

    @property
    def size(self) -> int:
        return jax.tree.leaves(self)[0].shape[-2]

    def pairs(self, by_market: Market, by_weight: dict[str, Any]) -> list[tuple[Any, Any]]:
        """Each move with the derivative by the same entry, where there are both."""
        by_entry = dict(jax.tree.leaves_with_path(Stack(by_market, by_weight)))
        moves = jax.tree.leaves_with_path(self)
        return [(move, by_entry[entry]) for entry, move in moves if entry in by_entry]


class Tiles(NamedTuple):
    """Every array has a leading axis of tiles, and ends in one of their scenarios."""

    market: Market
    given: Any = None
    directions: tuple[Stack, ...] = ()


def differentiates(job: Job, tiles: Tiles) -> bool:
    return job.by_market or job.by_terms or bool(tiles.directions)


class Task(NamedTuple):
    """A chunk's part of a walk. `start` is a state of [tile, contract, scenario] arrays."""

    contracts: Rows
    rebalances: bool
    last_steps: Int[np.ndarray, " contract"]
    start: State | None = None
    series: Int[np.ndarray, "contract segment"] | None = None


class Walked(NamedTuple):
    by_step: Lines  # added up over the contracts; a line that they cannot have is left out
    by_contract: dict[str, Any]  # of [contract, scenario] arrays
    slopes: Any = ()  # for each stack, [contract, direction, scenario]
    by_market: Market | None = None  # in tiles
    by_terms: list[np.ndarray] | None = None  # for each of the contracts' arrays of numbers


def _ordinary_part(fixture: Fixture, state: State, market: Market, now: Schedule) -> Any:
    state, flows = live_through(fixture, state, market, now)
    return state, combined(flows, balances(fixture.contract, state, now))


def _event_part(fixture: Fixture, state: State, market: Market, now: Schedule) -> Any:
    """The step's balances are recorded already, so this adds what events change in them."""
    after, flows = settle_events(fixture, state, market, now)
    before = balances(fixture.contract, state, now).reversed()
    return after, combined(balances(fixture.contract, after, now), before, flows)


PARTS: tuple[Part, Part] = _ordinary_part, _event_part
"""Together they are `step`. The second changes nothing unless `now.has_event`."""


def first_state(fixture: Fixture, shocks: Any, like: Array) -> State:
    return in_each_scenario(opening_state(fixture, shocks), like)


def observed(job: Job, state: State) -> tuple[State, Any]:
    return state, in_each_scenario(job.observer.start(state), state.in_force)


def advance(
    job: Job, part: Part, fixture: Fixture, now: Schedule, carried: Any, market: Market, given: Any
) -> tuple[tuple[State, Any], dict[str, Array]]:
    """Through one part of a step. `market` has the funds that the contract holds."""
    state, flows = _traced_once(part, fixture, carried[0], market, now)
    kept, amounts = job.observer.add(carried[1], state, flows, given)
    amounts = {line: it for line, it in amounts.items() if not isinstance(it, float)}
    return in_each_scenario(((state, kept), amounts), market.earned_rate)


@eqx.filter_jit
def _traced_once(part: Part, *arguments: Any) -> tuple[State, Flows]:
    """However many observers there come to be."""
    return part(*arguments)


def through_time(move: Callable[[Tree, Any], tuple[Tree, Any]], first: Tree, by_step: Any) -> Any:
    """One contract through every step, for a function that `seriatim` runs. What each gave."""
    like = jax.tree.leaves(first)[0]
    return lax.scan(lambda *given: _alike(*move(*given), like), first, by_step)[1]


def _alike(carried: Tree, kept: Any, like: Array) -> tuple[Tree, Any]:
    return in_each_scenario(carried, like), kept


def up_to_step(steps: Value, move: Callable[[Value, Tree], Tree], first: Tree) -> Tree:
    """As `through_time`, where the number of steps is an input and only the end is wanted."""
    return lax.fori_loop(0, steps, move, first)


def every_step(
    fixture: Fixture, schedule: Schedule, market: Market, keep: Callable[[State, Flows], Tree]
) -> Tree:
    """What `keep` makes of each step, whatever the contract's term. It can be differentiated."""

    def move(state: State, inputs: tuple[Market, Schedule]) -> tuple[State, Tree]:
        state, flows = step(fixture, state, *inputs)
        state = in_each_scenario(state, market.earned_rate[0])
        return state, keep(state, flows)

    shocks = None if market.shocks is None else held(fixture, jnp.asarray(market.shocks)[:, 0])
    by_step = market._replace(funds=held(fixture, market.funds), shocks=None)
    return through_time(
        move, first_state(fixture, shocks, market.earned_rate[0]), (by_step, schedule)
    )
