"""Runs a kernel on this machine: on every core, or shared among its accelerators."""

import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from vagpu.contracts.contract import Contract
from vagpu.core.errors import setting_error
from vagpu.projection.kernels import run_compiled
from vagpu.projection.layouts import Job
from vagpu.projection.workers import available_cores, in_order

# A guess at what one contract in one scenario keeps alive in the wide layout. Too low only costs
# a retry.
_BYTES_A_LANE = 2048


class Call(NamedTuple):
    """What stays the same from one chunk to the next."""

    function: Callable[..., Any]
    unfused: Callable[..., Any] | None
    job: Any
    in_float64: bool


class Task(NamedTuple):
    contracts: Contract
    last_steps: np.ndarray


class Devices:
    """`tiles` are by whether contracts rebalance. They go to each device once."""

    def __init__(self, call: Call, tiles: dict[bool, Any]) -> None:
        self._call, self._tiles = call, tiles
        self._devices = jax.local_devices()
        self._turns = itertools.cycle(self._devices)
        self._placed: dict[tuple[int, bool], Any] = {}
        self._tiles_at_once: dict[int, int] = {}
        self._lock = threading.Lock()

    def in_order(self, tasks: Iterable[Callable[[], Task]], threads: int | None) -> Iterator[Any]:
        on_cpu = self._devices[0].platform == "cpu"
        # A second thread prepares an accelerator's next chunk while it works on this one.
        threads = threads or (available_cores() if on_cpu else 2 * len(self._devices))
        return in_order(lambda make: self.run(make()), tasks, threads)

    def run(self, task: Task) -> Any:
        with self._lock:
            device = next(self._turns)
        with jax.enable_x64(self._call.in_float64):
            tiles = self._on(device, task.contracts.product.rebalances)
            while True:
                at_once = self._tiles_at_once.setdefault(device.id, _fitting(device, task, tiles))
                try:
                    return self._attempt(task, tiles, device, at_once)
                except jax.errors.JaxRuntimeError as error:
                    if "RESOURCE_EXHAUSTED" not in str(error):
                        raise
                    if at_once == 1:
                        cause = f"{device.device_kind} is out of memory; use smaller chunks"
                        raise setting_error("engine.chunk_size", cause) from None
                    self._tiles_at_once[device.id] = min(
                        self._tiles_at_once[device.id], at_once // 2
                    )

    def _on(self, device: Any, rebalances: bool) -> Any:
        with self._lock:
            if (key := (device.id, rebalances)) not in self._placed:
                self._placed[key] = jax.device_put(self._tiles[rebalances], device)
            return self._placed[key]

    def _attempt(self, task: Task, tiles: Any, device: Any, at_once: int) -> Any:
        def is_job(part: Any) -> bool:
            return isinstance(part, Job)

        function, unfused, job, _ = self._call
        if at_once > 1:
            job = jax.tree.map(
                lambda part: part._replace(tiles_at_once=at_once) if is_job(part) else part,
                job,
                is_leaf=is_job,
            )
        return jax.device_get(
            run_compiled(function, job, *task, tiles, unfused=unfused, device=device)
        )


def free_memory(device: Any) -> int | None:
    """None for a CPU, where one tile at a time suits the cache."""
    stats = device.memory_stats() or {}
    return stats["bytes_limit"] - stats.get("bytes_in_use", 0) if "bytes_limit" in stats else None


def _fitting(device: Any, task: Task, tiles: Any) -> int:
    """How many tiles to project side by side: a power of two, so that it seldom changes."""
    memory, leaves = free_memory(device), jax.tree.leaves(tiles)
    if memory is None or not leaves:
        return 1
    count, width = leaves[0].shape[0], leaves[0].shape[-1]
    fitting = memory // 4 // (len(task.last_steps) * width * _BYTES_A_LANE)
    return min(count, 1 << max(fitting.bit_length() - 1, 0))
