"""A CPU's layout: tiles, then contracts, then each contract's own steps, as one native function."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from vagpu.contracts.contract import Contract
from vagpu.core.arrays import Tree, map_arrays
from vagpu.projection.events import settle_events
from vagpu.projection.flows import Flows, combined
from vagpu.projection.fusion import as_one_kernel
from vagpu.projection.layouts import Job, Lines, in_each_scenario, prepare, recorded
from vagpu.projection.market import Market
from vagpu.projection.schedule import Schedule
from vagpu.projection.shared_work import with_shared_work
from vagpu.projection.state import Fixture, State, balances, opening_state
from vagpu.projection.step import live_through

Part = Callable[[Fixture, State, Market, Schedule], tuple[State, Flows]]


def fused(
    job: Job, contracts: Contract, last_steps: Int[Array, " contract"], tiles: Market
) -> Lines:
    fixtures, schedule = eqx.filter_vmap(prepare)(contracts, job.months_per_step, tiles.steps)
    events = stops(schedule, last_steps)
    return as_one_kernel(lambda: _nest(job, fixtures, schedule, last_steps, events, tiles))


def stops(schedule: Schedule, last_steps: Array) -> Int[Array, "contract step"]:
    """For each step, the number of steps done when events are next settled."""
    steps = schedule.has_event.shape[1]
    at_events = jnp.where(schedule.has_event, jnp.arange(1, steps + 1, dtype=jnp.int32), steps)
    return jnp.minimum(lax.cummin(at_events, axis=1, reverse=True), last_steps[:, None])


def through_steps(
    visit: Callable[[Part, Array, Tree], Tree],
    start: Tree,
    last_steps: Array,
    stops: Array,
    contract: Array,
) -> Tree:
    """Events are rare and costly, so they are kept out of the innermost loop."""

    def up_to_event(progress: tuple[Array, Tree]) -> tuple[Array, Tree]:
        first, carried = progress
        stop = entries(stops, contract, first)
        carried = lax.fori_loop(first, stop, functools.partial(visit, _ordinary_part), carried)
        return stop, visit(_event_part, stop - 1, carried)

    last = entries(last_steps, contract)
    return lax.while_loop(lambda now: now[0] < last, up_to_event, (jnp.int32(0), start))[1]


def _ordinary_part(fixture: Fixture, state: State, market: Market, now: Schedule) -> Any:
    state, flows = live_through(fixture, state, market, now)
    return state, combined(flows, balances(fixture.contract, state, now))


def _event_part(fixture: Fixture, state: State, market: Market, now: Schedule) -> Any:
    """The step's balances are in the ledger already, so this adds what events change in them."""
    after, flows = settle_events(fixture, state, market, now)
    before = balances(fixture.contract, state, now).reversed()
    return after, combined(balances(fixture.contract, after, now), before, flows)


PARTS: tuple[Part, Part] = _ordinary_part, _event_part


def _nest(
    job: Job, fixtures: Fixture, schedule: Schedule, last_steps: Array, stops: Array, tiles: Market
) -> Lines:
    count, _, width = tiles.earned_rate.shape
    like, zero = jnp.zeros(width, tiles.earned_rate.dtype), jnp.int32(0)

    def opening(tile: Array, contract: Array) -> tuple[Fixture, State]:
        fixture = entries(fixtures, contract)
        shocks = held_rows(fixture, tiles.shocks, tile, zero)
        return fixture, in_each_scenario(opening_state(fixture, shocks), like)

    def advance(
        part: Part, fixture: Fixture, state: State, tile: Array, contract: Array, t: Array
    ) -> Any:
        market = market_row(fixture, tiles, tile, t)
        state, flows = part(fixture, state, market, entries(schedule, contract, t))
        return in_each_scenario((state, recorded(flows, job.lines)), like)

    def add_contract(tile: Array, contract: Array, ledger: Lines) -> Lines:
        fixture, state = opening(tile, contract)

        def add(part: Part, t: Array, carried: tuple[State, Lines]) -> tuple[State, Lines]:
            work = functools.partial(advance, part, fixture, carried[0], tile, contract, t)
            state, amounts = with_shared_work(work, width)
            added = {line: add_row(carried[1][line], row, tile, t) for line, row in amounts.items()}
            return state, carried[1] | added

        return through_steps(add, (state, ledger), last_steps, stops, contract)[1]

    def add_tile(tile: Array, ledger: Lines) -> Lines:
        return lax.fori_loop(zero, len(last_steps), functools.partial(add_contract, tile), ledger)

    empty = {line: jnp.zeros_like(tiles.earned_rate) for line in job.lines}
    return lax.fori_loop(zero, count, add_tile, empty)


def entries(tree: Tree, *position: Array) -> Tree:
    """Each array[position], without the wrapping of negative indices that indexing compiles."""

    def entry(array: Array) -> Array:
        rest = array.shape[len(position) :]
        start = (*position, *(jnp.int32(0) for _ in rest))
        sizes = (1,) * len(position) + rest
        return lax.dynamic_slice(array, start, sizes, allow_negative_indices=False).reshape(rest)

    return map_arrays(entry, tree)


def put_row(array: Array, row: Array, *position: Array) -> Array:
    start = (*position, *(jnp.int32(0) for _ in row.shape))
    update = row.reshape((1,) * len(position) + row.shape)
    return lax.dynamic_update_slice(array, update, start, allow_negative_indices=False)


def add_row(array: Array, row: Array, *position: Array) -> Array:
    return put_row(array, entries(array, *position) + row, *position)


def held_rows(fixture: Fixture, by_fund: Array | None, tile: Array, t: Array) -> Any:
    if by_fund is None:
        return None
    return tuple(entries(by_fund, tile, fund, t) for fund in fixture.contract.holdings.fund)


def market_row(fixture: Fixture, tiles: Market, tile: Array, t: Array) -> Market:
    rates = entries((tiles.earned_rate, tiles.yields), tile, t)
    return Market(held_rows(fixture, tiles.funds, tile, t), *rates)
