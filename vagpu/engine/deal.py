"""Deals contracts into balanced shares, and the shares to scenarios.

A ledger is a sum over contracts, so some of the shares, scaled up, estimate it without bias.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from vagpu.contracts.contract import Block
from vagpu.engine.opening import Opening

NORMAL_95 = 1.959964

WHOLE = -1
"""The share of a contract that is projected on every scenario."""

_FEWEST_SHARES, _MOST_SHARES = 16, 128
_LEAST_SCENARIOS, _LEAST_CONTRACTS = 256, 1000
# For each share. With fewer, setting a contract or a chunk up costs more than projecting it.
_SCENARIOS_EACH, _CONTRACTS_EACH = 64, 128
_RARE = 2  # a kind with fewer contracts than this for each share cannot be balanced
_MOST_BANDS = 12
_PILOT_SHARE, _PILOT_LEAST, _PILOT_MOST, _PILOT_IN_A_GROUP = 1 / 128, 96, 384, 24


class Tolerance(NamedTuple):
    share: float  # of the amount above cash value, at 95% confidence
    seed: int = 1

    @staticmethod
    def unused(cause: str) -> str:
        return f"The run is exact in spite of projection.tolerance: {cause}."


class Shares(NamedTuple):
    size: int  # how many there are
    by_record: Int[np.ndarray, " record"]
    order: Int[np.ndarray, " dealt"]  # positions in the block, with like contracts together

    def of(self, block: Block) -> Int[np.ndarray, " contract"]:
        """Copies of a contract, on any assumptions, have its share."""
        return self.by_record[block.records]


class Deal(NamedTuple):
    """A scenario takes `depth` shares in a row, from its `first`, counting round.

    Every share is also projected on the `checks`, which therefore are known exactly.
    """

    shares: Shares
    first: Int[np.ndarray, " scenario"]
    depth: Int[np.ndarray, " scenario"]
    checks: Int[np.ndarray, " check"]

    @classmethod
    def of_nothing(cls, records: int, scenarios: int) -> "Deal":
        """Every contract is on every scenario."""
        none, each = np.zeros(0, np.intp), np.ones(scenarios, np.intp)
        return cls(Shares(1, np.full(records, WHOLE), none), 0 * each, each, none)

    def scale(self, share: int) -> Float[np.ndarray, " scenario"]:
        """What the share counts for in each scenario."""
        if share == WHOLE:
            return np.ones(len(self.first))
        count = self.shares.size
        return np.where((share - self.first) % count < self.depth, count / self.depth, 0.0)

    def scenarios_of(self, share: int) -> Int[np.ndarray, " taken"]:
        return np.union1d(np.flatnonzero(self.scale(share)), self.checks)

    def on_checks(self, by_share: Float[np.ndarray, "share *any check"]) -> np.ndarray:
        """[*any, 1 + share, check]: the sum, and then its estimate from each first share."""
        count, depths = self.shares.size, self.depth[self.checks]
        found = np.empty((*by_share.shape[1:-1], 1 + count, len(depths)))
        found[..., 0, :] = by_share.sum(axis=0)
        for check, depth in enumerate(depths):
            own = by_share[..., check]
            running = np.concatenate([own, own[:depth]]).cumsum(axis=0)
            in_a_row = running[depth - 1 : -1] - running[:count] + own
            found[..., 1:, check] = np.moveaxis(in_a_row, 0, -1) * (count / depth)
        return found


def obstacle(contracts: int, scenarios: int) -> str | None:
    if contracts < _LEAST_CONTRACTS:
        return f"fewer than {_LEAST_CONTRACTS:,} projected contracts gain nothing"
    if scenarios < _LEAST_SCENARIOS:
        return f"fewer than {_LEAST_SCENARIOS} scenarios gain nothing"
    return None


def sizes_of(opening: Opening) -> Float[np.ndarray, " contract"]:
    balances = opening.account_value, opening.guarantee, opening.working_reserve
    return np.max(np.abs(balances), axis=0)


def deal_contracts(
    block: Block, opening: Opening, scenarios: int, random: np.random.Generator
) -> Shares:
    """Like contracts go round the shares in a random order, and then back again."""
    most = max(min(scenarios // _SCENARIOS_EACH, len(block) // _CONTRACTS_EACH), _FEWEST_SHARES)
    count, size = min(1 << most.bit_length() - 1, _MOST_SHARES), sizes_of(opening)
    age = np.zeros(len(block))
    for batch in block.batches:
        age[batch.positions] = batch.contracts.calendar.age_months
    moneyness = (opening.guarantee - opening.account_value) / np.maximum(size, 1e-9)
    kinds = 2 * block.product.astype(np.intp) + block.holds_segments
    share, order = np.full(len(block), WHOLE), [np.zeros(0, np.intp)]
    for group in _parts(np.arange(len(block)), block.group):
        ordinary = group[~_is_large(size[group], count)]
        for kind in _parts(ordinary, kinds[ordinary]):
            if len(kind) >= _RARE * count:
                order.append(kind[_like_together(age[kind], moneyness[kind], size[kind], count)])
    dealt = np.concatenate(order)
    out = turns(random, len(dealt) // (2 * count) + 1, count)
    share[dealt] = np.hstack([out, out[:, ::-1]]).ravel()[: len(dealt)]
    by_record = np.full(block.records.max() + 1, WHOLE)
    by_record[block.records] = share
    return Shares(count, by_record, dealt)


def turns(random: np.random.Generator, rounds: int, count: int) -> Int[np.ndarray, "round share"]:
    return random.permuted(np.tile(np.arange(count), (rounds, 1)), axis=1)


def pilot_weights(
    block: Block, opening: Opening, shares: Shares, random: np.random.Generator
) -> Float[np.ndarray, " record"]:
    """A small sample, drawn by size. Each member's weight is what it stands for; others have 0."""
    size, weights = sizes_of(opening), np.zeros(len(shares.by_record))
    size = size + 1e-3 * size.mean() + 1e-9
    wanted = np.clip(_PILOT_SHARE * len(block), _PILOT_LEAST, _PILOT_MOST)
    order = np.concatenate([shares.order, np.flatnonzero(shares.of(block) == WHOLE)])
    for group in _parts(order, block.group[order]):
        picks = max(wanted * len(group) / len(block), _PILOT_IN_A_GROUP)
        expected = picks * size[group] / size[group].sum()
        drawn = np.diff(np.floor(expected.cumsum() + random.uniform()), prepend=0)
        weights[block.records[group]] = drawn / expected
    return weights


