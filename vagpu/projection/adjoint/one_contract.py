"""One contract in one tile: forward through its steps, then back."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from vagpu.core.arrays import is_nothing, total
from vagpu.projection import loop_nest
from vagpu.projection.adjoint.request import Request, Stack, Tiles
from vagpu.projection.layouts import in_each_scenario, recorded
from vagpu.projection.loop_nest import Part, add_row, entries, held_rows, market_row, put_row
from vagpu.projection.market import Market
from vagpu.projection.shared_work import with_shared_work
from vagpu.projection.state import State, opening_state


class Nest(NamedTuple):
    """All that the loops read."""

    request: Request
    fixtures: Any
    schedule: Any
    last_steps: Array
    stops: Array
    tiles: Tiles

    @property
    def differentiates(self) -> bool:
        return self.request.by_market or self.request.by_contract or bool(self.tiles.directions)


def replaced(leaves: list[Any], tree: Any, numbers: dict[int, Array]) -> Any:
    return jax.tree.unflatten(tree, [numbers.get(place, it) for place, it in enumerate(leaves)])


def reads(function: Callable[[Any], Any], argument: Any) -> Any:
    """For each leaf of the argument, whether the function does anything with it."""
    traced = jax.make_jaxpr(function)(argument).jaxpr
    read = {id(atom) for equation in traced.eqns for atom in equation.invars}
    read |= set(map(id, traced.outvars))
    return jax.tree.unflatten(
        jax.tree.structure(argument), [id(it) in read for it in traced.invars]
    )


class Pass(NamedTuple):
    nest: Nest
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
                *by_others, by_market = pull_back((by_state, weights))
                # XLA would multiply out the zeros for an entry that this product never reads.
                is_read = reads(functools.partial(function, inputs, state), market)
                by_market = jax.tree.map(lambda row, it: row if it else None, by_market, is_read)
                return lines, (*by_others, by_market)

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
            lambda numbers, *rest: function(replaced(leaves, tree, numbers), *rest),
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
            sums["weights"] = sums["weights"] | {
                line: add_row(sums["weights"][line], row, tile, t) for line, row in lines.items()
            }

        def with_slopes(so_far: Array, stack: Stack) -> Array:
            shocks = held_rows(fixture, stack.market.shocks, tile, t)
            moves = market_row(fixture, stack.market, tile, t)._replace(shocks=shocks)
            pairs = Stack(moves, entries(stack.weights, tile, t)).pairs(by_market, lines)
            slopes = total(move * row for move, row in pairs)
            return so_far if is_nothing(slopes) else add_row(so_far, slopes, tile, self.contract)

        sums["slopes"] = [*map(with_slopes, sums["slopes"], self.nest.tiles.directions)]
        return sums


def _add_market_rows(market: Market, rows: Market, funds: Array, tile: Array, t: Array) -> Market:
    def added(array: Array, row: Array | None, *fund: Array) -> Array:
        return array if row is None else add_row(array, row, tile, *fund, t)

    def by_fund(array: Array, held: Any) -> Array:
        for slot, row in enumerate(held or ()):
            array = added(array, row, funds[slot])
        return array

    return Market(
        by_fund(market.funds, rows.funds),
        added(market.earned_rate, rows.earned_rate),
        {tenor: added(array, rows.yields.get(tenor)) for tenor, array in market.yields.items()},
        by_fund(market.shocks, rows.shocks),
    )
