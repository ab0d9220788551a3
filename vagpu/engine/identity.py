"""Digests of all that a projection's results rest on, so that changed inputs never find them."""

import hashlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from vagpu.core.arrays import without_repeats
from vagpu.engine.chunks import Chunk
from vagpu.engine.devices import Call
from vagpu.engine.programs import program_identity
from vagpu.engine.walk import Task


def projection_identity(
    call: Call, chunks: list[Chunk], task: Callable[[Chunk], Task], tiles: Callable[[bool], Any]
) -> str:
    firsts = {id(chunk.batch): chunk for chunk in reversed(chunks)}
    places = {batch: place for place, batch in enumerate(firsts)}
    seen = {key: tiles(key) for key in {c.batch.contracts.product.rebalances for c in chunks}}
    with jax.enable_x64(call.in_float64):
        programs = [
            program_identity(call.wide, call.job, *call.arguments(it, seen[it.rebalances]))
            for it in map(task, firsts.values())
        ]
    members = [(places[id(chunk.batch)], chunk.group, chunk.members) for chunk in chunks]
    contracts = [chunk.batch.contracts for chunk in firsts.values()]
    return digest_of(programs, call[:-1], members, contracts, seen)


def digest_of(*parts: Any) -> str:
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(parts):
        if isinstance(leaf, np.ndarray | jax.Array):
            distinct = without_repeats(np.asarray(leaf))
            digest.update(f"{leaf.shape}{distinct.shape}{leaf.dtype}".encode() + distinct.tobytes())
        else:
            digest.update(f"{leaf!r}\0".encode())
    return digest.hexdigest()
