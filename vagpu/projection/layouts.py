"""Ways to loop the one step over a chunk of contracts, their steps and the scenarios."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from vagpu.contracts.contract import Contract
from vagpu.core.arrays import Tree, map_arrays
from vagpu.projection.flows import Flows
from vagpu.projection.market import Market
from vagpu.projection.schedule import Schedule, annuitant_survivors, schedules
from vagpu.projection.shared_work import with_shared_work
from vagpu.projection.step import Fixture, State, opening_state, step

Lines = dict[str, Float[Array, "tile step scenario"]]


class Job(NamedTuple):
    """What a kernel is compiled for, beside the shapes of its arguments."""

    months_per_step: int
    lines: tuple[str, ...]


def prepare(contract: Contract, months_per_step: int, steps: int) -> tuple[Fixture, Schedule]:
    fixture = Fixture(contract, annuitant_survivors(contract), months_per_step / 12)
    return fixture, schedules(contract, months_per_step, steps)


def in_each_scenario(tree: Tree, like: Array) -> Tree:
    return jax.tree.map(
        lambda leaf: jnp.broadcast_to(jnp.asarray(leaf, like.dtype), like.shape), tree
    )


def recorded(flows: Flows, lines: tuple[str, ...]) -> dict[str, Any]:
    """The lines that this product can have."""
    amounts = {line: getattr(flows, line) for line in lines}
    return {line: amount for line, amount in amounts.items() if not isinstance(amount, float)}


def through_time(
    fixture: Fixture, schedule: Schedule, market: Market, keep: Callable[[State, Flows], Tree]
) -> Tree:
    """One contract through every step, whatever its term. This form can be differentiated."""
    held = tuple(market.funds[fund] for fund in fixture.contract.holdings.fund)
    like = market.earned_rate[0]

    def advance(state: State, inputs: tuple[Market, Schedule]) -> tuple[State, Tree]:
        state, flows = step(fixture, state, *inputs)
        state = in_each_scenario(state, like)
        return state, keep(state, flows)

    opening = in_each_scenario(opening_state(fixture.contract), like)
    return lax.scan(advance, opening, (market._replace(funds=held), schedule))[1]


def wide(
    job: Job, contracts: Contract, last_steps: Int[Array, " contract"], tiles: Market
) -> Lines:
    """Time outermost, over contracts x scenarios at once: a GPU's layout, and the fallback."""
    steps = tiles.earned_rate.shape[1]
    fixtures, schedule = eqx.filter_vmap(prepare)(contracts, job.months_per_step, steps)
    by_step = jax.tree.map(lambda entry: entry.swapaxes(0, 1), schedule)

    def project_tile(tile: Market) -> dict[str, Array]:
        like = tile.earned_rate[0]

        def advance(states: State, inputs: tuple[Market, Schedule]) -> tuple[State, Any]:
            market, now = inputs

            @eqx.filter_vmap
            def advance_one(fixture: Fixture, state: State, now: Schedule) -> Any:
                held = tuple(market.funds[fund] for fund in fixture.contract.holdings.fund)
                state, flows = step(fixture, state, market._replace(funds=held), now)
                return in_each_scenario((state, recorded(flows, job.lines)), like)

            states, lines = advance_one(fixtures, states, now)
            return states, {line: amounts.sum(axis=0) for line, amounts in lines.items()}

        opening = eqx.filter_vmap(lambda one: in_each_scenario(opening_state(one), like))(contracts)
        markets = tile._replace(funds=tile.funds.swapaxes(0, 1))
        return lax.scan(advance, opening, (markets, by_step))[1]

    return lax.map(project_tile, tiles)


def loop_nest(
    job: Job,
    fixtures: Fixture,
    schedule: Schedule,
    last_steps: Int[Array, " contract"],
    tiles: Market,
) -> Lines:
    """Tiles, then contracts, then each contract's own steps, adding into the ledger in place."""
    count, steps, width = tiles.earned_rate.shape
    like = jnp.zeros(width, tiles.earned_rate.dtype)

    def advance(fixture: Fixture, state: State, tile: Array, contract: Array, t: Array) -> Any:
        market = Market(
            tuple(_entry(tiles.funds, tile, fund, t) for fund in fixture.contract.holdings.fund),
            *jax.tree.map(lambda series: _entry(series, tile, t), tiles[1:]),
        )
        now = jax.tree.map(lambda entry: _entry(entry, contract, t), schedule)
        state, flows = step(fixture, state, market, now)
        return in_each_scenario((state, recorded(flows, job.lines)), like)

    def opening(contract: Array) -> tuple[Fixture, State]:
        fixture = map_arrays(lambda leaf: _entry(leaf, contract), fixtures)
        return fixture, in_each_scenario(opening_state(fixture.contract), like)

    def add_contract(tile: Array, contract: Array, ledger: Lines) -> Lines:
        fixture, state = opening(contract)

        def add_step(t: Array, carried: tuple[State, Lines]) -> tuple[State, Lines]:
            one_step = functools.partial(advance, fixture, carried[0], tile, contract, t)
            state, amounts = with_shared_work(one_step, width)
            return state, jax.tree.map(lambda line, x: _add(line, x, tile, t), carried[1], amounts)

        return lax.fori_loop(zero, _entry(last_steps, contract), add_step, (state, ledger))[1]

    def add_tile(tile: Array, ledger: Lines) -> Lines:
        return lax.fori_loop(
            zero,
            len(last_steps),
            lambda contract, so_far: add_contract(tile, contract, so_far),
            ledger,
        )

    zero = jnp.int32(0)
    lines = jax.eval_shape(lambda: advance(*opening(zero), zero, zero, zero)[1])
    empty = {line: jnp.zeros((count, steps, width), like.dtype) for line in lines}
    return lax.fori_loop(zero, count, add_tile, empty)


def _entry(array: Array, *position: Array) -> Array:
    """array[position], without the wrapping of negative indices that plain indexing compiles."""
    rest = array.shape[len(position) :]
    start = (*position, *(jnp.int32(0) for _ in rest))
    sizes = (1,) * len(position) + rest
    return lax.dynamic_slice(array, start, sizes, allow_negative_indices=False).reshape(rest)


def _add(line: Array, amounts: Array, tile: Array, t: Array) -> Array:
    row = (_entry(line, tile, t) + amounts)[None, None]
    return lax.dynamic_update_slice(
        line, row, (tile, t, jnp.int32(0)), allow_negative_indices=False
    )
