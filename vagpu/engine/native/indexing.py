"""JAX's operations that move elements about. Most only change where an element is looked for."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import lax

from vagpu.engine.native.arrays import Array, Index, Memory, Shape, every, held_within, write
from vagpu.engine.native.code import BOOL, INDEX, Code, Value


def _choice(test: Any, yes: Callable[[], Value], no: Callable[[], Value]) -> Value:
    if isinstance(test, bool):
        return yes() if test else no()
    return test.choose(yes(), no())


def _mixed(shape: Shape, parts: Sequence[Array], element: Callable[[Index], Value]) -> Array:
    first, varies = parts[0], any(part.varies for part in parts)
    return Array(first.code, shape, first.dtype, varies, element, max(it.work for it in parts) + 1)


def broadcast_in_dim(shape: Shape, x: Array, *, broadcast_dimensions: Shape, **_: Any) -> Array:
    x = x.for_uses(math.prod(shape))
    return x.viewed(shape, lambda at: [at[axis] for axis in broadcast_dimensions])


def reshape(shape: Shape, x: Array, *, dimensions: Shape | None = None, **_: Any) -> Array:
    if dimensions is not None:
        x = transpose(tuple(x.shape[axis] for axis in dimensions), x, permutation=dimensions)

    def source(at: Index) -> Index:
        if [n for n in shape if n != 1] == [n for n in x.shape if n != 1]:
            places = (place for place, length in zip(at, shape, strict=True) if length != 1)
            return [0 if length == 1 else next(places) for length in x.shape]
        flat = sum(place * math.prod(shape[axis + 1 :]) for axis, place in enumerate(at))
        return [flat // math.prod(x.shape[axis + 1 :]) % n for axis, n in enumerate(x.shape)]

    return x.viewed(shape, source)


def squeeze(shape: Shape, x: Array, **_: Any) -> Array:
    return reshape(shape, x)


def transpose(shape: Shape, x: Array, *, permutation: Shape, **_: Any) -> Array:
    return x.viewed(shape, lambda at: [at[axis] for axis in np.argsort(permutation)])


def rev(shape: Shape, x: Array, *, dimensions: Shape, **_: Any) -> Array:
    return x.viewed(
        shape, lambda at: [shape[a] - 1 - i if a in dimensions else i for a, i in enumerate(at)]
    )


def tile(shape: Shape, x: Array, **_: Any) -> Array:
    return x.viewed(shape, lambda at: [i % n for i, n in zip(at, x.shape, strict=True)])


def static_slice(shape: Shape, x: Array, *, start_indices: Shape, strides: Any, **_: Any) -> Array:
    terms = [*zip(map(int, start_indices), map(int, strides or [1] * len(shape)), strict=True)]
    return x.viewed(shape, lambda at: [a + i * n for i, (a, n) in zip(at, terms, strict=True)])


def split(x: Array, *, sizes: Shape, axis: int, **_: Any) -> list[Array]:
    def part(start: int, size: int) -> Array:
        shape = (*x.shape[:axis], int(size), *x.shape[axis + 1 :])
        return x.viewed(shape, lambda at: [*at[:axis], at[axis] + int(start), *at[axis + 1 :]])

    return [*map(part, itertools.accumulate(sizes, initial=0), sizes)]


def unstack(x: Array, *, axis: int, **_: Any) -> list[Array]:
    shape = x.shape[:axis] + x.shape[axis + 1 :]
    return [reshape(shape, part) for part in split(x, sizes=(1,) * x.shape[axis], axis=axis)]


def concatenate(shape: Shape, *parts: Array, dimension: int, **_: Any) -> Array:
    parts = tuple(part for part in parts if part.shape[dimension]) or parts

    def element(at: Index, first: int = 0) -> Value:
        place, length = at[dimension], parts[first].shape[dimension]

        def moved(to: Any) -> Index:
            return [*at[:dimension], to, *at[dimension + 1 :]]

        return _choice(
            first == len(parts) - 1 or place < length,
            lambda: parts[first].at(moved(held_within(place, length - 1))),
            lambda: element(moved(place - length), first + 1),
        )

    return _mixed(shape, parts, element)


def stack(shape: Shape, *parts: Array, axis: int, **_: Any) -> Array:
    one = (*shape[:axis], 1, *shape[axis + 1 :])
    return concatenate(shape, *(reshape(one, part) for part in parts), dimension=axis)


def _laid_over(shape: Shape, x: Array, under: Array, starts: Index, gaps: Shape) -> Array:
    def element(at: Index) -> Value:
        inside: Any = x.size > 0
        places = []
        for place, start, gap, length in zip(at, starts, gaps, x.shape, strict=True):
            own = place - start
            tests = [own >= 0, own // (gap + 1) < length, *[own % (gap + 1) <= 0] * (gap > 0)]
            inside = functools.reduce(_both, tests, inside)
            places.append(held_within(own // (gap + 1), length - 1))
        return _choice(inside, lambda: x.at(places), lambda: under.at(at))

    found = _mixed(shape, (x, under), element)
    found.varies |= any(getattr(start, "varies", False) for start in starts)
    return found


def _both(first: Any, second: Any) -> Any:
    if isinstance(first, bool):
        return first and second
    return (second and first) if isinstance(second, bool) else first & second


def pad(shape: Shape, x: Array, filler: Array, *, padding_config: Any, **_: Any) -> Array:
    starts, _highs, gaps = np.array(padding_config, int).reshape(-1, 3).T.tolist()
    return _laid_over(shape, x, filler, starts, gaps)


def _starts(starts: Sequence[Array], whole: Shape, part: Shape) -> list[Value]:
    return [held_within(it.value, a - b) for it, a, b in zip(starts, whole, part, strict=True)]


def dynamic_slice(shape: Shape, x: Array, *starts: Array, **_: Any) -> Array:
    first = _starts(starts, x.shape, shape)
    varies = any(start.varies for start in first)
    return x.viewed(shape, lambda at: [a + i for a, i in zip(first, at, strict=True)], varies)


def dynamic_update_slice(shape: Shape, x: Array, update: Array, *starts: Array, **_: Any) -> Array:
    return _laid_over(shape, update, x, _starts(starts, shape, update.shape), (0,) * len(shape))


def _windows(
    whole: Shape, indices: Array, axes: Any, sizes: Shape
) -> Callable[[Index], tuple[Index, Value]]:
    """For an element of a gather's result or a scatter's updates: its place, and if it has one."""
    in_window, collapsed, indexed, whole_batches, index_batches = axes
    spanned = [axis for axis in range(len(whole)) if axis not in (*collapsed, *whole_batches)]

    def place(at: Index) -> tuple[Index, Value]:
        batch = [it for axis, it in enumerate(at) if axis not in in_window]
        found: list[Any] = [0] * len(whole)
        is_inside = indices.code.constant(True, BOOL)
        for column, axis in enumerate(indexed):
            start, last = indices.at([*batch, column]), whole[axis] - sizes[axis]
            found[axis] = held_within(start, last)
            is_inside = is_inside & (start >= 0) & (start <= last)
        for axis, own in zip(whole_batches, index_batches, strict=True):
            found[axis] = batch[own]
        for axis, own in zip(spanned, in_window, strict=True):
            found[axis] += at[own]
        return found, is_inside

    return place


def gather(shape: Shape, x: Array, indices: Array, **given: Any) -> Array:
    place = _windows(x.shape, indices, given["dimension_numbers"], given["slice_sizes"])
    x = x.for_uses(8 * math.prod(shape))

    def element(at: Index) -> Value:
        source, is_inside = place(at)
        if given["mode"] != lax.GatherScatterMode.FILL_OR_DROP:
            return x.at(source)
        return is_inside.choose(x.at(source), given["fill_value"])

    return _mixed(shape, (x, indices), element)


def scatter(
    adds: bool, shape: Shape, x: Array, indices: Array, updates: Array, **given: Any
) -> Array:
    axes = given["dimension_numbers"]
    lengths = iter(updates.shape[axis] for axis in axes[0])
    sizes = tuple(
        1 if axis in (*axes[1], *axes[3]) else next(lengths) for axis in range(len(shape))
    )
    memory = Memory.new(x.code, shape, x.dtype, x.varies or indices.varies or updates.varies)
    write([(memory, x)])
    with every(x.code, updates.shape) as at:
        source, is_inside = _windows(shape, indices, axes, sizes)(at)
        source = [0 if length == 1 else it for it, length in zip(source, shape, strict=True)]
        old, new = memory.load(source, is_changing=True), updates.at(at)
        new = old + new if adds else new
        clips = given["mode"] == lax.GatherScatterMode.CLIP
        memory.store(source, new if clips else is_inside.choose(new, old))
    return memory.contents()


def iota(code: Code, shape: Shape, dimension: int) -> Array:
    def element(at: Index) -> Value:
        place = at[dimension]
        return place if isinstance(place, Value) else code.constant(place, INDEX)

    return Array(code, shape, INDEX, False, element)


ONE_RESULT: dict[str, Callable[..., Array]] = {
    **{it.__name__: it for it in (broadcast_in_dim, reshape, squeeze, transpose, rev, tile)},
    **{it.__name__: it for it in (concatenate, stack, pad, gather)},
    **{it.__name__: it for it in (dynamic_slice, dynamic_update_slice)},
    "slice": static_slice,
    "scatter": functools.partial(scatter, False),
    "scatter-add": functools.partial(scatter, True),
}
MANY_RESULTS: dict[str, Callable[..., list[Array]]] = {"split": split, "unstack": unstack}
