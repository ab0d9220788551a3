"""From a part's state at a later date to the keys that would start it there."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from vagpu.core.arrays import Value, greatest

_ROUNDING = 1e-9


def keys_behind(part: Any, state: Any) -> dict[str, Value]:
    """Each key that `start` hands back as it is, with what stands in its place in `state`."""
    pairs = zip(jax.tree.leaves(part.start()), jax.tree.leaves(state), strict=True)
    names = [field.name for field in dataclasses.fields(part)]
    return {name: now for was, now in pairs for name in names if getattr(part, name) is was}


def is_lost(part: Any, keys: dict[str, Value], state: Any) -> Value:
    """1 where the part, given these keys, would not start in this state."""
    again = dataclasses.replace(part, **{k: it for k, it in keys.items() if "." not in k}).start()
    pairs = zip(jax.tree.leaves(again), jax.tree.leaves(state), strict=True)
    return greatest(jnp.where(jnp.abs(a - b) > _ROUNDING * jnp.abs(b), 1.0, 0.0) for a, b in pairs)
