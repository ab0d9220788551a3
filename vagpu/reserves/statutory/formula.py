"""Helpers for formulas that take NumPy's arrays or JAX's, and answer in kind.

So one formula both values a block, with nothing to compile, and is differentiated.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from vagpu.core.arrays import Tree

Scalar = Float[Any, ""]
ByGroup = Float[Any, " group"]
ByScenario = Float[Any, "group scenario"]


def library(*values: Any) -> Any:
    return jnp if any(isinstance(it, jax.Array) for it in jax.tree.leaves(values)) else np


def at_least(amount: Scalar, floor: Scalar) -> Scalar:
    """At the floor exactly, its slope is the floor's."""
    return either(amount > floor, amount, floor)


def at_most(amount: Scalar, cap: Scalar) -> Scalar:
    return either(amount < cap, amount, cap)


def either(test: Any, if_true: Tree, if_false: Tree) -> Tree:
    where = library(test, if_true, if_false).where
    return jax.tree.map(lambda yes, no: where(test, yes, no)[()], if_true, if_false)


def figures_of(*results: Any, suffix: str = "") -> dict[str, Scalar]:
    """The amounts in typed results, whose fields are named as the summary's keys."""
    fields = (field for result in results if result for field in result._asdict().items())
    return {
        name + suffix: it
        for name, it in fields
        if not isinstance(it, tuple | None)
        and np.ndim(it) == 0
        and library(it).result_type(it).kind != "b"
    }


def inputs(*numbers: float | None) -> list[Any]:
    """As arrays, which a formula is differentiated by. A plain number only shapes it."""
    return [None if it is None else np.asarray(it, float) for it in numbers]
