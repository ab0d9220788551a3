"""The generators' compiled programs, kept in memory and on disk."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from vagpu.core import disk_cache


def run_program(function: Callable[..., Any], fixed: tuple[Any, ...], *inputs: Any) -> Any:
    """function(*fixed, *inputs) in float64, as NumPy arrays.

    `fixed` shapes the program. It holds numbers and vagpu's own top-level functions.
    """
    leaves, tree = jax.tree.flatten(inputs)
    arrays = [np.asarray(leaf) for leaf in leaves]
    shapes = tuple((array.shape, array.dtype) for array in arrays)
    with jax.enable_x64(True):
        return jax.device_get(
            _program(function, fixed, tree, shapes, disk_cache.jax_settings())(arrays)
        )


@cache
def _program(
    function: Callable[..., Any],
    fixed: tuple[Any, ...],
    tree: Any,
    shapes: tuple[Any, ...],
    _settings: Any,
) -> jax.stages.Compiled:
    def trace() -> jax.stages.Traced:
        bound = partial(function, *fixed)
        flat = jax.jit(lambda arrays: bound(*jax.tree.unflatten(tree, arrays)), keep_unused=True)
        return flat.trace([jax.ShapeDtypeStruct(*shape) for shape in shapes])

    names = [f"{p.__module__}.{p.__qualname__}" if callable(p) else p for p in (function, *fixed)]
    return disk_cache.kept(repr((names, tree, shapes)), trace)
