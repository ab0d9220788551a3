"""Cuts a block into chunks of one size, and scenarios into tiles."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import jax
import numpy as np

from vagpu.contracts.contract import Batch, Contract, take_contracts
from vagpu.core.arrays import Tree
from vagpu.engine.native.machine import empty
from vagpu.engine.walk import TILE_WIDTH


@dataclass(frozen=True)
class Chunk:
    """Contracts of one batch and one group; `members` are positions in the batch."""

    batch: Batch
    group: int
    members: np.ndarray

    @property
    def positions(self) -> np.ndarray:
        """In the block."""
        return self.batch.positions[self.members]

    def last_steps(self, months_per_step: int, steps: int) -> np.ndarray:
        months = self.batch.contracts.calendar.months_to_maturity[self.members]
        return np.minimum(np.ceil(months / months_per_step), steps).astype(np.int32)

    @property
    def series(self) -> np.ndarray | None:
        each = [it.series[self.members] for it in self.batch.contracts.segments]
        return np.column_stack(each) if each else None

    @property
    def contracts(self) -> Contract:
        return take_contracts(self.batch.contracts, self.members)


def cut_chunks(batches: Iterable[Batch], group: np.ndarray, size: int) -> Iterator[Chunk]:
    for batch in batches:
        groups = group[batch.positions]
        # Neighbours in one series of a segment share its option prices.
        series = [it.series for it in batch.contracts.segments]
        order = np.lexsort((-batch.contracts.calendar.months_to_maturity, *series, groups))
        for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            for first in range(0, len(members), size):
                yield Chunk(batch, int(groups[members[0]]), members[first : first + size])


def cut_tiles(by_scenario: Tree, dtype: type, repeats_last: bool) -> Tree:
    """Each array gains a leading axis of tiles. The last is filled with copies or zeros."""

    def tiled(array: np.ndarray) -> np.ndarray:
        *shape, count = array.shape
        full, left = divmod(count, TILE_WIDTH)
        tiles = empty((full + (left > 0), *shape, TILE_WIDTH), dtype)
        in_full = array[..., : count - left].reshape(*shape, full, TILE_WIDTH)
        tiles[:full] = np.moveaxis(in_full, -2, 0)
        if left:
            tiles[-1, ..., :left] = array[..., -left:]
            tiles[-1, ..., left:] = array[..., -1:] if repeats_last else 0
        return tiles

    return jax.tree.map(tiled, by_scenario)


def tiled_zeros(tiles: int, steps: int, width: int) -> np.ndarray:
    """Laid out in memory so that `join_tiles` need not copy it."""
    return np.zeros((steps, tiles, width)).swapaxes(0, 1)


def join_tiles(tiled: Tree, scenarios: int) -> Tree:
    def joined(array: np.ndarray) -> np.ndarray:
        side_by_side = np.moveaxis(array, 0, -2)
        return side_by_side.reshape(*side_by_side.shape[:-2], -1)[..., :scenarios]

    return jax.tree.map(joined, tiled)
