"""Contracts' arrays, taken out of their tree once so that cutting a chunk of them is quick."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from vagpu.engine.shapes import Shaped

# An array of up to so many numbers for a contract is always its own. So a value that comes to
# differ between contracts, or between funds, compiles nothing new.
_SMALL = 64


@dataclass(frozen=True)
class Form:
    """All that shapes a program. `is_shared` marks the arrays that every contract shares."""

    tree: Any
    leaves: tuple[Any, ...]
    is_shared: tuple[bool, ...]

    @cached_property
    def one(self) -> Any:
        """One contract, with a shape in place of each array."""
        return self.tree.unflatten(self.leaves)

    def __reduce__(self) -> tuple[Any, ...]:
        """The structure of an Equinox module does not survive pickling, though the module does."""
        return _form_of, (self.one, self.is_shared)


def _form_of(one: Any, is_shared: tuple[bool, ...]) -> Form:
    leaves, tree = jax.tree.flatten(one)
    return Form(tree, tuple(leaves), is_shared)


class Rows(NamedTuple):
    form: Form
    arrays: list[np.ndarray]
    size: int

    @classmethod
    def of(cls, each: Any, dtype: type) -> "Rows":
        """Every array of `each` has a leading axis of contracts."""
        leaves, tree = jax.tree.flatten(each)
        arrays = [np.asarray(leaf) for leaf in leaves if eqx.is_array(leaf)]
        is_shared = tuple(not it.strides[0] and math.prod(it.shape[1:]) > _SMALL for it in arrays)
        shapes = (
            Shaped(it.shape[1:], _precision(it, dtype)) if eqx.is_array(it) else it for it in leaves
        )
        held = [it[0] if shared else it for it, shared in zip(arrays, is_shared, strict=True)]
        return cls(Form(tree, tuple(shapes), is_shared), held, len(arrays[0]))

    def take(self, members: np.ndarray) -> "Rows":
        pairs = zip(self.arrays, self.form.is_shared, strict=True)
        return Rows(
            self.form, [it if shared else it[members] for it, shared in pairs], len(members)
        )

    def whole(self, size: int) -> Any:
        """As a tree again, with the first contracts repeated to make up `size`."""
        members = np.arange(size) % self.size
        given = zip(self.arrays, self.form.is_shared, strict=True)

        def array(like: Shaped) -> np.ndarray:
            found, is_shared = next(given)
            if is_shared:
                return np.broadcast_to(found.astype(like.dtype), (size, *like.shape))
            return found[members].astype(like.dtype)

        leaves = self.form.leaves
        return self.form.tree.unflatten(
            array(it) if isinstance(it, Shaped) else it for it in leaves
        )


def _precision(array: Any, dtype: type) -> np.dtype:
    if array.dtype.kind == "f":
        return np.dtype(dtype)
    return np.dtype(np.int32) if array.dtype.kind == "i" and dtype != np.float64 else array.dtype
