"""Small array helpers. The safe ones keep NaN out of gradients when an account is empty."""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Tree = TypeVar("Tree")

# A number for each scenario, or one for them all; None where a product has no such thing.
Value = Any


class Unchanging(NamedTuple):
    """Marks an array in a rule's schedule that is the same in every step, so it is kept once."""

    array: Value


def safe_ratio(part: Value, whole: Value) -> Array:
    """part / whole, for a part that is zero whenever the whole is."""
    return part / jnp.where(whole > 0, whole, 1.0)


def safe_hazard(probability: Value) -> Array:
    """-log(1 - probability), large but finite where the event is certain."""
    possible = probability < 1
    return jnp.where(possible, -jnp.log1p(-jnp.where(possible, probability, 0.0)), 1e3)


def positive_part(amount: Value) -> Array:
    return jnp.maximum(amount, 0.0)


def is_nothing(amount: Value) -> bool:
    """A plain zero: what a product cannot have. It stays out of the kernel."""
    return isinstance(amount, float) and amount == 0


def times(count: Value, amount: Value) -> Value:
    return 0.0 if is_nothing(count) or is_nothing(amount) else count * amount


def total(amounts: Iterable[Value]) -> Value:
    """A sum that puts no addition of zero in the kernel."""
    terms = [amount for amount in amounts if not is_nothing(amount)]
    return functools.reduce(operator.add, terms) if terms else 0.0


def greatest(amounts: Iterable[Value]) -> Value:
    """The greatest of the amounts, or zero if there are none."""
    terms = list(amounts)
    return functools.reduce(jnp.maximum, terms) if terms else 0.0


def look_up(table: Array, position: Value) -> Array:
    """The entry at `position`, which is held within the table's ends."""
    index = jnp.clip(position, 0, table.shape[0] - 1).astype(jnp.int32)
    return jax.lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)


def without_repeats(array: np.ndarray) -> np.ndarray:
    """One entry along each axis over which a view only repeats itself."""
    return array[tuple(slice(None) if stride else slice(1) for stride in array.strides)]


def map_arrays(function: Callable[[Any], Any], tree: Tree) -> Tree:
    """Map over a tree's arrays. Its text and flags are its structure, and stay as they are."""
    return jax.tree.map(lambda leaf: function(leaf) if eqx.is_array(leaf) else leaf, tree)


def choose(condition: Value, if_true: Tree, if_false: Tree) -> Tree:
    return jax.tree.map(
        lambda yes, no: yes if yes is no else jnp.where(condition, yes, no), if_true, if_false
    )


def in_each_scenario(tree: Tree, like: Array) -> Tree:
    def spread(leaf: Any) -> Array:
        if isinstance(leaf, Array) and jax.typeof(leaf) == jax.typeof(like):
            return leaf
        return jnp.broadcast_to(jnp.asarray(leaf, like.dtype), like.shape)

    return jax.tree.map(spread, tree)


def are_equal(first: Any, second: Any) -> bool:
    """Of two trees of NumPy arrays."""
    (ours, tree), (theirs, other) = jax.tree.flatten(first), jax.tree.flatten(second)
    return tree == other and all(  # type: ignore[operator]
        a is b or np.array_equal(without_repeats(np.asarray(a)), without_repeats(np.asarray(b)))
        for a, b in zip(ours, theirs, strict=True)
    )
