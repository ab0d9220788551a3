"""The ledger: a plain sum over contracts, added up chunk by chunk in float64 and a fixed order."""

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from vagpu.contracts.contract import Block
from vagpu.core.arrays import Tree
from vagpu.core.errors import InputError, Problem
from vagpu.projection import layouts, loop_nest
from vagpu.projection.chunks import Chunk, cut_chunks, cut_tiles, join_tiles
from vagpu.projection.engine_settings import EngineSettings
from vagpu.projection.flows import RESERVE_LINES
from vagpu.projection.kernels import run_compiled
from vagpu.projection.market import Market, as_seen_by
from vagpu.projection.workers import in_order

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


@dataclass
class Projector:
    """Projects blocks, and counts the work."""

    months_per_step: int
    engine: EngineSettings
    progress: Progress | None = None
    contract_steps: int = 0
    seconds: float = 0.0

    def ledgers(
        self,
        block: Block,
        market: Market,
        lines: tuple[str, ...] = RESERVE_LINES,
        kernel: Kernel = LEDGER_KERNEL,
    ) -> Iterator[Ledger]:
        """One group after another, so that memory does not grow with their number."""
        chunks, job = self.chunks(block), layouts.Job(self.months_per_step, lines)
        outcomes = self.over_chunks(
            kernel,
            job,
            chunks,
            market,
            lambda rebalances: self.tiled(as_seen_by(market, rebalances)),
        )
        shape = -(-market.scenarios // TILE_WIDTH), market.steps, TILE_WIDTH
        counts = np.bincount([chunk.group for chunk in chunks], minlength=len(block.group_names))
        for count in counts:
            sums = {line: np.zeros(shape) for line in lines}
            for amounts in itertools.islice(outcomes, count):
                for line, amount in amounts.items():
                    sums[line] += amount
            ledger = join_tiles(sums, market.scenarios)
            _require_finite(ledger)
            yield ledger

    def chunks(self, block: Block) -> list[Chunk]:
        chunks = cut_chunks(block.batches, block.group, self.engine.chunk_size)
        return sorted(chunks, key=attrgetter("group"))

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
        started = time.perf_counter()
        engine, in_float64 = self.engine, self.engine.precision == "float64"
        is_fused = engine.is_fused and kernel.fused is not None
        function, unfused = kernel if is_fused else (kernel.wide, None)
        with jax.enable_x64(in_float64):
            shared = {
                rebalances: jax.device_put(tiles(rebalances))
                for rebalances in {chunk.batch.contracts.product.rebalances for chunk in chunks}
            }

        def project_chunk(chunk: Chunk) -> Any:
            contracts = chunk.contracts(engine.chunk_size, engine.dtype)
            last_steps = np.zeros(engine.chunk_size, np.int32)
            last_steps[: len(chunk.members)] = chunk.last_steps(self.months_per_step, market.steps)
            seen = shared[contracts.product.rebalances]
            with jax.enable_x64(in_float64):
                return jax.device_get(
                    run_compiled(function, job, contracts, last_steps, seen, unfused=unfused)  # type: ignore[arg-type]
                )

        steps = [
            int(chunk.last_steps(self.months_per_step, market.steps).sum()) for chunk in chunks
        ]
        done, whole = 0, sum(steps) * market.scenarios
        outcomes = in_order(project_chunk, chunks, engine.threads)
        for chunk_steps, outcome in zip(steps, outcomes, strict=True):
            done += chunk_steps * market.scenarios
            self.contract_steps += chunk_steps * market.scenarios
            self.seconds += time.perf_counter() - started
            if self.progress:
                self.progress(done, whole)
            yield outcome
            started = time.perf_counter()


def _require_finite(ledger: Ledger) -> None:
    for line, amounts in ledger.items():
        if not np.isfinite(amounts).all():
            step, scenario = np.argwhere(~np.isfinite(amounts))[0] + 1
            cause = (
                f"{line} is not a finite number in scenario {scenario}, step {step}. "
                "`vagpu explain` traces it; look first at any rider or rule of your own"
            )
            raise InputError(Problem("projection", cause))
