"""Follows each contract along a few scenarios: its weighted cash flows, and how it leaves."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from vagpu.contracts.contract import Block, Contract
from vagpu.core.arrays import is_nothing, times, total
from vagpu.projection import loop_nest
from vagpu.projection.chunks import Chunk, cut_tiles
from vagpu.projection.fusion import as_one_kernel
from vagpu.projection.layouts import in_each_scenario, prepare
from vagpu.projection.loop_nest import Part, add_row, entries, market_row, put_row
from vagpu.projection.market import Market, as_seen_by
from vagpu.projection.projector import Kernel, Ledger, Projector
from vagpu.projection.shared_work import with_shared_work
from vagpu.projection.state import opening_state
from vagpu.projection.step import step

_FLOWS = {
    "death": "deaths",
    "surrender": "lapses",
    "annuitization": "annuitizations",
    "maturity": "maturities",
}
DECREMENTS = (*_FLOWS, "depletion")


class Tile(NamedTuple):
    market: Market
    weights: dict[str, Ledger]


class Followed(NamedTuple):
    """A contract leaves once: nothing counts after its account is first empty."""

    values: dict[str, Float[np.ndarray, "member scenario"]]  # for each set of weights
    decrements: dict[str, Float[np.ndarray, "step scenario"]]  # in opening account value


def follow(
    projector: Projector, block: Block, market: Market, weights: dict[str, Ledger]
) -> Iterator[tuple[Chunk, Followed]]:
    """Each chunk with its `Followed`. The scenarios are one tile: take 1, or 128."""
    chunks = projector.chunks(block)

    def tile(rebalances: bool) -> Tile:
        whole = Tile(as_seen_by(market, rebalances), weights)
        return cut_tiles(whole, market.scenarios, projector.engine.dtype)

    kernel, months = Kernel(_fused, _wide), projector.months_per_step
    outcomes = projector.over_chunks(kernel, months, chunks, market, tile)
    for chunk, outcome in zip(chunks, outcomes, strict=True):
        values = {name: rows[: len(chunk.members)] for name, rows in outcome["values"].items()}
        yield chunk, jax.tree.map(np.float64, Followed(values, outcome["decrements"]))


def _one_contract(
    prepared: Any, tile: Tile, contract: Array, decrements: Any, loop: Callable[..., Any]
) -> Any:
    """`loop` is given a function that adds one part of a step, and what it starts from."""
    fixture, first = entries(prepared[0], contract), jnp.int32(0)
    like = jnp.zeros_like(tile.market.earned_rate[0, 0])
    opening = opening_state(fixture)
    account_value = opening.holding.account.value

    def advance(part: Part, t: Array, state: Any, funded: Array, values: Any) -> Any:
        market = market_row(fixture, tile.market, first, t)
        state, flows = part(fixture, state, market, entries(prepared[1], contract, t))
        still_funded = jnp.where(state.holding.account.value > 0, funded, 0.0)
        leaving = {name: times(funded, flows.line(line)) for name, line in _FLOWS.items()}
        leaving["depletion"] = state.in_force * (funded - still_funded)
        values = {
            name: total([values[name], *(times(row, flows.line(x)) for x, row in rows.items())])
            for name, rows in entries(tile.weights, first, t).items()
        }
        leaving = {name: amount for name, amount in leaving.items() if not is_nothing(amount)}
        return in_each_scenario((state, still_funded, values, leaving), like)

    def add(part: Part, t: Array, carried: Any) -> Any:
        work = functools.partial(advance, part, t, *carried[:3])
        *after, leaving = with_shared_work(work, len(like)) if len(like) > 1 else work()
        added = {name: add_row(carried[3][name], row, t) for name, row in leaving.items()}
        return (*after, carried[3] | added)

    start = in_each_scenario((opening, account_value, dict.fromkeys(tile.weights, 0.0)), like)
    return loop(add, (*start, decrements))[2:]


def _no_decrements(tile: Tile) -> dict[str, Array]:
    return {name: jnp.zeros_like(tile.market.earned_rate[0]) for name in DECREMENTS}


def _fused(months: int, contracts: Contract, last_steps: Array, tile: Tile) -> dict[str, Any]:
    prepared = eqx.filter_vmap(prepare)(contracts, months, tile.market.steps)
    stops = loop_nest.stops(prepared[1], last_steps)

    def add_contract(contract: Array, sums: Any) -> Any:
        def loop(add: Any, start: Any) -> Any:
            return loop_nest.through_steps(add, start, last_steps, stops, contract)

        values, decrements = _one_contract(prepared, tile, contract, sums["decrements"], loop)
        rows = {name: put_row(sums["values"][name], row, contract) for name, row in values.items()}
        return {"values": rows, "decrements": decrements}

    def nest() -> Any:
        shape, dtype = (len(last_steps), tile.market.scenarios), tile.market.earned_rate.dtype
        values = {name: jnp.zeros(shape, dtype) for name in tile.weights}
        sums = {"values": values, "decrements": _no_decrements(tile)}
        return lax.fori_loop(jnp.int32(0), len(last_steps), add_contract, sums)

    return as_one_kernel(nest)


def _wide(months: int, contracts: Contract, last_steps: Array, tile: Tile) -> dict[str, Any]:
    prepared = eqx.filter_vmap(prepare)(contracts, months, tile.market.steps)

    def loop(add: Any, start: Any) -> Any:
        return lax.fori_loop(jnp.int32(0), tile.market.steps, functools.partial(add, step), start)

    values, decrements = jax.vmap(
        lambda contract: _one_contract(prepared, tile, contract, _no_decrements(tile), loop)
    )(jnp.arange(len(last_steps), dtype=jnp.int32))
    return {"values": values, "decrements": jax.tree.map(lambda x: x.sum(axis=0), decrements)}
