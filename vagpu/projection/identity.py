"""Digests of all that a projection's results rest on, so that changed inputs never find them."""

import hashlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from vagpu.core.arrays import without_repeats
from vagpu.projection.chunks import Chunk
from vagpu.projection.devices import Call, Task
from vagpu.projection.kernels import program_identity


def projection_identity(
    call: Call, chunks: list[Chunk], task: Callable[[Chunk], Task], tiles: Callable[[bool], Any]
) -> str:
    firsts = {id(chunk.batch): chunk for chunk in reversed(chunks)}
    places = {batch: place for place, batch in enumerate(firsts)}
    seen = {key: tiles(key) for key in {c.batch.contracts.product.rebalances for c in chunks}}
    with jax.enable_x64(call.in_float64):
        programs = [
            program_identity(
                call.function,
                call.job,
                *task(chunk),
                seen[chunk.batch.contracts.product.rebalances],
            )
            for chunk in firsts.values()
        ]
    members = [(places[id(chunk.batch)], chunk.group, chunk.members) for chunk in chunks]
    contracts = [chunk.batch.contracts for chunk in firsts.values()]
    return digest_of(programs, call.job, members, contracts, seen)


def digest_of(*parts: Any) -> str:
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(parts):
        if isinstance(leaf, np.ndarray | jax.Array):
            distinct = without_repeats(np.asarray(leaf))
            digest.update(f"{leaf.shape}{distinct.shape}{leaf.dtype}".encode() + distinct.tobytes())
        else:
            digest.update(f"{leaf!r}\0".encode())
    return digest.hexdigest()
