"""Runs a chunk's walk on this machine: natively on a core, or wide on each device in turn."""

import itertools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from vagpu.core.errors import setting_error
from vagpu.core.warning import warn
from vagpu.engine.native import fused
from vagpu.engine.native.graph import CannotLower
from vagpu.engine.programs import run_compiled
from vagpu.engine.walk import TILE_WIDTH, Job, Task, Tiles, Walked
from vagpu.engine.wide import wide

# A guess at what one contract in one scenario keeps alive in the wide layout. Too low only costs
# a retry.
_BYTES_A_LANE = 2048


class Call(NamedTuple):
    """What stays the same from one chunk to the next."""

    job: Job
    scenarios: int
    chunk_size: int
    in_float64: bool
    is_fused: bool
    wide: Callable[..., Walked] = wide

    def on(self, tiles: dict[bool, Tiles]) -> "Devices":
        """`tiles` are by whether contracts rebalance."""
        return Devices(self, tiles)

    def arguments(self, task: Task, tiles: Tiles) -> tuple[Any, ...]:
        """Of the wide layout. Weightless copies pad the chunk, so that all have one shape."""
        count = task.contracts.size
        size = max(self.chunk_size, count)  # One contract's cohorts may pass a small chunk's size.
        contracts, members = task.contracts.whole(size), np.arange(size) % count
        contracts.weight[count:] = 0
        start = jax.tree.map(lambda it: it[:, members], task.start)
        return contracts, np.pad(task.last_steps, (0, size - count)), tiles, start


class Devices:
    def __init__(self, call: Call, tiles: dict[bool, Tiles]) -> None:
        self._call, self._tiles = call, tiles
        self._turns = itertools.cycle(jax.local_devices())
        self._placed: dict[tuple[int, bool], Tiles] = {}
        self._tiles_at_once: dict[int, int] = {}
        self._lock, self._refusals = threading.Lock(), set[str]()

    def run(self, task: Task) -> Walked:
        call = self._call
        with jax.enable_x64(call.in_float64):
            if call.is_fused:
                try:
                    return fused.run(call.job, task, self._tiles[task.rebalances], call.scenarios)
                except CannotLower as reason:
                    self._warn_once(str(reason))
            return self._run_wide(task)

    def _warn_once(self, operation: str) -> None:
        with self._lock:
            is_new = operation not in self._refusals
            self._refusals.add(operation)
        if is_new:
            cause = f"the fast one lacks {operation}"
            warn(f"Using a slower layout, with the same results, because {cause}.", RuntimeWarning)

    def _run_wide(self, task: Task) -> Walked:
        with self._lock:
            device = next(self._turns)
        while True:
            at_once = self._tiles_at_once.setdefault(device.id, self._fitting(device))
            try:
                return self._attempt(task, device, at_once)
            # A program's first call raises the one, and its later calls the other.
            except (jax.errors.JaxRuntimeError, ValueError) as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                if at_once == 1:
                    cause = f"{device.device_kind} is out of memory; use smaller chunks"
                    raise setting_error("engine.chunk_size", cause) from None
                self._tiles_at_once[device.id] = min(self._tiles_at_once[device.id], at_once // 2)

    def _attempt(self, task: Task, device: Any, at_once: int) -> Walked:
        with self._lock:
            if (key := (device.id, task.rebalances)) not in self._placed:
                self._placed[key] = jax.device_put(self._tiles[task.rebalances], device)
        call, job = self._call, self._call.job._replace(tiles_at_once=at_once)
        arguments = call.arguments(task, self._placed[key])
        found = jax.device_get(run_compiled(call.wide, job, *arguments, device=device))
        own = found.by_contract, found.slopes, found.by_terms
        by_contract, slopes, by_terms = jax.tree.map(lambda it: it[: task.contracts.size], own)
        return found._replace(by_contract=by_contract, slopes=slopes, by_terms=by_terms)

    def _fitting(self, device: Any) -> int:
        """How many tiles to project side by side: a power of two, so that it seldom changes."""
        if (memory := free_memory(device)) is None:
            return 1
        fitting = memory // 4 // (self._call.chunk_size * TILE_WIDTH * _BYTES_A_LANE)
        return min(-(-self._call.scenarios // TILE_WIDTH), 1 << max(fitting.bit_length() - 1, 0))


def free_memory(device: Any) -> int | None:
    """None for a CPU, where one tile at a time suits the cache."""
    stats = device.memory_stats() or {}
    return stats["bytes_limit"] - stats.get("bytes_in_use", 0) if "bytes_limit" in stats else None
