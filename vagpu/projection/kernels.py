"""Compiles a function once for each shape of its arguments, and keeps it in memory and on disk."""

import dataclasses
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import equinox as eqx
import jax

from vagpu.core import disk_cache
from vagpu.core.source import source_digest
from vagpu.core.warning import warn
from vagpu.projection import fusion

_compiled: dict[Hashable, jax.stages.Compiled] = {}
_locks: defaultdict[Hashable, threading.Lock] = defaultdict(threading.Lock)


def run_compiled(
    function: Callable[..., Any],
    *arguments: Any,
    unfused: Callable[..., Any] | None = None,
    device: Any = None,
) -> Any:
    """function(*arguments). Arrays are the program's inputs; everything else shapes it.

    `function` must be defined at a module's top level. One that calls `as_one_kernel` names its
    plain equivalent, `unfused`, and returns a dict.
    """
    leaves, tree = jax.tree.flatten(arguments)
    arrays = [leaf for leaf in leaves if eqx.is_array(leaf)]
    if jax.local_device_count() == 1:
        device = None
    elif device is not None:
        arrays = jax.device_put(arrays, device)
    shape = tuple((leaf.shape, leaf.dtype) if eqx.is_array(leaf) else leaf for leaf in leaves)
    setting = jax.enable_x64.value, None if device is None else device.id
    key = function, tree, shape, setting

    def lower(chosen: Callable[..., Any]) -> jax.stages.Lowered:
        return _lowered(chosen, arguments, arrays)

    with _locks[key]:
        if key not in _compiled:
            signature = _signature((function, arguments, setting))
            _compiled[key] = _compile(function, unfused, lower, signature, device)
    result = _compiled[key](arrays)
    if unfused is not None:
        result.pop(fusion.WITNESS, None)
    return result


def program_identity(function: Callable[..., Any], *arguments: Any) -> str:
    """Text that differs whenever the compiled program could."""
    if signature := _signature((function, arguments)):
        return f"{source_digest()} {jax.__version__} {signature}"
    arrays = [leaf for leaf in jax.tree.leaves(arguments) if eqx.is_array(leaf)]
    return _lowered(function, arguments, arrays).as_text()


def _lowered(function: Callable[..., Any], arguments: Any, arrays: list[Any]) -> jax.stages.Lowered:
    leaves, tree = jax.tree.flatten(arguments)

    def program(inputs: list[jax.Array]) -> Any:
        given = iter(inputs)
        filled = [next(given) if eqx.is_array(leaf) else leaf for leaf in leaves]
        return function(*jax.tree.unflatten(tree, filled))

    # Unused inputs are kept so that the text, which names the program on disk, lists them all.
    return jax.jit(program, keep_unused=True).lower(arrays)


def _compile(
    function: Callable[..., Any],
    unfused: Callable[..., Any] | None,
    lower: Callable[[Callable[..., Any]], jax.stages.Lowered],
    signature: str | None,
    device: Any,
) -> jax.stages.Compiled:
    if unfused is None:
        return disk_cache.kept(signature, lambda: lower(function), lambda it: it.compile(), device)
    try:
        return disk_cache.kept(
            signature,
            lambda: lower(function),
            lambda lowered: fusion.compile_fused(lowered, may_give_nan=signature is None),
            device,
        )
    except fusion.CannotFuse as reason:
        message = f"Using a slower layout, with the same results, because {reason}."
        warn(message, RuntimeWarning)
        return lower(unfused).compile()


class _UsersCode(Exception):
    pass


def _signature(value: Any) -> str | None:
    """All that shapes a program, beside vagpu's own source. None if other code has a part in it."""
    try:
        return repr(_described(value))
    except _UsersCode:
        return None


def _described(value: Any) -> Any:
    if eqx.is_array(value):
        return value.shape, str(value.dtype), getattr(value, "weak_type", False)
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (tuple, list):
        return [_described(item) for item in value]
    if isinstance(value, Mapping):
        return {key: _described(item) for key, item in value.items()}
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
