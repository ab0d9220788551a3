"""Kernels that give each contract's own present values, scenario by scenario."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from vagpu.contracts.contract import Contract
from vagpu.projection import loop_nest
from vagpu.projection.fusion import as_one_kernel
from vagpu.projection.layouts import (
    Job,
    in_each_scenario,
    over_tiles,
    prepare,
    recorded,
    through_time,
)
from vagpu.projection.loop_nest import entries
from vagpu.projection.market import Market
from vagpu.projection.projector import Kernel
from vagpu.projection.shared_work import with_shared_work
from vagpu.projection.state import opening_state

PresentValues = dict[str, Float[Any, "tile contract scenario"]]


class Tiles(NamedTuple):
    market: Market
    discount: Float[Any, "tile step scenario"]


def fused(job: Job, contracts: Contract, last_steps: Array, tiles: Tiles) -> PresentValues:
    """The loop nest of the ledger, with a running sum in place of a row for each step."""
    fixtures, schedule = eqx.filter_vmap(prepare)(
        contracts, job.months_per_step, tiles.market.steps
    )
    stops = loop_nest.stops(schedule, last_steps)
    count, _, width = tiles.discount.shape
    like, zero = jnp.zeros(width, tiles.discount.dtype), jnp.int32(0)

    def project(tile: Array, contract: Array, results: PresentValues) -> PresentValues:
        fixture = entries(fixtures, contract)

        def advance(part: loop_nest.Part, t: Array, state: Any, sums: dict) -> Any:
            market = loop_nest.market_row(fixture, tiles.market, tile, t)
            state, flows = part(fixture, state, market, entries(schedule, contract, t))
            discount, amounts = entries(tiles.discount, tile, t), recorded(flows, job.lines)
            added = {line: sums[line] + discount * amount for line, amount in amounts.items()}
            return in_each_scenario((state, sums | added), like)

        def visit(part: loop_nest.Part, t: Array, carried: Any) -> Any:
            return with_shared_work(functools.partial(advance, part, t, *carried), width)

        start: Any = in_each_scenario((opening_state(fixture), dict.fromkeys(job.lines, 0.0)), like)
        _, sums = loop_nest.through_steps(visit, start, last_steps, stops, contract)
        return {line: loop_nest.put_row(results[line], sums[line], tile, contract) for line in sums}

    def project_tile(tile: Array, results: PresentValues) -> PresentValues:
        return lax.fori_loop(zero, len(last_steps), functools.partial(project, tile), results)

    def nest() -> PresentValues:
        empty = {line: jnp.zeros((count, len(last_steps), width), like.dtype) for line in job.lines}
        return lax.fori_loop(zero, count, project_tile, empty)

    return as_one_kernel(nest)


def wide(job: Job, contracts: Contract, last_steps: Array, tiles: Tiles) -> PresentValues:
    def project(contract: Contract, tile: Tiles) -> dict[str, Array]:
        prepared = prepare(contract, job.months_per_step, tile.market.steps)
        lines = through_time(*prepared, tile.market, lambda _, flows: recorded(flows, job.lines))
        return {line: (tile.discount * amounts).sum(axis=0) for line, amounts in lines.items()}

    each_contract = eqx.filter_vmap(project, in_axes=(eqx.if_array(0), None))
    return over_tiles(job, functools.partial(each_contract, contracts), tiles)


PRESENT_VALUES = Kernel(fused, wide)
