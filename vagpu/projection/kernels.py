"""Compiles a layout once for each shape of contract, and keeps it."""

import functools
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any

import equinox as eqx
import jax
from jax import Array

from vagpu.contracts.contract import Contract
from vagpu.projection import fusion, layouts
from vagpu.projection.layouts import Job, Lines
from vagpu.projection.market import Market

Layout = Callable[[Job, Contract, Array, Market], Any]

_compiled: dict[Hashable, jax.stages.Compiled] = {}
_locks: defaultdict[Hashable, threading.Lock] = defaultdict(threading.Lock)


def fused(job: Job, contracts: Contract, last_steps: Array, tiles: Market) -> tuple[Lines, Array]:
    steps = tiles.earned_rate.shape[1]
    fixtures, schedule = eqx.filter_vmap(layouts.prepare)(contracts, job.months_per_step, steps)
    nest = functools.partial(layouts.loop_nest, job, fixtures, schedule, last_steps, tiles)
    return fusion.as_one_kernel(nest)


def run_layout(
    layout: Layout, job: Job, contracts: Contract, last_steps: Any, tiles: Market
) -> Any:
    """Numbers are arguments; only a contract's text, flags and absent parts shape the program."""
    leaves, tree = jax.tree.flatten((contracts, last_steps, tiles))
    arrays = [leaf for leaf in leaves if eqx.is_array(leaf)]
    shape = tuple((leaf.shape, leaf.dtype) if eqx.is_array(leaf) else leaf for leaf in leaves)
    key = layout, job, tree, shape

    def lower(chosen: Layout) -> jax.stages.Lowered:
        def program(arguments: list[Array]) -> Any:
            given = iter(arguments)
            filled = [next(given) if eqx.is_array(leaf) else leaf for leaf in leaves]
            result = chosen(job, *jax.tree.unflatten(tree, filled))
            return result if chosen is fused else (result, None)

        return jax.jit(program).lower(arrays)

    with _locks[key]:
        if key not in _compiled:
            _compiled[key] = _compile(layout, lower, contracts.has_users_code)
    return _compiled[key](arrays)[0]


def _compile(
    layout: Layout, lower: Callable[[Layout], jax.stages.Lowered], may_give_nan: bool
) -> jax.stages.Compiled:
    if layout is not fused:
        return lower(layout).compile()
    try:
        return fusion.compile_fused(lower(fused), may_give_nan)
    except fusion.CannotFuse as reason:
        message = f"Using a slower layout, with the same results, because {reason}."
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        return lower(layouts.wide).compile()
