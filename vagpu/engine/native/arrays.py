"""Arrays within a compiled function: a rule for each element, or a place in memory."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vagpu.engine.native.code import BOOL, INDEX, OFFSET, POINTER, Code, Value, scalar_type
from vagpu.engine.native.elementwise import convert

Shape = tuple[int, ...]
Index = Sequence[Any]
"""An int or a Value for each axis. It is always within the array."""


@dataclass(eq=False)
class Array:
    """An element is worked out where it is used. `work` is its longest chain of arithmetic."""

    code: Code
    shape: Shape
    dtype: np.dtype
    varies: bool
    element: Callable[[Index], Value]
    work: int = 0

    @classmethod
    def of(cls, value: Value, shape: Shape = ()) -> "Array":
        return cls(value.code, shape, value.dtype, value.varies, lambda _: value)

    @classmethod
    def constant(cls, code: Code, array: np.ndarray) -> "Array":
        if array.size == 0 or (array == array.flat[0]).all() or array.size == 1:
            return cls.of(
                code.constant(array.flat[0] if array.size else 0, array.dtype), array.shape
            )
        table = Memory.packed(code.table(array), array.shape, array.dtype, varies=False)

        def element(index: Index) -> Value:
            is_known = all(isinstance(place, int) for place in index)
            return (
                code.constant(array[tuple(index)], array.dtype) if is_known else table.load(index)
            )

        return cls(code, array.shape, array.dtype, False, element)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def value(self) -> Value:
        """Its first element."""
        return self.at([0] * len(self.shape))

    def at(self, index: Index) -> Value:
        """An axis of length 1, or one that the array lacks in front, repeats."""
        own = zip(index[len(index) - len(self.shape) :], self.shape, strict=True)
        index = [0 if length == 1 else _plain(place) for place, length in own]
        key = self, *(getattr(place, "text", place) for place in index)
        return self.code.recall(key) or self.code.remember(key, self.element(index))

    def viewed(
        self, shape: Shape, source: Callable[[Index], Index], varies: bool = False
    ) -> "Array":
        """`source` gives the place in this array of each element of the new one."""
        varies = self.varies or varies
        return Array(
            self.code, shape, self.dtype, varies, lambda at: self.at(source(at)), self.work
        )

    def stored(self) -> "Array":
        """Worked out here and now."""
        if self.size == 1:
            return Array.of(self.value, self.shape)
        memory = Memory.new(self.code, self.shape, self.dtype, self.varies)
        write([(memory, self)])
        return memory.contents()

    def for_uses(self, uses: int) -> "Array":
        """Stored, if so many reads would repeat its arithmetic many times."""
        return self.stored() if self.work and uses > 4 * self.size else self


def _plain(place: Any) -> Any:
    return place.constant if isinstance(place, Value) and place.constant is not None else place


@dataclass(frozen=True)
class Memory:
    """`strides` count numbers. Where it `varies`, each element's lanes lie side by side.

    What is read from it is taken to hold from the scope of `pointer` on.
    """

    pointer: Value
    shape: Shape
    dtype: np.dtype
    varies: bool
    strides: tuple[Any, ...]

    @classmethod
    def packed(cls, pointer: Value, shape: Shape, dtype: Any, varies: bool) -> "Memory":
        lanes = pointer.code.lanes if varies else 1
        strides = tuple(lanes * math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
        return cls(pointer, shape, np.dtype(dtype), varies, strides)

    @classmethod
    def new(cls, code: Code, shape: Shape, dtype: np.dtype, varies: bool) -> "Memory":
        if math.prod(shape) == 1:
            pointer = code.cell(code.type_of(_stored_as(dtype), varies))
        else:
            pointer = code.scratch(
                math.prod(shape) * dtype.itemsize * (code.lanes if varies else 1)
            )
        return cls.packed(pointer, shape, dtype, varies)

    def moved(self, offset: Any) -> "Memory":
        if isinstance(offset, int) and not offset:
            return self
        code = self.pointer.code
        offset = offset if isinstance(offset, Value) else code.constant(offset, OFFSET)
        element = scalar_type(_stored_as(self.dtype))
        text = f"getelementptr {element}, {self.pointer.typed}, {offset.typed}"
        return replace(self, pointer=code.pure(text, POINTER, offset.varies, self.pointer, offset))

    def __getitem__(self, index: Any) -> "Memory":
        """Along its first axes, at places that every lane shares."""
        found = self
        for place in index if isinstance(index, tuple) else (index,):
            stride, *strides = found.strides
            wide = (convert(it, OFFSET) if isinstance(it, Value) else it for it in (place, stride))
            found = replace(
                found.moved(math.prod(wide)), shape=found.shape[1:], strides=(*strides,)
            )
        return found

    def contents(self) -> Array:
        """As they are now. They must not be written again while the array is in use."""
        code = self.pointer.code
        now = code.here(f"getelementptr i8, {self.pointer.typed}, i32 0", POINTER, False)
        array = replace(self, pointer=now).unchanging()
        return Array.of(array.value, self.shape) if array.size == 1 else array

    def unchanging(self) -> Array:
        return Array(self.pointer.code, self.shape, self.dtype, self.varies, self.load)

    def _address(self, index: Index) -> Value:
        if not any(isinstance(place, Value) and place.varies for place in index):
            return self[tuple(index)].pointer
        terms = (place * stride for place, stride in zip(index, self.strides, strict=True))
        return self.moved(
            sum(terms, self.pointer.code.lane_numbers() if self.varies else 0)
        ).pointer

    def load(self, index: Index = (), is_changing: bool = False) -> Value:
        address, code, dtype = self._address(index), self.pointer.code, _stored_as(self.dtype)
        varies = self.varies or address.varies
        type = code.type_of(dtype, varies)
        if address.varies:
            name = f"llvm.masked.gather.{code.suffix(dtype, True)}.v{code.lanes}p0"
            text = code.called(type, name, *_scattered(address, dtype), f"{type} poison")
        else:
            text = f"load {type}, {address.typed}, align {dtype.itemsize}"
        found = (
            code.here(text, dtype, varies)
            if is_changing
            else code.pure(text, dtype, varies, address)
        )
        return convert(found, self.dtype)

    def store(self, index: Index, value: Value) -> None:
        address, code, dtype = self._address(index), self.pointer.code, _stored_as(self.dtype)
        assert self.varies or not (value.varies or address.varies)
        value = convert(code.spread(value) if self.varies else value, dtype)
        value = code.spread(value) if self.varies else value
        if address.varies:
            name = f"llvm.masked.scatter.{code.suffix(dtype, True)}.v{code.lanes}p0"
            code.do(code.called("void", name, value.typed, *_scattered(address, dtype)))
        else:
            code.do(f"store {value.typed}, {address.typed}, align {dtype.itemsize}")

    def add(self, index: Index, value: Value) -> None:
        self.store(index, self.load(index, is_changing=True) + value)

    def clear(self) -> None:
        write([(self, Array.of(self.pointer.code.constant(0, self.dtype), self.shape))])


def _stored_as(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.int8) if dtype == BOOL else dtype


def _scattered(addresses: Value, dtype: np.dtype) -> tuple[str, ...]:
    every_lane = addresses.code.spread(addresses.code.constant(True, BOOL))
    return addresses.typed, f"i32 {dtype.itemsize}", every_lane.typed


@contextmanager
def every(code: Code, shape: Shape) -> Iterator[list[Any]]:
    """Loops over a shape."""
    with ExitStack() as loops:
        yield [0 if length == 1 else loops.enter_context(code.loop(length)) for length in shape]


def write(copies: Sequence[tuple[Memory, Array]], adding: bool = False) -> None:
    """Arrays of one shape are written in one loop, where they share their arithmetic."""
    for shape in dict.fromkeys(memory.shape for memory, _ in copies if all(memory.shape)):
        with every(copies[0][1].code, shape) as index:
            values = [(it, array.at(index)) for it, array in copies if it.shape == shape]
            for memory, value in values:
                (memory.add if adding else memory.store)(index, value)


def held_within(place: Any, last: int) -> Any:
    if isinstance(place, int):
        return min(max(place, 0), last)
    return convert((place < 0).choose(0, (place > last).choose(last, place)), INDEX)
