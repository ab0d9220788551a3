"""Sends a block's chunks through the walk, to give its ledgers or any other result by chunk."""

import functools
import itertools
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from vagpu.contracts.contract import Block
from vagpu.core.arrays import Tree
from vagpu.core.errors import InputError, Problem, setting_error
from vagpu.core.memory import Memory
from vagpu.core.workers import in_order
from vagpu.engine.checkpoints import Checkpoints, Stage
from vagpu.engine.chunks import Chunk, cut_chunks, cut_tiles, join_tiles
from vagpu.engine.cohorts import Cohorts, most_copies
from vagpu.engine.deal import Tolerance
from vagpu.engine.devices import Call
from vagpu.engine.group_sums import GroupSums
from vagpu.engine.identity import projection_identity
from vagpu.engine.observers import FinalState, LedgerLines
from vagpu.engine.rows import Rows
from vagpu.engine.settings import EngineSettings
from vagpu.engine.walk import TILE_WIDTH, Job, Observer, Task, Tiles, Walked
from vagpu.projection.flows import RESERVE_LINES
from vagpu.projection.market import Market, as_seen_by
from vagpu.projection.state import State

Progress = Callable[[int, int], None]
"""Called with the contract-steps done so far, and with their total."""

Ledger = dict[str, Float[np.ndarray, "step scenario"]]
"""One group's lines."""


class Work(NamedTuple):
    call: Call
    chunks: list[Chunk]
    tiles: Callable[[bool], Tiles]
    task: Callable[[Chunk], Task]
    steps: int
    cohorts: Callable[[Chunk], Cohorts | None]

    def identity(self) -> str:
        return projection_identity(self.call, self.chunks, self.task, self.tiles)


