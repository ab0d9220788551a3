"""Runs a function of one contract on many contracts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from vagpu.core.workers import in_order
from vagpu.engine.native import by_contract
from vagpu.engine.native.graph import CannotLower
from vagpu.engine.programs import run_compiled
from vagpu.engine.rows import Rows
from vagpu.engine.shapes import filled

_CHUNK_SIZE = 1024


def for_each_contract(
    function: Callable[..., Any],
    each: tuple,
    *common: Any,
    threads: int | None = None,
    size: int = _CHUNK_SIZE,
) -> Any:
    """function(*each, *common) in float64. The arrays of `each` have a leading axis of contracts.

    `function` must be defined at a module's top level.
    """
    rows, worker = Rows.of(each, np.float64), Seriatim(function)
    chunks = np.split(np.arange(rows.size), range(size, rows.size, size))
    results = in_order(lambda members: worker.run((rows.take(members), common)), chunks, threads)
    return jax.tree.map(_joined, *results)


def _joined(*parts: Any) -> Any:
    return np.concatenate(parts)


class Seriatim(NamedTuple):
    """A task is some contracts, and what is common to them."""

    function: Callable[..., Any]

    def on(self, shared: None) -> "Seriatim":
        return self

    def run(self, task: tuple[Rows, tuple[Any, ...]]) -> Any:
        with jax.enable_x64(True):
            return run(self.function, *task)


def run(function: Callable[..., Any], each: Rows, common: tuple[Any, ...]) -> Any:
    """XLA takes what cannot be lowered. For one scenario it is only slower to start."""
    try:
        found = by_contract.run(function, each, common)
    except CannotLower:
        whole = each.whole(1 << (each.size - 1).bit_length())
        pairs = zip(
            jax.tree.leaves(eqx.filter(whole, eqx.is_array)), each.form.is_shared, strict=True
        )
        arrays = filled(each.form.one, (it[0] if shared else it for it, shared in pairs))
        padded = run_compiled(_mapped, function, arrays, each.form.is_shared, common)
        return jax.tree.map(lambda it: it[: each.size], jax.device_get(padded))
    # A number that rests on no contract comes back as it was written.
    return jax.tree.map(lambda it: it if eqx.is_array(it) else np.full(each.size, it), found)


def _mapped(function: Callable[..., Any], each: tuple, is_shared: tuple, common: tuple) -> Any:
    arrays, rest = eqx.partition(each, eqx.is_array)
    axes = jax.tree.unflatten(
        jax.tree.structure(arrays), [None if shared else 0 for shared in is_shared]
    )
    return jax.vmap(lambda own: function(*eqx.combine(own, rest), *common), in_axes=(axes,))(arrays)
