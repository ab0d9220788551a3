"""Plain reverse mode, a few contracts at a time: a GPU's layout, and the fallback."""

import functools
from typing import Any

import equinox as eqx
import jax
from jax import Array, lax

from vagpu.contracts.contract import Contract
from vagpu.projection import layouts
from vagpu.projection.adjoint.request import Request, Tiles
from vagpu.projection.layouts import in_each_scenario, prepare
from vagpu.projection.market import Market


def wide(request: Request, contracts: Contract, last_steps: Array, tiles: Tiles) -> dict[str, Any]:
    job, (varied, fixed) = request.job, eqx.partition(contracts, eqx.is_inexact_array)
    arrays, structure = eqx.partition(fixed, eqx.is_array)

    def one_contract(tile: Tiles, one: Any) -> dict[str, Any]:
        def lines_of(varied: Contract, market: Market) -> dict[str, Array]:
            contract = eqx.combine(varied, one[1], structure)
            return layouts.through_time(
                *prepare(contract, job.months_per_step, market.steps),
                market,
                lambda state, flows: in_each_scenario(
                    {line: flows.line(line) for line in job.lines}, state.in_force
                ),
            )

        lines, pull_back = jax.vjp(lines_of, one[0], tile.market)
        by_contract, by_market = pull_back(tile.weights)
        results: dict[str, Any] = {}
        results |= {"values": sum((tile.weights[line] * lines[line]).sum(0) for line in lines)}
        if request.by_market:
            results |= {"market": by_market, "weights": lines}
        if request.by_contract:
            results["contracts"] = jax.tree.leaves(by_contract)
        results["slopes"] = [
            sum(
                (move * by[..., None, :]).reshape(-1, *move.shape[-2:]).sum(0)
                for move, by in stack.pairs(by_market, lines)
            )
            for stack in tile.directions
        ]
        return results

    def one_tile(tile: Tiles) -> dict[str, Any]:
        each = lax.map(functools.partial(one_contract, tile), (varied, arrays), batch_size=16)
        of_chunk = {key: each[key] for key in ("market", "weights") if key in each}
        return each | jax.tree.map(lambda by_contract: by_contract.sum(0), of_chunk)

    results = layouts.over_tiles(job, one_tile, tiles)
    if request.by_contract:
        results["contracts"] = [by_tile.sum(0) for by_tile in results["contracts"]]
    return results
