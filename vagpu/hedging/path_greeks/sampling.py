"""Weighted samples of a block, whose totals are on average the block's own."""

from dataclasses import replace

import numpy as np

from vagpu.contracts.contract import Batch, Block, Contract
from vagpu.engine.opening import Opening

_AGE_BAND_MONTHS = 60


class ContractSampler:
    """Systematic, in proportion to size, along an order by product, age and moneyness."""

    def __init__(self, block: Block, opening: Opening) -> None:
        self.block, age = block, np.empty(len(block))
        for batch in block.batches:
            age[batch.positions] = batch.contracts.calendar.age_months
        size = opening.guarantee + opening.account_value / 4
        # Any contract may come to have a claim, so each needs some chance.
        size = size + (size.mean() or 1.0) / 100
        self._order = np.lexsort((opening.guarantee / size, age // _AGE_BAND_MONTHS, block.product))
        self._size = size[self._order]
        self._chances: dict[int, np.ndarray] = {}

    def sample(self, count: int, seed: tuple[int, ...]) -> Block:
        """The block itself, if it is no larger than that."""
        if count >= len(self.block):
            return self.block
        if count not in self._chances:
            self._chances[count] = _chances(self._size, count)
        chances = self._chances[count]
        marks = np.random.default_rng(seed).random() + np.arange(count)
        drawn = np.searchsorted(chances.cumsum(), marks, side="right").clip(max=len(chances) - 1)
        drawn = np.unique(drawn)

        def weighted(batch: Batch) -> Contract:
            weight = batch.contracts.weight / chances[drawn[batch.positions]]
            return replace(batch.contracts, weight=weight)

        return self.block.select(self._order[drawn]).with_contracts(weighted)


def _chances(size: np.ndarray, count: int) -> np.ndarray:
    """In proportion to size but at most 1, adding up to `count`."""
    certain = np.zeros(len(size), bool)
    while True:
        chances = np.where(certain, 1.0, size * (count - certain.sum()) / size[~certain].sum())
        if (chances <= 1).all():
            return chances
        certain |= chances > 1
