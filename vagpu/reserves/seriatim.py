"""Runs a function of one contract on every contract of a batch, in float64."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from vagpu.core.arrays import map_arrays
from vagpu.projection.chunks import with_precision
from vagpu.projection.kernels import run_compiled
from vagpu.projection.workers import in_order

_CHUNK_SIZE = 1024


def differs_by_contract(leaf: Any) -> bool:
    """For `eqx.partition`. A value that the contracts share is a view with no stride."""
    return isinstance(leaf, np.ndarray) and leaf.strides[0] != 0


def for_each_contract(
    function: Callable[..., Any],
    each: tuple,
    *common: Any,
    threads: int | None,
    size: int = _CHUNK_SIZE,
) -> Any:
    """function(*each, *common). `each` starts with the contracts, and has their leading axis."""
    count = len(each[0].weight)
    # A table that the contracts share is passed once, not copied for each.
    tables, own = eqx.partition(each, lambda x: np.ndim(x) > 1 and x.strides[0] == 0)
    tables = map_arrays(lambda table: table[0], tables)

    def run(first: int) -> Any:
        members = np.minimum(first + np.arange(size), count - 1)
        chunk = map_arrays(lambda leaf: with_precision(leaf[members], np.float64), own)
        with jax.enable_x64(True):
            return jax.device_get(run_compiled(_mapped, function, chunk, tables, common))

    results = in_order(run, range(0, count, size), threads)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


def _mapped(function: Callable[..., Any], chunk: tuple, tables: tuple, common: tuple) -> Any:
    return eqx.filter_vmap(lambda own: function(*eqx.combine(own, tables), *common))(chunk)
