"""The walk's loops on a CPU: tiles, contracts, each contract's own steps, and vectors of scenarios.

In reverse, the forward loop stores each step's state. A backward loop then applies JAX's reverse
mode to one step at a time, so all that it keeps fits in the cache.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from vagpu.engine.native.arrays import Array, Index, Memory, Shape, every, write
from vagpu.engine.native.by_contract import Layout
from vagpu.engine.native.code import INDEX, OFFSET, Code, Value
from vagpu.engine.native.elementwise import convert, minimum
from vagpu.engine.native.graph import Graph, Traced
from vagpu.engine.native.lowering import lower
from vagpu.engine.native.pieces import in_pieces
from vagpu.engine.native.stages import Stages
from vagpu.engine.shapes import filled, shapes_in
from vagpu.engine.walk import TILE_WIDTH, VALUE, Job, Stack, Tiles
from vagpu.projection.market import Market


class Nest:
    """Making one writes `code`. It takes its arguments in the order of `fused.run`."""

    def __init__(
        self, code: Code, job: Job, stages: Stages, layout: Layout, tiles: Tiles, resumes: bool
    ) -> None:
        self.code, self.job, self.stages, self.layout = code, job, stages, layout
        self.dtype, self.steps = tiles.market.earned_rate.dtype, tiles.market.steps
        self.places, self.read = stages.places, stages.read
        self.in_fixture = len(shapes_in(stages.preparation.result[0]))
        counts = Memory.packed(code.argument(), (3,), INDEX, False)
        self.contracts, tile_count, scenarios = (counts.load([n]) for n in range(3))
        self.last_steps = Memory.packed(code.argument(), (0,), INDEX, False)
        self.series_steps = Memory.packed(code.argument(), (0, len(stages.series)), INDEX, False)
        prepared, by_prepared = code.argument(), code.argument()
        self.tiles = self._in_tiles(tiles)
        self.by_market = self._in_tiles(tiles.market) if job.by_market else None
        self.lines = sorted({line for part in stages.parts for line in part.result[1]})
        self.ledger = self._in_tiles(dict.fromkeys(self.lines, tiles.market.earned_rate))
        state, width = stages.begin.result[0], convert(tile_count, OFFSET) * TILE_WIDTH
        self.start = [code.argument() for _ in shapes_in(state)] if resumes else None
        self.results = [self._by_contract((), width) for _ in stages.finish.graph.outputs]
        self.slopes = [self._by_contract((it.size,), width) for it in tiles.directions]
        self.carried = [self._rows(()) for _ in stages.begin.graph.outputs]
        self.quotes = tuple(
            jax.tree.map(lambda _: self._rows((self.steps,)), step.result[1])
            for _, step in stages.series
        )
        self.by_state = [self._rows(()) for _ in shapes_in(state) if stages.parts_back]
        self.tape = [self._rows((self.steps, 2)) for _ in self.by_state]
        with code.loop(tile_count) as self.tile, code.loop(self.contracts) as self.contract:
            self.width = minimum(scenarios - self.tile * TILE_WIDTH, scenarios.like(TILE_WIDTH))
            self.terms = self._of_contract(prepared)
            self.by_terms = self._of_contract(by_prepared) if job.by_terms else {}
            self._forward()
            if stages.begin_back is not None:
                self._backward(stages.begin_back)

    def _rows(self, shape: Shape, pointer: Value | None = None, dtype: Any = None) -> Memory:
        """Of a tile's scenarios. Moved along by a lane, it is an array of one scenario."""
        dtype = self.dtype if dtype is None else dtype
        pointer = pointer or self.code.scratch(math.prod(shape) * TILE_WIDTH * dtype.itemsize)
        rows = Memory.packed(pointer, (*shape, TILE_WIDTH), dtype, False)
        return replace(rows, shape=(*shape, 1), varies=True)

    def _in_tiles(self, shapes: Any) -> Any:
        return jax.tree.map(
            lambda it: self._rows((0, *it.shape[:-1]), self.code.argument()), shapes
        )

    def _by_contract(self, shape: Shape, width: Value) -> Memory:
        """[contract, *shape, scenario], indexed by contract and tile."""
        strides = width * math.prod(shape), TILE_WIDTH, *(width for _ in shape), 1
        return Memory(self.code.argument(), (0, 0, *shape, 1), self.dtype, True, strides)

    @contextmanager
    def _vectors(self) -> Iterator[None]:
        with self.code.loop(self.width, step=self.code.lanes) as self.lane:
            yield

    def _write(self, rows: Sequence[Memory], arrays: Sequence[Array], adding: bool = False) -> None:
        write([(row.moved(self.lane), it) for row, it in zip(rows, arrays, strict=True)], adding)

    def _of_contract(self, blocks: Value) -> dict[int, Memory]:
        lanes = self.layout.lanes
        memories = self.layout.memories(blocks, self.contract // lanes, self.contract % lanes)
        return dict(zip(self.read, memories, strict=True))

    def _term(self, terms: dict[int, Memory], place: int, step: Any) -> Memory:
        return terms[place] if place < self.in_fixture else terms[place][step]

    @contextmanager
    def _running(self, stage: Traced, step: Any, rows: Any) -> Iterator[Any]:
        """Loops over the tile's scenarios. The block gets the result for a vector of them."""
        rows, count = jax.tree.leaves(rows), len(self.stages.preparation.graph.outputs)

        def results(piece: Graph) -> list[Array]:
            reads = piece.reads()
            inputs = [
                self._term(self.terms, place, step).unchanging() if is_read else None
                for place, is_read in enumerate(reads[:count])
            ]
            for row, it, is_read in zip(rows, piece.inputs[count:], reads[count:], strict=True):
                inputs.append(Array.of(self._load(row), it.shape) if is_read else None)
            return lower(self.code, piece, inputs)

        *earlier, last = in_pieces(stage.graph, [False] * count + [True] * len(rows))
        for piece in earlier:
            kept = [self._rows((), dtype=it.dtype) for it in piece.outputs]
            with self._vectors():
                self._write(kept, [Array.of(it.value) for it in results(piece)])
            rows += kept
        with self._vectors():
            yield filled(stage.result, results(last))

    def _load(self, row: Memory) -> Value:
        return row.moved(self.lane).load([0], is_changing=True)

    def _at(self, by_step: Any, step: Any) -> Any:
        return jax.tree.map(lambda rows: rows[self.tile, step], by_step)

    def _market(self, market: Market, step: Any) -> Market:
        """With the funds that the contract holds."""
        funds = self.terms[self.places[0].contract.holdings.fund]

        def held(by_fund: Memory | None, step: Any) -> Any:
            slots = range(funds.shape[0])
            return by_fund and tuple(by_fund[self.tile, funds.load([n]), step] for n in slots)

        earned, yields = self._at((market.earned_rate, market.yields), step)
        return Market(held(market.funds, step), earned, yields, held(market.shocks, 0))

    def _has_event(self, step: Value) -> Any:
        return self.code.when(self.terms[self.places[1].has_event].load([step]))

    def _forward(self) -> None:
        stages, here = self.stages, (self.contract, self.tile)
        for position in range(len(stages.series)):
            self._quote(position)
        given: Any
        if self.start is None:
            given = (
                self._market(self.tiles.market, 0).shocks,
                self.tiles.market.earned_rate[self.tile, 0],
            )
        else:
            place = self.tile * self.contracts + self.contract
            given = tuple(self._rows((0,), pointer)[place] for pointer in self.start)
        with self._running(stages.begin, 0, given) as first:
            self._write(self.carried, jax.tree.leaves(first))
        with self.code.loop(self.last_steps.load([self.contract]), self.job.first_step) as step:
            self._part(0, step)
            with self._has_event(step):
                self._part(1, step)
        with self._running(stages.finish, 0, self.carried) as finished:
            self._write([rows[here] for rows in self.results], jax.tree.leaves(finished))

    def _quote(self, place: int) -> None:
        """Of a segment, by step. The contracts that follow in the same series find them here."""
        opening, advance = self.stages.series[place]
        steps, market = self.series_steps.load([self.contract, place]), self.tiles.market
        carried = [self._rows(()) for _ in opening.graph.outputs]
        with self.code.when(steps > 0):
            given = self._market(market, 0).shocks, market.earned_rate[self.tile, 0]
            with self._running(opening, 0, given) as first:
                self._write(carried, jax.tree.leaves(first))
            with self.code.loop(steps) as step:
                today = self._market(market, step)._replace(shocks=None)
                quote = [rows[step] for rows in jax.tree.leaves(self.quotes[place])]
                with self._running(advance, step, (carried, today)) as after:
                    self._write(carried + quote, jax.tree.leaves(after))

    def _quoted(self, place: int, step: Value) -> Any:
        """A segment that is not held stays on its first row, which keeps it in the cache."""
        steps = self.series_steps.load([self.contract, place])
        row = step * minimum(steps + 1, steps.like(1))
        return jax.tree.map(lambda rows: rows[row], self.quotes[place])

    def _part(self, part: int, step: Value) -> None:
        quotes = tuple(self._quoted(place, step) for place in range(len(self.quotes))) or None
        today = self._market(self.tiles.market, step)._replace(shocks=None, quotes=quotes)
        stage, given = self.stages.parts[part], self._at(self.tiles.given, step)
        for rows, now in zip(self.tape, self.carried, strict=False):
            with self._vectors():
                self._write([rows[step, part]], [Array.of(self._load(now))])
        before = stage.graph.inputs[len(self.stages.preparation.graph.outputs) :]
        with self._running(stage, step, (self.carried, today, given)) as (after, lines):
            for n, new in enumerate(jax.tree.leaves(after)):
                if stage.graph.outputs[n] is not before[n]:
                    self._write([self.carried[n]], [new])
            rows_of = self._at(self.ledger, step)
            self._write([rows_of[line] for line in lines], [*lines.values()], adding=True)

    def _backward(self, begin_back: Traced) -> None:
        with self._vectors():
            for rows in self.by_state:
                rows.moved(self.lane).clear()
        last = self.last_steps.load([self.contract])
        with self.code.loop(last) as done:
            step = last - 1 - done
            with self._has_event(step):
                self._part_back(1, step)
            self._part_back(0, step)
        self._stage_back(begin_back, 0, (self._market(self.tiles.market, 0).shocks, self.by_state))

    def _part_back(self, part: int, step: Value) -> None:
        state = [rows[step, part] for rows in self.tape]
        today = self._market(self.tiles.market, step)._replace(shocks=None)
        weights = self._at(self.tiles.given[VALUE], step)
        self._stage_back(self.stages.parts_back[part], step, (state, self.by_state, today, weights))

    def _stage_back(self, stage: Traced, step: Any, inputs: Any) -> None:
        # A derivative that rests on no input is zero, and adding it up would be wasted.
        is_live = filled(stage.result, stage.graph.reached([True] * len(stage.graph.inputs)))
        sums = {
            place: Memory.new(self.code, shape.shape, self.dtype, True)
            for place, shape in stage.result[0].items()
            if is_live[0][place] and place in self.read
        }
        for memory in sums.values():
            memory.clear()
        with self._running(stage, step, inputs) as (by_terms, by_state, by_market, lines):
            by_market = jax.tree.map(lambda it, live: it if live else None, by_market, is_live[2])
            if by_state is not None:
                self._write(self.by_state, jax.tree.leaves(by_state))
            write([(memory, by_terms[place]) for place, memory in sums.items()], adding=True)
            if self.by_market is not None:
                for rows, it in Stack(self._market(self.by_market, step), {}).pairs(by_market, {}):
                    self._write([rows], [it], adding=True)
            for stack, slopes in zip(self.tiles.directions, self.slopes, strict=True):
                moves = Stack(self._market(stack.market, step), self._at(stack.weights, step))
                self._add_slopes(slopes[self.contract, self.tile], moves.pairs(by_market, lines))
        for place, memory in sums.items():
            with every(self.code, memory.shape) as at:
                added = self.code.across_lanes("fadd", memory.load(at, is_changing=True))
                self._term(self.by_terms, place, step).add(at, added)

    def _add_slopes(self, slopes: Memory, pairs: list[tuple[Memory, Array]]) -> None:
        def slope(at: Index) -> Any:
            return sum(move.moved(self.lane).load(at) * by.value for move, by in pairs)

        if pairs:
            each = Array(self.code, slopes.shape, np.dtype(self.dtype), True, slope)
            self._write([slopes], [each], adding=True)
