"""A CPU's reverse kernel: tiles, then contracts, as one native function."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from vagpu.contracts.contract import Contract
from vagpu.projection import loop_nest
from vagpu.projection.adjoint.one_contract import Nest, Pass, reads, replaced
from vagpu.projection.adjoint.request import Request, Tiles
from vagpu.projection.fusion import as_one_kernel
from vagpu.projection.layouts import prepare
from vagpu.projection.loop_nest import market_row


def fused(request: Request, contracts: Contract, last_steps: Array, tiles: Tiles) -> dict[str, Any]:
    def prepared(contracts: Contract) -> Any:
        return eqx.filter_vmap(prepare)(contracts, request.job.months_per_step, tiles.market.steps)

    fixtures, schedule = prepared(contracts)
    nest = Nest(
        request, fixtures, schedule, last_steps, loop_nest.stops(schedule, last_steps), tiles
    )
    results = as_one_kernel(lambda: _run(nest))
    by_input = results.pop("inputs")
    if request.by_contract:
        varied, fixed = eqx.partition(contracts, eqx.is_inexact_array)

        def chosen(varied: Contract) -> dict[int, Array]:
            leaves = jax.tree.leaves(prepared(eqx.combine(varied, fixed)))
            return {place: leaves[place] for place in by_input}

        results["contracts"] = jax.tree.leaves(jax.vjp(chosen, varied)[1](by_input))
    return results


def _run(nest: Nest) -> dict[str, Any]:
    market, zero = nest.tiles.market, jnp.int32(0)
    count, steps, width = market.earned_rate.shape
    like, contracts = jnp.zeros(width, market.earned_rate.dtype), len(nest.last_steps)
    leaves = jax.tree.leaves((nest.fixtures, nest.schedule))
    sums: dict[str, Any] = {
        "values": jnp.zeros((count, contracts, width), like.dtype),
        "inputs": {place: jnp.zeros_like(leaves[place]) for place in _varied_inputs(nest)},
    }
    if nest.request.by_market:
        sums["market"] = jax.tree.map(jnp.zeros_like, market)
        sums["weights"] = jax.tree.map(jnp.zeros_like, nest.tiles.weights)
    sums["slopes"] = [
        jnp.zeros((count, contracts, stack.size, width), like.dtype)
        for stack in nest.tiles.directions
    ]
    state = Pass(nest, zero, zero).opening()
    tape = jax.tree.map(lambda _: jnp.zeros((2 * steps, width), like.dtype), state)

    def add_contract(tile: Array, contract: Array, carried: Any) -> Any:
        one = Pass(nest, tile, contract)
        tape, sums = one.forward(*carried)
        return tape, one.backward(tape, sums) if nest.differentiates else sums

    def add_tile(tile: Array, carried: Any) -> Any:
        return lax.fori_loop(zero, contracts, functools.partial(add_contract, tile), carried)

    return lax.fori_loop(zero, count, add_tile, (tape, sums))[1]


def _varied_inputs(nest: Nest) -> list[int]:
    """Places among the leaves of (fixtures, schedule) of the numbers that the step reads."""
    if not nest.request.by_contract:
        return []
    one, zero = Pass(nest, jnp.int32(0), jnp.int32(0)), jnp.int32(0)
    leaves, tree = jax.tree.flatten(one.inputs(zero))
    places = [place for place, leaf in enumerate(leaves) if eqx.is_inexact_array(leaf)]

    def whole_step(numbers: dict[int, Array]) -> Any:
        fixture, now = replaced(leaves, tree, numbers)
        state = one.opening(fixture)
        market = market_row(fixture, nest.tiles.market, zero, zero)
        return [part(fixture, state, market, now)[0] for part in loop_nest.PARTS], state

    is_read = reads(whole_step, {place: leaves[place] for place in places})
    return [place for place in places if is_read[place]]
