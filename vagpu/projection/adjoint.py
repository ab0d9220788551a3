"""The loop nest in reverse: derivatives of a weighted sum of the ledger's lines.

For one contract and one tile, a forward loop stores each step's state. A backward loop then applies
JAX's reverse mode to one step at a time, so all that it keeps fits in the cache.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from vagpu.contracts.contract import Contract
from vagpu.core.arrays import is_nothing, total
from vagpu.projection import layouts, loop_nest
from vagpu.projection.fusion import as_one_kernel
from vagpu.projection.layouts import Job, Lines, in_each_scenario, prepare, recorded
from vagpu.projection.loop_nest import Part, add_row, entries, held_rows, market_row, put_row
from vagpu.projection.market import Market
from vagpu.projection.shared_work import with_shared_work
from vagpu.projection.state import State, opening_state


class Request(NamedTuple):
    job: Job
    by_market: bool
    by_contract: bool


class Tiles(NamedTuple):
    """`directions` has the form of (market, weights), with an axis of them before the scenarios."""

    market: Market
    weights: Lines
    directions: tuple[Market, Lines] | None


def fused(request: Request, contracts: Contract, last_steps: Array, tiles: Tiles) -> dict[str, Any]:
    """`values` is [tile, contract, scenario]; `slopes` has directions before the scenarios."""

    def prepared(contracts: Contract) -> Any:
        return eqx.filter_vmap(prepare)(contracts, request.job.months_per_step, tiles.market.steps)

    fixtures, schedule = prepared(contracts)
    nest = _Nest(
        request, fixtures, schedule, last_steps, loop_nest.stops(schedule, last_steps), tiles
    )
    results = as_one_kernel(nest.run)
    by_input = results.pop("inputs")
    if request.by_contract:
        varied, fixed = eqx.partition(contracts, eqx.is_inexact_array)

        def chosen(varied: Contract) -> dict[int, Array]:
            leaves = jax.tree.leaves(prepared(eqx.combine(varied, fixed)))
            return {place: leaves[place] for place in by_input}

        results["contracts"] = jax.tree.leaves(jax.vjp(chosen, varied)[1](by_input))
    return results


class _Nest(NamedTuple):
    request: Request
    fixtures: Any
    schedule: Any
    last_steps: Array
    stops: Array
    tiles: Tiles

    def run(self) -> dict[str, Any]:
        market, zero = self.tiles.market, jnp.int32(0)
        count, steps, width = market.earned_rate.shape
        like, contracts = jnp.zeros(width, market.earned_rate.dtype), len(self.last_steps)
        leaves = jax.tree.leaves((self.fixtures, self.schedule))
        sums: dict[str, Any] = {
            "values": jnp.zeros((count, contracts, width), like.dtype),
            "inputs": {place: jnp.zeros_like(leaves[place]) for place in self._varied_inputs()},
        }
        if self.request.by_market:
            sums["market"] = jax.tree.map(jnp.zeros_like, market)
        if self.tiles.directions is not None:
            shape = count, contracts, self.tiles.directions[0].earned_rate.shape[-2], width
            sums["slopes"] = jnp.zeros(shape, like.dtype)
        state = _Pass(self, zero, zero).opening()
        tape = jax.tree.map(lambda _: jnp.zeros((2 * steps, width), like.dtype), state)

        def add_contract(tile: Array, contract: Array, carried: Any) -> Any:
            one = _Pass(self, tile, contract)
            tape, sums = one.forward(*carried)
            return tape, one.backward(tape, sums) if self.differentiates else sums

        def add_tile(tile: Array, carried: Any) -> Any:
            return lax.fori_loop(zero, contracts, functools.partial(add_contract, tile), carried)

        return lax.fori_loop(zero, count, add_tile, (tape, sums))[1]

    @property
    def differentiates(self) -> bool:
        wanted = self.request.by_market or self.request.by_contract
        return wanted or self.tiles.directions is not None

    def _varied_inputs(self) -> list[int]:
        """Places among the leaves of (fixtures, schedule) of the numbers that the step reads."""
        if not self.request.by_contract:
            return []
        one, zero = _Pass(self, jnp.int32(0), jnp.int32(0)), jnp.int32(0)
        leaves, tree = jax.tree.flatten(one.inputs(zero))
        places = [place for place, leaf in enumerate(leaves) if eqx.is_inexact_array(leaf)]

        def whole_step(numbers: dict[int, Array]) -> Any:
            fixture, now = _replaced(leaves, tree, numbers)
            state = one.opening(fixture)
            market = market_row(fixture, self.tiles.market, zero, zero)
            return [part(fixture, state, market, now)[0] for part in loop_nest.PARTS], state

        traced = jax.make_jaxpr(whole_step)({place: leaves[place] for place in places}).jaxpr
        read = {id(atom) for equation in traced.eqns for atom in equation.invars}
        return [place for place, it in zip(places, traced.invars, strict=True) if id(it) in read]


def _replaced(leaves: list[Any], tree: Any, numbers: dict[int, Array]) -> Any:
    return jax.tree.unflatten(tree, [numbers.get(place, it) for place, it in enumerate(leaves)])


class _Pass(NamedTuple):
    """One contract in one tile."""

    nest: _Nest
    tile: Array
    contract: Array

    @property
    def like(self) -> Array:
        rates = self.nest.tiles.market.earned_rate
        return jnp.zeros(rates.shape[-1], rates.dtype)

    def inputs(self, t: Array) -> Any:
        nest = self.nest
        return entries(nest.fixtures, self.contract), entries(nest.schedule, self.contract, t)

    def shocks(self, fixture: Any) -> Any:
        return held_rows(fixture, self.nest.tiles.market.shocks, self.tile, jnp.int32(0))

    def opening(self, fixture: Any = None) -> State:
        fixture = fixture or entries(self.nest.fixtures, self.contract)
        return in_each_scenario(opening_state(fixture, self.shocks(fixture)), self.like)

    def advance(self, part: Part, inputs: Any, state: State, market: Market) -> tuple[State, Any]:
        state, flows = part(inputs[0], state, market, inputs[1])
        return in_each_scenario((state, recorded(flows, self.nest.request.job.lines)), self.like)

    def forward(self, tape: State, sums: dict[str, Any]) -> tuple[State, dict[str, Any]]:
        tiles, fixture = self.nest.tiles, entries(self.nest.fixtures, self.contract)

        def visit(part: Part, t: Array, carried: Any) -> Any:
            state, tape, value = carried
            if self.nest.differentiates:
                row = 2 * t + loop_nest.PARTS.index(part)
                tape = jax.tree.map(lambda rows, now: put_row(rows, now, row), tape, state)

            def work() -> Any:
                inputs = fixture, entries(self.nest.schedule, self.contract, t)
                market = market_row(fixture, tiles.market, self.tile, t)
                after, lines = self.advance(part, inputs, state, market)
                weights = entries(tiles.weights, self.tile, t)
                return after, total([value, *(weights[line] * lines[line] for line in lines)])

            state, value = with_shared_work(work, len(self.like))
            return state, tape, value

        start = self.opening(fixture), tape, self.like
        _, tape, value = loop_nest.through_steps(
            visit, start, self.nest.last_steps, self.nest.stops, self.contract
        )
        return tape, sums | {"values": put_row(sums["values"], value, self.tile, self.contract)}

    def backward(self, tape: State, sums: dict[str, Any]) -> dict[str, Any]:
        nest, zero = self.nest, jnp.int32(0)
        fixture = entries(nest.fixtures, self.contract)

        def visit(part: Part, t: Array, carried: Any) -> Any:
            by_state, sums = carried

            def work() -> Any:
                state = entries(tape, 2 * t + loop_nest.PARTS.index(part))
                market = market_row(fixture, nest.tiles.market, self.tile, t)
                inputs = fixture, entries(nest.schedule, self.contract, t)
                function = functools.partial(self.advance, part)
                (_, lines), pull_back = self._vjp(function, inputs, sums, state, market)
                weights = entries({line: nest.tiles.weights[line] for line in lines}, self.tile, t)
                return lines, pull_back((by_state, weights))

            lines, (by_input, by_state, by_market) = with_shared_work(work, len(self.like))
            return by_state, self._added(sums, fixture, t, lines, by_input, by_market)

        def back_to_event(progress: Any) -> Any:
            stop, carried = progress
            carried = visit(loop_nest.PARTS[1], stop - 1, carried)

            def same_stretch(inner: Any) -> Array:
                earlier_stop = entries(nest.stops, self.contract, jnp.maximum(inner[0] - 1, 0))
                return (inner[0] > 0) & (earlier_stop == stop)

            def one_back(inner: Any) -> Any:
                return inner[0] - 1, visit(loop_nest.PARTS[0], inner[0] - 1, inner[1])

            return lax.while_loop(same_stretch, one_back, (stop, carried))

        nothing = jax.tree.map(lambda _: self.like, tape)
        start = entries(nest.last_steps, self.contract), (nothing, sums)
        by_state, sums = lax.while_loop(lambda progress: progress[0] > 0, back_to_event, start)[1]

        def opening(inputs: Any, shocks: Any) -> State:
            return in_each_scenario(opening_state(inputs[0], shocks), self.like)

        pull_back = self._vjp(opening, self.inputs(zero), sums, self.shocks(fixture))[1]
        by_input, by_shock = pull_back(by_state)
        return self._added(sums, fixture, zero, {}, by_input, Market(None, None, {}, by_shock))

    def _vjp(self, function: Callable[..., Any], inputs: Any, sums: Any, *others: Any) -> Any:
        leaves, tree = jax.tree.flatten(inputs)
        numbers = {place: leaves[place] for place in sums["inputs"]}
        return jax.vjp(
            lambda numbers, *rest: function(_replaced(leaves, tree, numbers), *rest),
            numbers,
            *others,
        )

    def _added(
        self, sums: Any, fixture: Any, t: Array, lines: Any, by_input: Any, by_market: Market
    ) -> dict[str, Any]:
        sums, tile, in_fixture = dict(sums), self.tile, len(jax.tree.leaves(fixture))
        sums["inputs"] = {
            place: add_row(so_far, by_input[place], self.contract, *[t] * (place >= in_fixture))
            for place, so_far in sums["inputs"].items()
        }
        funds = fixture.contract.holdings.fund
        if "market" in sums:
            sums["market"] = _add_market_rows(sums["market"], by_market, funds, tile, t)
        if self.nest.tiles.directions is not None:
            moves, weights = self.nest.tiles.directions
            shocks = held_rows(fixture, moves.shocks, tile, t)
            moved = market_row(fixture, moves, tile, t)._replace(shocks=shocks)
            pairs = [(entries(weights[line], tile, t), row) for line, row in lines.items()]
            for move, rows in zip(moved, by_market, strict=True):
                pairs += zip(jax.tree.leaves(move), jax.tree.leaves(rows), strict=False)
            slopes = total(move * row for move, row in pairs)
            if not is_nothing(slopes):
                sums["slopes"] = add_row(sums["slopes"], slopes, tile, self.contract)
        return sums


def _add_market_rows(market: Market, rows: Market, funds: Array, tile: Array, t: Array) -> Market:
    def by_fund(array: Array, held: Any) -> Array:
        for slot, row in enumerate(held or ()):
            array = add_row(array, row, tile, funds[slot], t)
        return array

    rates = market.earned_rate, market.yields
    if rows.earned_rate is not None:
        rates = jax.tree.map(lambda a, b: add_row(a, b, tile, t), rates, rows[1:3])
    return Market(by_fund(market.funds, rows.funds), *rates, by_fund(market.shocks, rows.shocks))


def wide(request: Request, contracts: Contract, last_steps: Array, tiles: Tiles) -> dict[str, Any]:
    """The same by plain reverse mode, a few contracts at a time."""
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
            results["market"] = by_market
        if request.by_contract:
            results["contracts"] = jax.tree.leaves(by_contract)
        if tile.directions is not None:
            products = jax.tree.map(
                lambda move, by: (move * by[..., None, :]).reshape(-1, *move.shape[-2:]).sum(0),
                tile.directions,
                (by_market, lines),
            )
            results["slopes"] = sum(jax.tree.leaves(products))
        return results

    def one_tile(tile: Tiles) -> dict[str, Any]:
        each = lax.map(functools.partial(one_contract, tile), (varied, arrays), batch_size=16)
        return each | {
            key: jax.tree.map(lambda x: x.sum(0), each[key]) for key in {"market"} & {*each}
        }

    results = lax.map(one_tile, tiles)
    if request.by_contract:
        results["contracts"] = [by_tile.sum(0) for by_tile in results["contracts"]]
    return results
