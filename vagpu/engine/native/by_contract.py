"""A function of one contract, compiled to run on a vector of contracts at a time."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from vagpu.core.arrays import map_arrays
from vagpu.engine.native import machine
from vagpu.engine.native.arrays import Memory, Shape, write
from vagpu.engine.native.code import INDEX, Code, Value, aligned
from vagpu.engine.native.graph import Graph, trace
from vagpu.engine.native.lowering import lower
from vagpu.engine.programs import is_users, kept
from vagpu.engine.rows import Form, Rows
from vagpu.engine.shapes import Shaped, filled, shapes_in


class Field(NamedTuple):
    shape: Shape
    dtype: np.dtype
    offset: int


class Layout(NamedTuple):
    """Results are in blocks of `lanes` contracts. In each, a field's last axis is the contract."""

    fields: tuple[Field, ...]
    lanes: int
    block_bytes: int

    @classmethod
    def of(cls, arrays: Sequence[Any], lanes: int) -> "Layout":
        fields, offset = [], 0
        for it in arrays:
            fields.append(Field(it.shape, it.dtype, offset))
            offset += aligned(math.prod(it.shape) * it.dtype.itemsize * lanes)
        return cls(tuple(fields), lanes, offset)

    def memories(self, blocks: Value, block: Value, lane: Value | None = None) -> list[Memory]:
        """Of every lane, or of just one."""
        whole = Memory(
            blocks, (0, self.block_bytes), np.dtype(np.int8), False, (self.block_bytes, 1)
        )

        def memory(shape: Shape, dtype: np.dtype, offset: int) -> Memory:
            strides = tuple(self.lanes * math.prod(shape[n + 1 :]) for n in range(len(shape)))
            first = whole[block].moved(0 if lane is None else lane * dtype.itemsize).moved(offset)
            return Memory(first.pointer, shape, dtype, lane is None, strides)

        return [memory(*field) for field in self.fields]

    def unpacked(self, blocks: np.ndarray, count: int) -> list[np.ndarray]:
        def array(shape: Shape, dtype: np.dtype, offset: int) -> np.ndarray:
            size = math.prod(shape)
            own = blocks[:, offset : offset + size * dtype.itemsize * self.lanes].view(dtype)
            by_contract = own.reshape(len(blocks), size, self.lanes).swapaxes(1, 2)
            return by_contract.reshape(len(blocks) * self.lanes, *shape)[:count]

        return [array(*field) for field in self.fields]


class Input(NamedTuple):
    place: int
    dtype: np.dtype
    is_shared: bool


class Program(NamedTuple):
    function: machine.Function
    inputs: tuple[Input, ...]
    layout: Layout

    @classmethod
    def of(cls, graph: Graph, is_shared: Sequence[bool], keeps_nan: bool) -> "Program":
        code = Code(machine.vector_lanes(jax.enable_x64.value), keeps_nan)
        blocks = Memory.packed(code.argument(), (), INDEX, False).load()
        results, layout = code.argument(), Layout.of(graph.outputs, code.lanes)
        each = enumerate(zip(graph.inputs, is_shared, graph.reads(), strict=True))
        inputs = [Input(n, it.dtype, shared) for n, (it, shared, is_read) in each if is_read]
        given: list[Any] = [None] * len(graph.inputs)
        with code.loop(blocks) as block:
            for place, dtype, shared in inputs:
                memory = Memory.packed(
                    code.argument(), (0, *graph.inputs[place].shape), dtype, not shared
                )
                given[place] = memory[0 if shared else block].unchanging()
            write([*zip(layout.memories(results, block), lower(code, graph, given), strict=True)])
        return cls(machine.Function.of(code), tuple(inputs), layout)

    def __call__(self, arrays: Sequence[np.ndarray], count: int) -> np.ndarray:
        lanes = self.layout.lanes
        blocks = -(-count // lanes)
        members = np.arange(blocks * lanes) % count

        def packed(place: int, dtype: np.dtype, is_shared: bool) -> np.ndarray:
            array = arrays[place]
            if not is_shared:
                array = array if len(members) == count else array[members]
                array = array.reshape(blocks, lanes, -1).swapaxes(1, 2)
            return np.ascontiguousarray(array, dtype)

        results = machine.empty((blocks, self.layout.block_bytes), np.uint8)
        self.function([np.array(blocks, INDEX), results, *(packed(*it) for it in self.inputs)])
        return results


def run(function: Callable[..., Any], each: Rows, common: tuple[Any, ...]) -> Any:
    """function(*each, *common) for every contract. It may raise CannotLower."""
    arrays: list[np.ndarray] = []

    def shape_of(array: Any) -> Shaped:
        arrays.append(np.asarray(array))
        return Shaped.of(array)

    program, result = kept(_build, function, each.form, map_arrays(shape_of, common))
    blocks = program([*each.arrays, *arrays], each.size)
    return filled(result, program.layout.unpacked(blocks, each.size))


def _build(function: Callable[..., Any], form: Form, common: tuple[Any, ...]) -> Any:
    graph, result = trace(function, *form.one, *common)
    is_shared = (*form.is_shared, *[True] * len(shapes_in(common)))
    return Program.of(graph, is_shared, is_users((function, form, common))), result
