"""The ledger: a plain sum over contracts, added up chunk by chunk in float64 and a fixed order."""

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Literal

import jax
import numpy as np
import pydantic
from jaxtyping import Float

from vagpu.contracts.contract import Block
from vagpu.core.errors import InputError, Problem
from vagpu.core.settings import Settings
from vagpu.projection import kernels, layouts
from vagpu.projection.chunks import Chunk, cut_chunks, cut_tiles, join_tiles
from vagpu.projection.flows import RESERVE_LINES
from vagpu.projection.market import Market, as_seen_by
from vagpu.projection.workers import in_order

# Narrower tiles are unrolled rather than vectorised, and run several times slower.
TILE_WIDTH = 128

Progress = Callable[[int, int], None]
"""Called with the contract-steps done so far, and with their total."""


class EngineSettings(Settings):
    precision: Literal["float32", "float64"] = "float32"
    layout: Literal["auto", "fused", "wide"] = "auto"
    chunk_size: int = pydantic.Field(128, ge=1, le=65_536)
    threads: int | None = pydantic.Field(None, ge=1, le=1024)

    @property
    def dtype(self) -> type:
        return np.float64 if self.precision == "float64" else np.float32

    @property
    def is_fused(self) -> bool:
        on_cpu = jax.default_backend() == "cpu"
        return self.layout == "fused" or (self.layout == "auto" and on_cpu)


Ledger = dict[str, Float[np.ndarray, "step scenario"]]
"""One group's lines."""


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
        layout: kernels.Layout | None = None,
    ) -> Iterator[Ledger]:
        """One group after another, so that memory does not grow with their number."""
        started = time.perf_counter()
        chunks = sorted(
            cut_chunks(block.batches, block.group, self.engine.chunk_size), key=attrgetter("group")
        )
        outcomes = self._project(chunks, market, layouts.Job(self.months_per_step, lines), layout)
        shape = -(-market.scenarios // TILE_WIDTH), market.steps, TILE_WIDTH
        counts = np.bincount([chunk.group for chunk in chunks], minlength=len(block.group_names))
        for count in counts:
            sums = {line: np.zeros(shape) for line in lines}
            for amounts in itertools.islice(outcomes, count):
                for line, amount in amounts.items():
                    sums[line] += amount
            ledger = join_tiles(sums, market.scenarios)
            _require_finite(ledger)
            self.seconds += time.perf_counter() - started
            yield ledger
            started = time.perf_counter()

    def _project(
        self, chunks: list[Chunk], market: Market, job: layouts.Job, layout: kernels.Layout | None
    ) -> Iterator[dict[str, np.ndarray]]:
        engine, in_float64 = self.engine, self.engine.precision == "float64"
        layout = layout or (kernels.fused if engine.is_fused else layouts.wide)
        with jax.enable_x64(in_float64):
            tiles = {
                rebalances: cut_tiles(as_seen_by(market, rebalances), TILE_WIDTH, engine.dtype)
                for rebalances in {chunk.batch.contracts.product.rebalances for chunk in chunks}
            }

        def project_chunk(chunk: Chunk) -> dict[str, np.ndarray]:
            contracts = chunk.contracts(engine.chunk_size, engine.dtype)
            last_steps = np.zeros(engine.chunk_size, np.int32)
            last_steps[: len(chunk.members)] = chunk.last_steps(job.months_per_step, market.steps)
            seen = tiles[contracts.product.rebalances]
            with jax.enable_x64(in_float64):
                return jax.device_get(kernels.run_layout(layout, job, contracts, last_steps, seen))

        steps = [int(chunk.last_steps(job.months_per_step, market.steps).sum()) for chunk in chunks]
        done, whole = 0, sum(steps) * market.scenarios
        outcomes = in_order(project_chunk, chunks, engine.threads)
        for chunk_steps, amounts in zip(steps, outcomes, strict=True):
            done += chunk_steps * market.scenarios
            self.contract_steps += chunk_steps * market.scenarios
            if self.progress:
                self.progress(done, whole)
            yield amounts


def _require_finite(ledger: Ledger) -> None:
    for line, amounts in ledger.items():
        if not np.isfinite(amounts).all():
            step, scenario = np.argwhere(~np.isfinite(amounts))[0] + 1
            cause = (
                f"{line} is not a finite number in scenario {scenario}, step {step}. "
                "`vagpu explain` traces it; look first at any rider or rule of your own"
            )
            raise InputError(Problem("projection", cause))
