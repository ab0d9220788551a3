"""Trees with a shape in place of each array: all that a program is built from."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np


@dataclass(frozen=True, slots=True)
class Shaped:
    shape: tuple[int, ...]
    dtype: np.dtype

    @classmethod
    def of(cls, array: Any, without: int = 0) -> "Shaped":
        """As JAX will take the array, less so many of its first axes."""
        return cls(array.shape[without:], jax.dtypes.canonicalize_dtype(array.dtype))


def is_shape(leaf: Any) -> bool:
    return isinstance(leaf, Shaped)


def shapes_in(tree: Any) -> list[Shaped]:
    return [leaf for leaf in jax.tree.leaves(tree) if is_shape(leaf)]


def filled(tree: Any, values: Iterable[Any]) -> Any:
    """With these in place of its shapes, in order."""
    given = iter(values)
    return jax.tree.map(lambda leaf: next(given) if is_shape(leaf) else leaf, tree)
