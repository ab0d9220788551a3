"""The figures that an edition of the Valuation Manual prescribes, and look-ups in their bands."""

import functools
import tomllib
from collections.abc import Sequence
from importlib import resources
from typing import Any

import jax.numpy as jnp

from vagpu.core.arrays import Value
from vagpu.core.jumps import switch
from vagpu.core.settings import merged


@functools.cache
def edition(standard: str) -> dict[str, Any]:
    folder = resources.files(__package__) / "tables"
    files = (folder / f"{name}.toml" for name in ("common", standard))
    return merged(*(tomllib.loads(file.read_text(encoding="utf-8")) for file in files))


def in_band(amount: Value, starts: Sequence[float], rates: Sequence[Value]) -> Value:
    """A band owns its lower edge. Comparisons, unlike a gather, vectorise over scenarios."""
    rate = rates[0]
    for start, from_here in zip(starts[1:], rates[1:], strict=True):
        rate = switch(amount, start, rate, from_here)
    return rate


def pick(condition: Value, if_true: Sequence[Value], if_false: Sequence[Value]) -> list[Value]:
    """One of two columns of rates."""
    return [jnp.where(condition, yes, no) for yes, no in zip(if_true, if_false, strict=True)]
