"""JAX's operations along an axis: sums, extremes, running totals and products of matrices."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from vagpu.engine.native.arrays import Array, Index, Memory, Shape, every
from vagpu.engine.native.code import INDEX, Value
from vagpu.engine.native.elementwise import PLAIN, convert

_UNROLLED = 4


def _neutral(operation: str, dtype: np.dtype) -> Any:
    if operation in ("add", "or", "mul", "and"):
        return operation in ("mul", "and")
    if dtype.kind in "iu":
        return np.iinfo(dtype).min if operation == "max" else np.iinfo(dtype).max
    if dtype.kind == "b":
        return operation == "min"
    return -np.inf if operation == "max" else np.inf


def _running(x: Array, operation: str) -> Memory:
    cell = Memory.new(x.code, (), x.dtype, x.varies)
    cell.store((), x.code.constant(_neutral(operation, x.dtype), x.dtype))
    return cell


def _merged(outer: Index, inner: Index, axes: Shape) -> Index:
    others, own = iter(outer), dict(zip(axes, inner, strict=True))
    return [own[a] if a in own else next(others) for a in range(len(outer) + len(inner))]


def reduce(operation: str, shape: Shape, x: Array, *, axes: Shape, **_: Any) -> Array:
    lengths, combine = tuple(x.shape[axis] for axis in axes), PLAIN[operation]
    if 0 < math.prod(lengths) <= _UNROLLED:

        def element(at: Index) -> Value:
            terms = (x.at(_merged(at, inner, axes)) for inner in np.ndindex(lengths))
            return functools.reduce(combine, terms)

        return Array(x.code, shape, x.dtype, x.varies, element, x.work + 1)
    memory = Memory.new(x.code, shape, x.dtype, x.varies)
    with every(x.code, shape) as outer:
        cell = _running(x, operation)
        with every(x.code, lengths) as inner:
            term = x.at(_merged(outer, inner, axes))
            cell.store((), combine(cell.load(is_changing=True), term))
        memory.store(outer, cell.load(is_changing=True))
    return memory.contents()


def accumulate(operation: str, shape: Shape, x: Array, *, axis: int, reverse: bool) -> Array:
    memory = Memory.new(x.code, shape, x.dtype, x.varies)
    with every(x.code, shape[:axis] + shape[axis + 1 :]) as outer:
        cell = _running(x, operation)
        with every(x.code, shape[axis : axis + 1]) as (count,):
            at = _merged(outer, [shape[axis] - 1 - count if reverse else count], (axis,))
            cell.store((), so_far := PLAIN[operation](cell.load(is_changing=True), x.at(at)))
            memory.store(at, so_far)
    return memory.contents()


def place_of(operation: str, shape: Shape, x: Array, *, axes: Shape, index_dtype: Any) -> Array:
    """The first extreme, or the first NaN."""
    x, (axis,), last = x.for_uses(8 * x.size), axes, x.code.constant(x.shape[axes[0]] - 1, INDEX)
    extreme = reduce(operation, shape, x, axes=axes)

    def candidate(at: Index) -> Value:
        value, best = x.at(at), extreme.at([*at[:axis], *at[axis + 1 :]])
        return (value.compare("eq", best) | value.compare("ne", value)).choose(at[axis], last)

    first = reduce("min", shape, Array(x.code, x.shape, INDEX, x.varies, candidate, 1), axes=axes)
    dtype = np.dtype(index_dtype)
    return Array(
        x.code, shape, dtype, x.varies, lambda at: convert(first.at(at), dtype), first.work
    )


def dot_general(shape: Shape, x: Array, y: Array, *, dimension_numbers: Any, **given: Any) -> Array:
    summed, batches = dimension_numbers
    whole = (*shape, *(x.shape[axis] for axis in summed[0]))
    dtype = np.dtype(given["preferred_element_type"] or x.dtype)
    x, y = (it.for_uses(math.prod(whole)) for it in (x, y))
    splits = len(batches[0]), len(x.shape) - len(summed[0]), len(shape)

    def term(at: Index) -> Value:
        shared = [*at[: splits[0]], *at[splits[2] :]]
        left = x.at(_merged(at[splits[0] : splits[1]], shared, (*batches[0], *summed[0])))
        right = y.at(_merged(at[splits[1] : splits[2]], shared, (*batches[1], *summed[1])))
        return convert(left, dtype) * convert(right, dtype)

    terms = Array(x.code, whole, dtype, x.varies or y.varies, term, max(x.work, y.work) + 1)
    return reduce("add", shape, terms, axes=tuple(range(len(shape), len(whole))))


_OPERATIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
REDUCTIONS: dict[str, Callable[..., Array]] = {
    **{f"reduce_{name}": functools.partial(reduce, it) for name, it in _OPERATIONS.items()},
    **{f"cum{name}": functools.partial(accumulate, it) for name, it in _OPERATIONS.items()},
    **{f"arg{name}": functools.partial(place_of, name) for name in ("max", "min")},
    "dot_general": dot_general,
}
