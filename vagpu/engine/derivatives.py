"""Derivatives of the sum of weights x ledger lines, chunk by chunk."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from vagpu.contracts.contract import Block
from vagpu.engine.chunks import Chunk, join_tiles
from vagpu.engine.observers import LedgerLines, PresentValues, Together
from vagpu.engine.projector import Ledger, Projector
from vagpu.engine.walk import VALUE, Job, Stack, Tiles
from vagpu.projection.market import Market, as_seen_by


class Direction(NamedTuple):
    """The rate of change of the market and of the weights along one input.

    An entry that does not move may be None, or left out of its dict, and then costs nothing.
    """

    market: Market
    weights: Ledger


@dataclass(frozen=True)
class Derivatives:
    """Of one chunk, in float64. What was not asked for is None."""

    chunk: Chunk
    values: np.ndarray  # [contract, scenario]: the weighted sum itself
    slopes: np.ndarray | None  # [contract, direction, scenario]
    market: Market | None  # of the chunk's total, with respect to each entry of the market
    contracts: Any  # a Contract of derivatives; text, flags and whole numbers are None
    weights: Ledger | None = None  # comes with `market`: by each weight, so the chunk's ledger


def derivatives(
    projector: Projector,
    block: Block,
    market: Market,
    weights: Ledger,
    *,
    directions: Sequence[Direction] = (),
    by_market: bool = False,
    by_contract: bool = False,
    skipped: int = 0,
    group: int | None = None,
    chunks: list[Chunk] | None = None,
) -> Iterator[Derivatives]:
    """With nothing asked for, only the values are worked out, at about the cost of a ledger.

    Every direction is held in memory at the market's size, so pass many scenarios in batches.
    Of the `chunks`, by default all, the first `skipped` are left out, and those outside `group`.
    """
    observer: Any = PresentValues((VALUE,))
    if by_market:
        observer = Together((observer, LedgerLines(tuple(weights))))
    job = Job(projector.months_per_step, observer, by_market=by_market, by_terms=by_contract)
    seen, scenarios = functools.cache(functools.partial(as_seen_by, market)), market.scenarios

    def tiles(rebalances: bool) -> Tiles:
        moves = (
            Stack(move if rebalances else _move_seen(market, seen(False), move), by_line)
            for move, by_line in directions
        )
        stacks = tuple(
            jax.tree.map(lambda *each: np.stack(each, -2, dtype=projector.engine.dtype), *alike)
            for _, alike in itertools.groupby(moves, jax.tree.structure)
        )
        # The last tile is filled with copies of a scenario, which must carry no weight.
        given = projector.tiled({VALUE: weights}, repeats_last=False)
        return Tiles(projector.tiled(seen(rebalances)), given, projector.tiled(stacks))

    chunks = projector.chunks(block) if chunks is None else chunks
    chunks = [it for it in chunks[skipped:] if group in (None, it.group)]
    for chunk, found in zip(chunks, projector.over_chunks(job, chunks, market, tiles), strict=True):
        contracts, values = chunk.batch.contracts, found.by_contract[VALUE][:, :scenarios]
        by_entry = by_leaf = by_weight = slopes = None
        if found.by_terms is not None:
            form = jax.tree.structure(eqx.filter(contracts, eqx.is_inexact_array))
            by_leaf = jax.tree.unflatten(form, [np.asarray(it, float) for it in found.by_terms])
        if by_market:
            in_tiles = found.by_market, found.by_step
            by_entry, lines = jax.tree.map(np.float64, join_tiles(in_tiles, scenarios))
            by_weight = {line: lines.get(line, np.zeros(it.shape)) for line, it in weights.items()}
            if not contracts.product.rebalances:
                by_entry = _by_growth(market, seen(False), by_entry)
        if directions:
            slopes = np.concatenate([it[..., :scenarios] for it in found.slopes], 1, dtype=float)
        yield Derivatives(chunk, values.astype(float), slopes, by_entry, by_leaf, by_weight)


def _move_seen(market: Market, seen: Market, move: Market) -> Market:
    """The derivative of `as_seen_by`, for a contract that does not rebalance."""
    relative = [] if move.funds is None else [(move.funds / market.funds).cumsum(axis=1)]
    relative += [] if move.shocks is None else [move.shocks / market.shocks]
    return move._replace(funds=seen.funds * sum(relative)) if relative else move


def _by_growth(market: Market, seen: Market, by_seen: Market) -> Market:
    """Its transpose."""
    later = (by_seen.funds * seen.funds)[:, ::-1].cumsum(axis=1)[:, ::-1]
    shocks = None if market.shocks is None else by_seen.shocks + later[:, :1] / market.shocks
    return by_seen._replace(funds=later / market.funds, shocks=shocks)
