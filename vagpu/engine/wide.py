"""The walk under XLA, over contracts x scenarios at once: a GPU's layout, and the fallback."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from vagpu.contracts.contract import Contract
from vagpu.core.arrays import Tree, choose, in_each_scenario, total
from vagpu.engine import walk
from vagpu.engine.walk import VALUE, Job, Tiles, Walked
from vagpu.projection.market import Market
from vagpu.projection.state import Fixture, State, held, prepare

_CONTRACTS_IN_REVERSE = 16  # at once, since each keeps every step's values


def wide(
    job: Job, contracts: Contract, last_steps: Int[Array, " contract"], tiles: Tiles, start: Any
) -> Walked:
    if walk.differentiates(job, tiles):
        found = _over_tiles(job, functools.partial(_in_reverse, job, contracts), tiles)
    else:
        fixtures, schedule = eqx.filter_vmap(prepare)(
            contracts, job.months_per_step, tiles.market.steps
        )
        found = _over_tiles(
            job, lambda it: _forward(job, fixtures, schedule, last_steps, *it), (tiles, start)
        )

    def side_by_side(by_tile: Array) -> Array:
        return jnp.moveaxis(by_tile, 0, -2).reshape(*by_tile.shape[1:-1], -1)

    by_contract, slopes = jax.tree.map(side_by_side, (found.by_contract, found.slopes))
    by_terms = jax.tree.map(lambda by_tile: by_tile.sum(axis=0), found.by_terms)
    return found._replace(by_contract=by_contract, slopes=slopes, by_terms=by_terms)


def _over_tiles(job: Job, function: Callable[[Any], Tree], tiles: Any) -> Tree:
    return lax.map(function, tiles, batch_size=job.tiles_at_once if job.tiles_at_once > 1 else None)


def _forward(
    job: Job, fixtures: Fixture, schedule: Any, last_steps: Array, tile: Tiles, start: State | None
) -> Walked:
    """Time is outermost."""
    market, like = tile.market, tile.market.earned_rate[0]

    @eqx.filter_vmap
    def begin(fixture: Fixture, state: State | None) -> Any:
        shocks = None if market.shocks is None else held(fixture, market.shocks[:, 0])
        return walk.observed(job, state or walk.first_state(fixture, shocks, like))

    def move(carried: Any, inputs: Any) -> Any:
        step, today, given, planned = inputs

        @eqx.filter_vmap
        def move_one(fixture: Fixture, now: Any, before: Any, last: Array) -> Any:
            seen, lines = today._replace(funds=held(fixture, today.funds)), dict[str, Any]()
            for part, happens in zip(walk.PARTS, (True, now.has_event), strict=True):
                after, more = walk.advance(job, part, fixture, now, before, seen, given)
                unchanged: Any = before, dict.fromkeys(more, 0.0)
                before, more = choose(happens & (step < last), (after, more), unchanged)
                lines |= {line: total([lines.get(line, 0.0), it]) for line, it in more.items()}
            return before, lines

        carried, lines = move_one(fixtures, planned, carried, last_steps)
        return carried, {line: amounts.sum(axis=0) for line, amounts in lines.items()}

    by_step = (
        jnp.arange(market.steps),
        market._replace(funds=market.funds.swapaxes(0, 1), shocks=None),
        tile.given,
        jax.tree.map(lambda entry: entry.swapaxes(0, 1), schedule),
    )
    later = jax.tree.map(lambda series: series[job.first_step :], by_step)
    (states, kept), lines = lax.scan(move, begin(fixtures, start), later)
    lines = {line: jnp.pad(it, [(job.first_step, 0), (0, 0)]) for line, it in lines.items()}
    return Walked(lines, jax.vmap(job.observer.finish)(kept, states))


def _in_reverse(job: Job, contracts: Contract, tile: Tiles) -> Walked:
    weights, (varied, fixed) = tile.given[VALUE], eqx.partition(contracts, eqx.is_inexact_array)
    arrays, structure = eqx.partition(fixed, eqx.is_array)

    def keep(state: State, flows: Any) -> dict[str, Array]:
        return in_each_scenario({line: flows.line(line) for line in weights}, state.in_force)

    def one_contract(one: Any) -> Walked:
        def lines_of(varied: Contract, market: Market) -> dict[str, Array]:
            contract = eqx.combine(varied, one[1], structure)
            return walk.every_step(
                *prepare(contract, job.months_per_step, market.steps), market, keep
            )

        lines, pull_back = jax.vjp(lines_of, one[0], tile.market)
        by_terms, by_market = pull_back(weights)
        slopes = [
            sum(
                (move * by[..., None, :]).reshape(-1, *move.shape[-2:]).sum(0)
                for move, by in stack.pairs(by_market, lines)
            )
            for stack in tile.directions
        ]
        return Walked(
            lines if job.by_market else {},
            {VALUE: sum((weights[line] * lines[line]).sum(0) for line in lines)},
            slopes,
            by_market if job.by_market else None,
            jax.tree.leaves(by_terms) if job.by_terms else None,
        )

    each = lax.map(one_contract, (varied, arrays), batch_size=_CONTRACTS_IN_REVERSE)
    by_step, by_market = jax.tree.map(lambda it: it.sum(axis=0), (each.by_step, each.by_market))
    return each._replace(by_step=by_step, by_market=by_market)
