"""Runs a function of one contract over many, a slab at a time, so that memory stays small."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from vagpu.core.arrays import map_arrays
from vagpu.projection.kernels import run_compiled

SLAB = 512


def for_each(function: Callable[..., Any], members: np.ndarray, *parts: Any) -> Any:
    """function(*parts) for these entries of the parts' leading axis, in float64."""
    results = []
    for first in range(0, len(members), SLAB):
        padded = np.resize(members[first : first + SLAB], SLAB)
        slab = map_arrays(lambda leaf, rows=padded: leaf[rows], parts)  # type: ignore[misc]
        with jax.enable_x64(True):
            results.append(jax.device_get(run_compiled(_mapped, function, slab)))
    return jax.tree.map(lambda *slabs: np.concatenate(slabs)[: len(members)], *results)


def _mapped(function: Callable[..., Any], parts: tuple[Any, ...]) -> Any:
    return eqx.filter_vmap(lambda one: function(*one))(parts)
