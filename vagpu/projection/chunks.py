"""Cuts a block into chunks of one size, and scenarios into tiles."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from vagpu.contracts.contract import Batch, Contract
from vagpu.core.arrays import Tree, map_arrays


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

    def contracts(self, size: int, dtype: type) -> Contract:
        """Padded to `size` with weightless copies, so that every chunk has the same shape."""
        members = np.resize(self.members, size)
        contracts = map_arrays(
            lambda leaf: with_precision(leaf[members], dtype), self.batch.contracts
        )
        contracts.weight[len(self.members) :] = 0
        return contracts


def with_precision(array: np.ndarray, dtype: type) -> np.ndarray:
    return array.astype(dtype, copy=False) if array.dtype.kind == "f" else array


def cut_chunks(batches: Iterable[Batch], group: np.ndarray, size: int) -> Iterator[Chunk]:
    for batch in batches:
        groups = group[batch.positions]
        order = np.lexsort((-batch.contracts.calendar.months_to_maturity, groups))
        for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            for first in range(0, len(members), size):
                yield Chunk(batch, int(groups[members[0]]), members[first : first + size])


def cut_tiles(by_scenario: Tree, width: int, dtype: type, fill: Any = "edge") -> Tree:
    """Each array gains a leading axis of tiles. `fill` is NumPy's mode of padding the last."""

    def tiled(array: np.ndarray) -> np.ndarray:
        padding = [(0, 0)] * (array.ndim - 1) + [(0, -array.shape[-1] % width)]
        padded = np.pad(np.asarray(array, dtype), padding, mode=fill)
        by_tile = np.moveaxis(padded.reshape(*array.shape[:-1], -1, width), -2, 0)
        return np.ascontiguousarray(by_tile)

    return jax.tree.map(tiled, by_scenario)


def tiled_zeros(tiles: int, steps: int, width: int) -> np.ndarray:
    """Laid out in memory so that `join_tiles` need not copy it."""
    return np.zeros((steps, tiles, width)).swapaxes(0, 1)


def join_tiles(tiled: Tree, scenarios: int) -> Tree:
    def joined(array: np.ndarray) -> np.ndarray:
        side_by_side = np.moveaxis(array, 0, -2)
        return side_by_side.reshape(*side_by_side.shape[:-2], -1)[..., :scenarios]

    return jax.tree.map(joined, tiled)
