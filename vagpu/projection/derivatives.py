"""Derivatives of the sum of weights x ledger lines, chunk by chunk."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from vagpu.contracts.contract import Block
from vagpu.projection import adjoint
from vagpu.projection.chunks import Chunk, join_tiles
from vagpu.projection.layouts import Job
from vagpu.projection.market import Market, as_seen_by
from vagpu.projection.projector import Kernel, Ledger, Projector

_KERNEL = Kernel(adjoint.fused, adjoint.wide)


class Direction(NamedTuple):
    """The rate of change of the market and of the weights along one input."""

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


def derivatives(
    projector: Projector,
    block: Block,
    market: Market,
    weights: Ledger,
    *,
    directions: Sequence[Direction] = (),
    by_market: bool = False,
    by_contract: bool = False,
) -> Iterator[Derivatives]:
    """With nothing asked for, only the values are worked out, at about the cost of a ledger.

    Every direction is held in memory at the market's size, so pass many scenarios in batches.
    """
    request = adjoint.Request(
        Job(projector.months_per_step, tuple(weights)), by_market, by_contract
    )

    def tiles(rebalances: bool) -> adjoint.Tiles:
        moves = [(_move_seen(market, d.market, rebalances), d.weights) for d in directions]
        stacked = jax.tree.map(lambda *each: np.stack(each, axis=-2), *moves) if moves else None
        tiled = adjoint.Tiles(as_seen_by(market, rebalances), weights, stacked)
        # The last tile is filled with copies of a scenario, which must carry no weight.
        return projector.tiled(tiled)._replace(weights=projector.tiled(weights, fill="constant"))

    chunks = projector.chunks(block)
    outcomes = projector.over_chunks(_KERNEL, request, chunks, market, tiles)
    for chunk, outcome in zip(chunks, outcomes, strict=True):
        count, contracts = len(chunk.members), chunk.batch.contracts
        by_leaf = outcome.pop("contracts", None)
        joined = jax.tree.map(np.float64, join_tiles(outcome, market.scenarios))
        if by_leaf is not None:
            form = jax.tree.structure(eqx.filter(contracts, eqx.is_inexact_array))
            by_leaf = jax.tree.unflatten(form, [np.float64(leaf[:count]) for leaf in by_leaf])
        yield Derivatives(
            chunk,
            joined["values"][:count],
            joined["slopes"][:count] if directions else None,
            _by_growth(market, joined["market"], contracts.product.rebalances)
            if by_market
            else None,
            by_leaf,
        )


def _move_seen(market: Market, move: Market, rebalances: bool) -> Market:
    """The derivative of `as_seen_by`."""
    if rebalances:
        return move
    relative = (move.funds / market.funds).cumsum(axis=1)
    if market.shocks is not None:
        relative += move.shocks / market.shocks
    return move._replace(funds=as_seen_by(market, False).funds * relative)


def _by_growth(market: Market, by_seen: Market, rebalances: bool) -> Market:
    """Its transpose."""
    if rebalances:
        return by_seen
    later = (by_seen.funds * as_seen_by(market, False).funds)[:, ::-1].cumsum(axis=1)[:, ::-1]
    shocks = None if market.shocks is None else by_seen.shocks + later[:, :1] / market.shocks
    return by_seen._replace(funds=later / market.funds, shocks=shocks)
