"""Sends a block's chunks through a kernel, to give its ledgers or any other result by chunk."""

import functools
import itertools
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vagpu.contracts.contract import Block
from vagpu.core.arrays import Tree
from vagpu.core.errors import InputError, Problem, setting_error
from vagpu.core.memory import Memory
from vagpu.projection import layouts, loop_nest
from vagpu.projection.checkpoints import Checkpoints
from vagpu.projection.chunks import Chunk, cut_chunks, cut_tiles, join_tiles
from vagpu.projection.devices import Call, Devices, Task
from vagpu.projection.engine_settings import EngineSettings
from vagpu.projection.flows import RESERVE_LINES
from vagpu.projection.group_sums import GroupSums
from vagpu.projection.identity import digest_of, projection_identity
from vagpu.projection.market import Market, as_seen_by

# Narrower tiles are unrolled rather than vectorised, and run several times slower.
TILE_WIDTH = 128

Progress = Callable[[int, int], None]
"""Called with the contract-steps done so far, and with their total."""

Ledger = dict[str, Float[np.ndarray, "step scenario"]]
"""One group's lines."""


class Kernel(NamedTuple):
    """Functions of (job, contracts, last steps, tiles) that give the same results."""

    fused: Callable[..., Any] | None
    wide: Callable[..., Any]


LEDGER_KERNEL = Kernel(loop_nest.fused, layouts.wide)


class _Work(NamedTuple):
    kernel: Kernel
    job: Any
    chunks: list[Chunk]
    market: Market
    tiles: Callable[[bool], Any]


@dataclass
class Projector:
    """Projects blocks, and counts the work."""

    months_per_step: int
    engine: EngineSettings
    progress: Progress | None = None
    contract_steps: int = 0
    seconds: float = 0.0
    checkpoints: Checkpoints | None = None
    resumed_chunks: int = 0
    memory: Memory | None = None

    def ledgers(
        self,
        block: Block,
        market: Market,
        lines: tuple[str, ...] = RESERVE_LINES,
        kernel: Kernel = LEDGER_KERNEL,
    ) -> Iterator[Ledger]:
        """One group after another, so that memory does not grow with their number."""
        job, chunks = layouts.Job(self.months_per_step, lines), self.chunks(block)
        read = _as_read(market, block)
        tiles = functools.cache(lambda rebalances: self.tiled(as_seen_by(read, rebalances)))
        identity = functools.cache(lambda: self._identity(kernel, job, chunks, market, tiles))
        work = _Work(kernel, job, chunks, market, tiles)
        groups = len(block.group_names)
        projected = self._ledgers(work, groups, identity)
        return self._remembered(lambda: (identity(), groups), groups, projected)

    def _remembered(
        self, key: Callable[[], Hashable], count: int, results: Iterator[Any]
    ) -> Iterator[Any]:
        return results if self.memory is None else self.memory.series(key, count, results)

    def _ledgers(self, work: _Work, groups: int, identity: Callable[[], str]) -> Iterator[Ledger]:
        market = work.market
        sums = GroupSums(work.chunks, groups, self.checkpoints, identity)
        self.resumed_chunks += sum(sums.chunks_done)
        outcomes = self._outcomes(work._replace(chunks=sums.chunks_left))
        shape = -(-market.scenarios // TILE_WIDTH), market.steps, TILE_WIDTH
        for tiled in sums.added_up(outcomes, work.job.lines, shape):
            ledger = join_tiles(tiled, market.scenarios)
            _require_finite(ledger)
            yield ledger

    def _identity(
        self, kernel: Kernel, job: Any, chunks: list[Chunk], market: Market, tiles: Any
    ) -> str:
        task = functools.partial(self._task, market=market)
        found = projection_identity(self._call(kernel, job), chunks, task, tiles)
        return digest_of(found, market.steps, market.scenarios, self.months_per_step)

    def chunks(self, block: Block) -> list[Chunk]:
        """Within a group the products take turns, so that their kernels compile side by side."""
        turns: defaultdict[Any, Iterator[int]] = defaultdict(itertools.count)
        chunks = cut_chunks(block.batches, block.group, self.engine.chunk_size)
        return sorted(chunks, key=lambda c: (c.group, next(turns[c.group, id(c.batch)]) > 0))

    def tiled(self, by_scenario: Tree, fill: str = "edge") -> Tree:
        return cut_tiles(by_scenario, TILE_WIDTH, self.engine.dtype, fill)

    def over_chunks(
        self,
        kernel: Kernel,
        job: Any,
        chunks: list[Chunk],
        market: Market,
        tiles: Callable[[bool], Any],
    ) -> Iterator[Any]:
        """The kernel's results, in order. `tiles` is told whether the contracts rebalance."""
        work = _Work(kernel, job, chunks, market, functools.cache(tiles))
        key = functools.cache(lambda: self._identity(*work))
        return self._remembered(key, len(chunks), self._outcomes(work))

    def _outcomes(self, work: _Work) -> Iterator[Any]:
        kernel, job, chunks, market, tiles = work
        started, call = time.perf_counter(), self._call(kernel, job)
        shared = {key: tiles(key) for key in {c.batch.contracts.product.rebalances for c in chunks}}
        tasks = (functools.partial(self._task, chunk, market) for chunk in chunks)
        if self.engine.scheduler is None:
            outcomes = Devices(call, shared).in_order(tasks, self.engine.threads)
        else:
            outcomes = _cluster_at(self.engine.scheduler).in_order(call, shared, tasks)
        steps = [
            int(chunk.last_steps(self.months_per_step, market.steps).sum()) for chunk in chunks
        ]
        done, whole = 0, sum(steps) * market.scenarios
        for chunk_steps, outcome in zip(steps, outcomes, strict=True):
            done += chunk_steps * market.scenarios
            self.contract_steps += chunk_steps * market.scenarios
            self.seconds += time.perf_counter() - started
            if self.progress:
                self.progress(done, whole)
            yield outcome
            started = time.perf_counter()

    def _call(self, kernel: Kernel, job: Any) -> Call:
        in_float64 = self.engine.precision == "float64"
        if self.engine.is_fused and kernel.fused is not None:
            return Call(kernel.fused, kernel.wide, job, in_float64)
        return Call(kernel.wide, None, job, in_float64)

    def _task(self, chunk: Chunk, market: Market) -> Task:
        last_steps = np.zeros(self.engine.chunk_size, np.int32)
        last_steps[: len(chunk.members)] = chunk.last_steps(self.months_per_step, market.steps)
        return Task(chunk.contracts(self.engine.chunk_size, self.engine.dtype), last_steps)


def _as_read(market: Market, block: Block) -> Market:
    """The earned rate reaches a ledger only through crediting, so other runs can share theirs."""
    accounts = (batch.contracts.product.fixed_account for batch in block.batches)
    if any(account is not None and account.spread is not None for account in accounts):
        return market
    return market._replace(earned_rate=np.broadcast_to(0.0, market.earned_rate.shape))


def _cluster_at(address: str) -> Any:
    try:
        from vagpu.projection.cluster import cluster_at
    except ModuleNotFoundError:
        raise setting_error("engine.scheduler", "needs vagpu's `cluster` extra") from None
    return cluster_at(address)


def _require_finite(ledger: Ledger) -> None:
    for line, amounts in ledger.items():
        if not np.isfinite(amounts).all():
            step, scenario = np.argwhere(~np.isfinite(amounts))[0] + 1
            cause = (
                f"{line} is not a finite number in scenario {scenario}, step {step}. "
                "`vagpu explain` traces it; look first at any rider or rule of your own"
            )
            raise InputError(Problem("projection", cause))
