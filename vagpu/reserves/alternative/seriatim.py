"""Runs a function of one contract on every contract of a batch, in float64."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from vagpu.contracts.contract import Batch, Contract
from vagpu.projection.chunks import Chunk
from vagpu.projection.kernels import run_compiled
from vagpu.projection.workers import in_order

_CHUNK_SIZE = 1024


def for_each_contract(
    function: Callable[..., Any], contracts: Contract, *shared: Any, threads: int | None
) -> Any:
    """function(contract, *shared), with a leading axis of contracts on each of its results."""
    members = np.arange(len(contracts.weight))
    batch = Batch(members, contracts)

    def run(first: int) -> Any:
        chunk = Chunk(batch, 0, members[first : first + _CHUNK_SIZE])
        with jax.enable_x64(True):
            padded = chunk.contracts(_CHUNK_SIZE, np.float64)
            return jax.device_get(run_compiled(_mapped, function, padded, shared))

    results = in_order(run, range(0, len(members), _CHUNK_SIZE), threads)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(members)], *results)


def _mapped(function: Callable[..., Any], contracts: Contract, shared: tuple) -> Any:
    return eqx.filter_vmap(lambda contract: function(contract, *shared))(contracts)
