"""Builds a program once for each shape of its arguments, and keeps it in memory and on disk."""

import dataclasses
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import equinox as eqx
import jax

from vagpu.core import disk_cache
from vagpu.core.source import source_digest
from vagpu.engine.native.graph import CannotLower
from vagpu.engine.rows import Form
from vagpu.engine.shapes import is_shape

_compiled: dict[Hashable, Any] = {}
_locks: defaultdict[Hashable, threading.Lock] = defaultdict(threading.Lock)


def _once(key: Hashable, make: Callable[[], Any]) -> Any:
    if (found := _compiled.get(key)) is None:
        with _locks[key]:
            if (found := _compiled.get(key)) is None:
                found = _compiled[key] = make()
    return found


def kept(build: Callable[..., Any], *arguments: Any) -> Any:
    """build(*arguments): a native program, for arguments that hold shapes in place of arrays."""

    def built() -> Any:
        try:
            return build(*arguments)
        except CannotLower as reason:
            return reason

    def from_disk() -> Any:
        signature = _signature((build, arguments, settings))
        return built() if signature is None else disk_cache.made(source_digest() + signature, built)

    (leaves, tree), settings = jax.tree.flatten(arguments), disk_cache.jax_settings()
    if isinstance(found := _once((build, tree, *leaves, settings), from_disk), CannotLower):
        raise CannotLower(*found.args)
    return found


def run_compiled(function: Callable[..., Any], *arguments: Any, device: Any = None) -> Any:
    """function(*arguments) under XLA. Arrays are the program's inputs; everything else shapes it.

    `function` must be defined at a module's top level.
    """
    leaves, tree = jax.tree.flatten(arguments)
    arrays = [leaf for leaf in leaves if eqx.is_array(leaf)]
    if jax.local_device_count() == 1:
        device = None
    elif device is not None:
        arrays = jax.device_put(arrays, device)
    shape = tuple((leaf.shape, leaf.dtype) if eqx.is_array(leaf) else leaf for leaf in leaves)
    setting = disk_cache.jax_settings(), None if device is None else device.id

    def compiled() -> jax.stages.Compiled:
        signature = _signature((function, arguments, setting))
        return disk_cache.kept(signature, lambda: _traced(function, arguments, arrays), device)

    return _once((function, tree, shape, setting), compiled)(arrays)


def program_identity(function: Callable[..., Any], *arguments: Any) -> str:
    """Text that differs whenever the compiled program could."""
    if signature := _signature((function, arguments)):
        return f"{source_digest()} {jax.__version__} {signature}"
    arrays = [leaf for leaf in jax.tree.leaves(arguments) if eqx.is_array(leaf)]
    traced = _traced(function, arguments, arrays)
    return traced.lower().as_text() + disk_cache.constants_digest(traced)


def _traced(function: Callable[..., Any], arguments: Any, arrays: list[Any]) -> jax.stages.Traced:
    leaves, tree = jax.tree.flatten(arguments)

    def program(inputs: list[jax.Array]) -> Any:
        given = iter(inputs)
        filled = [next(given) if eqx.is_array(leaf) else leaf for leaf in leaves]
        # Left to itself, a GPU multiplies matrices of float32 to three digits.
        with jax.default_matmul_precision("highest"):
            return function(*jax.tree.unflatten(tree, filled))

    # Unused inputs are kept so that the text, which names the program on disk, lists them all.
    return jax.jit(program, keep_unused=True).trace(arrays)


def is_users(value: Any) -> bool:
    """Whether any code but vagpu's has a part in it."""
    return _signature(value) is None


class _UsersCode(Exception):
    pass


def _signature(value: Any) -> str | None:
    """All that shapes a program, beside vagpu's own source. None if other code has a part in it."""
    try:
        return repr(_described(value))
    except _UsersCode:
        return None


def _described(value: Any) -> Any:
    if eqx.is_array(value) or is_shape(value):
        return value.shape, str(value.dtype), getattr(value, "weak_type", False)
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (tuple, list):
        return [_described(item) for item in value]
    if isinstance(value, Mapping):
        return {key: _described(item) for key, item in value.items()}
    if isinstance(value, Form):
        return _described(value.one), value.is_shared
    named = value if hasattr(value, "__qualname__") else type(value)
    if not named.__module__.startswith("vagpu.") or "<" in named.__qualname__:
        raise _UsersCode
    if named is value:
        parts = []
    elif dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
    elif isinstance(value, tuple):
        parts = list(value)
    else:
        raise _UsersCode
    return named.__module__, named.__qualname__, _described(parts)