@dataclass
class Projector:
    """Projects blocks, and counts the work. If it `is_brief`, its scenarios go with each task."""

    months_per_step: int
    engine: EngineSettings
    progress: Progress | None = None
    contract_steps: int = 0
    seconds: float = 0.0
    checkpoints: Checkpoints | None = None
    resumed_chunks: int = 0
    memory: Memory | None = None
    is_brief: bool = False
    tolerance: Tolerance | None = None

    @contextmanager
    def expecting(self, steps: int) -> Iterator[None]:
        """Progress within the block is reported as that of one task of so many contract-steps."""
        shown, before = self.progress, self.contract_steps

        def of_all(done: int, whole: int) -> None:
            done = self.contract_steps - before
            if shown:
                shown(done, max(done, steps))

        self.progress = shown and of_all
        try:
            yield
        finally:
            self.progress = shown

    def ledgers(
        self,
        block: Block,
        market: Market,
        lines: tuple[str, ...] = RESERVE_LINES,
        wide: Callable[..., Walked] | None = None,
    ) -> Iterator[Ledger]:
        """One group after another, so that memory does not grow with their number.

        `wide` is another layout to run under XLA, as a benchmark's baseline is.
        """
        read, groups = as_read(market, block), len(block.group_names)
        job = Job(self.months_per_step, LedgerLines(lines))
        work = self.work(
            job, self.chunks(block), market, lambda it: self.tiled(Tiles(as_seen_by(read, it)))
        )
        if wide is not None:
            work = work._replace(call=work.call._replace(is_fused=False, wide=wide))
        identity = functools.cache(work.identity)
        projected = self._ledgers(work, lines, groups, identity)
        return self.remembered(lambda: (identity(), groups), groups, projected)

    def walk(
        self,
        block: Block,
        market: Market,
        observer: Observer,
        given: Any = None,
        *,
        start: State | None = None,
        first_step: int = 0,
    ) -> Iterator[tuple[Chunk, Walked]]:
        """Each chunk with what the observer saw, in arrays that end in an axis of scenarios.

        `given` has [step, scenario] arrays. `start` has [contract, scenario] ones: the state of a
        block of one product after `first_step` steps.
        """

        def tiles(rebalances: bool) -> Tiles:
            return self.tiled(Tiles(as_seen_by(market, rebalances), given))

        chunks, job = self.chunks(block), Job(self.months_per_step, observer, first_step)
        for chunk, found in zip(
            chunks, self.over_chunks(job, chunks, market, tiles, start), strict=True
        ):
            by_contract = jax.tree.map(lambda it: it[:, : market.scenarios], found.by_contract)
            yield chunk, Walked(join_tiles(found.by_step, market.scenarios), by_contract)

    def over_chunks(
        self,
        job: Job,
        chunks: list[Chunk],
        market: Market,
        tiles: Callable[[bool], Tiles],
        start: State | None = None,
    ) -> Iterator[Walked]:
        """In order. `tiles` is told whether the contracts rebalance."""
        work = self.work(job, chunks, market, tiles, start)
        if start is not None or not chunks:
            return self.outcomes(work)
        return self.remembered(functools.cache(work.identity), len(chunks), self.outcomes(work))

    def in_order(self, call: Any, shared: Any, tasks: Iterable[Callable[[], Any]]) -> Iterator[Any]:
        """`call.on(shared).run(task)` for each task, on this machine or on the cluster."""
        if (address := self.engine.scheduler) is not None:
            return _cluster_at(address).in_order(call, shared, tasks, self.is_brief)
        worker = call.on(shared)
        return in_order(lambda make: worker.run(make()), tasks, self.engine.local_threads)

    def stage(self, name: str) -> Stage:
        """For work that keeps its own sums, so that a stopped run goes on from them."""
        stage = Stage.of(self.checkpoints, name)
        self.resumed_chunks += stage.done
        return stage

    def chunks(self, block: Block) -> list[Chunk]:
        """Within a group the products take turns, so that their kernels compile side by side."""
        turns: defaultdict[Any, Iterator[int]] = defaultdict(itertools.count)
        chunks = (
            chunk
            for batch in block.batches
            for size in [max(self.engine.chunk_size // most_copies(batch.contracts), 1)]
            for chunk in cut_chunks([batch], block.group, size)
        )
        return sorted(chunks, key=lambda c: (c.group, next(turns[c.group, id(c.batch)]) > 0))

    def tiled(self, by_scenario: Tree, repeats_last: bool = True) -> Tree:
        return cut_tiles(by_scenario, self.engine.dtype, repeats_last)

    def work(
        self, job: Job, chunks: list[Chunk], market: Market, tiles: Any, start: State | None = None
    ) -> Work:
        engine, batches = self.engine, {id(chunk.batch): chunk.batch for chunk in chunks}
        rows = {key: Rows.of(batch.contracts, engine.dtype) for key, batch in batches.items()}

        split = {key: Cohorts.of(batch.contracts) for key, batch in batches.items()}
        if any(split.values()) and (start is not None or isinstance(job.observer, FinalState)):
            raise ValueError("a contract that is split into cohorts has no one state")

        def cohorts(chunk: Chunk) -> Cohorts | None:
            return (whole := split[id(chunk.batch)]) and whole.among(chunk.members)

        def task(chunk: Chunk) -> Task:
            last_steps, series = chunk.last_steps(self.months_per_step, market.steps), chunk.series
            if own := cohorts(chunk):
                contracts = Rows.of(own.split(chunk.batch.contracts, chunk.members), engine.dtype)
                last_steps, series = jax.tree.map(own.repeated, (last_steps, series))
            else:
                contracts = rows[id(chunk.batch)].take(chunk.members)
            return Task(
                contracts,
                chunk.batch.contracts.product.rebalances,
                last_steps,
                self.tiled(jax.tree.map(lambda it: it[chunk.positions], start)),
                series,
            )

        in_float64 = engine.precision == "float64"
        call = Call(job, market.scenarios, engine.chunk_size, in_float64, engine.is_fused)
        return Work(call, chunks, functools.cache(tiles), task, market.steps, cohorts)

    def remembered(
        self, key: Callable[[], Hashable], count: int, results: Iterator[Any]
    ) -> Iterator[Any]:
        return results if self.memory is None else self.memory.series(key, count, results)

    def _ledgers(
        self, work: Work, lines: tuple[str, ...], groups: int, identity: Callable[[], str]
    ) -> Iterator[Ledger]:
        sums = GroupSums(work.chunks, groups, self.checkpoints, identity)
        scenarios = work.call.scenarios
        self.resumed_chunks += sum(sums.chunks_done)
        outcomes = (it.by_step for it in self.outcomes(work._replace(chunks=sums.chunks_left)))
        shape = -(-scenarios // TILE_WIDTH), work.steps, TILE_WIDTH
        for tiled in sums.added_up(outcomes, lines, shape):
            ledger = join_tiles(tiled, scenarios)
            require_finite(ledger)
            yield ledger

    def outcomes(self, work: Work) -> Iterator[Walked]:
        started, (call, chunks, tiles, task, steps, cohorts) = time.perf_counter(), work
        shared = {key: tiles(key) for key in {c.batch.contracts.product.rebalances for c in chunks}}
        outcomes = self.in_order(call, shared, (functools.partial(task, it) for it in chunks))

        def size_of(chunk: Chunk, own: Cohorts | None) -> int:
            each = (chunk.last_steps(self.months_per_step, steps) - call.job.first_step).clip(0)
            return int((own.repeated(each) if own else each).sum()) * call.scenarios

        splits = list(map(cohorts, chunks))
        sizes = list(map(size_of, chunks, splits))
        done, whole = 0, sum(sizes)
        for size, own, outcome in zip(sizes, splits, outcomes, strict=True):
            done += size
            self.contract_steps += size
            self.seconds += time.perf_counter() - started
            if self.progress:
                self.progress(done, whole)
            yield own.joined(outcome) if own else outcome
            started = time.perf_counter()


def as_read(market: Market, block: Block) -> Market:
    """The earned rate reaches a ledger only through crediting, so other runs can share theirs."""
    accounts = (batch.contracts.product.fixed_account for batch in block.batches)
    if any(account is not None and account.spread is not None for account in accounts):
        return market
    return market._replace(earned_rate=np.broadcast_to(0.0, market.earned_rate.shape))


def _cluster_at(address: str) -> Any:
    try:
        from vagpu.engine.cluster import cluster_at
    except ModuleNotFoundError:
        raise setting_error("engine.scheduler", "needs vagpu's `cluster` extra") from None
    return cluster_at(address)


def require_finite(ledger: Ledger) -> None:
    for line, amounts in ledger.items():
        if not np.isfinite(amounts.sum()):
            step, scenario = np.argwhere(~np.isfinite(amounts))[0] + 1
            cause = (
                f"{line} is not a finite number in scenario {scenario}, step {step}. "
                "`vagpu explain` traces it; look first at any rider or rule of your own"
            )
            raise InputError(Problem("projection", cause))