def weighted_sample(block: Block, weights: Float[np.ndarray, " record"]) -> Block:
    sample = block.select(np.flatnonzero(weights[block.records]))
    own = weights[sample.records]
    return sample.with_contracts(
        lambda it: replace(it.contracts, weight=it.contracts.weight * own[it.positions])
    )


def _parts(members: np.ndarray, key: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(key, kind="stable")
    return np.split(members[order], np.flatnonzero(np.diff(key[order])) + 1)


def _is_large(size: np.ndarray, count: int) -> np.ndarray:
    """So many of the largest are left undealt as gives the least variance for the usual work."""
    order, work = np.argsort(-size, kind="stable"), len(size) * 2 / count
    taken = np.arange(np.ceil(work), dtype=np.intp)
    squares = np.cumsum(size[order[::-1]] ** 2)[::-1][taken]
    found = np.zeros(len(size), bool)
    found[order[: np.argmin(squares * (len(size) - work) / (work - taken))]] = True
    return found


def _like_together(
    age: np.ndarray, moneyness: np.ndarray, size: np.ndarray, count: int
) -> np.ndarray:
    """By bands of age, then of moneyness, then by size. Each cell starts where the last ended."""
    bands = int(np.clip(np.cbrt(len(age) / count), 1, _MOST_BANDS))

    def rank_in(cell: np.ndarray, values: np.ndarray) -> np.ndarray:
        order = np.lexsort((np.where(cell % 2, -values, values), cell))
        rank = np.empty(len(order), np.intp)
        rank[order] = np.arange(len(order))
        return rank

    cell = np.zeros(len(age), np.intp)
    for level, values in enumerate((age, moneyness), 1):
        cell = rank_in(cell, values) * bands**level // len(age)
    return np.argsort(rank_in(cell, size))
