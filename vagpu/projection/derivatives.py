"""Derivatives of the sum of weights x ledger lines, chunk by chunk."""

import functools
import itertools
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from vagpu.contracts.contract import Block
from vagpu.projection import adjoint
from vagpu.projection.adjoint.request import Stack
from vagpu.projection.chunks import Chunk, join_tiles
from vagpu.projection.layouts import Job
from vagpu.projection.market import Market, as_seen_by
from vagpu.projection.projector import Kernel, Ledger, Projector

_KERNEL = Kernel(adjoint.fused, adjoint.wide)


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
) -> Iterator[Derivatives]:
    """With nothing asked for, only the values are worked out, at about the cost of a ledger.

    Every direction is held in memory at the market's size, so pass many scenarios in batches.
    """
    request = adjoint.Request(
        Job(projector.months_per_step, tuple(weights)), by_market, by_contract
    )

    seen = functools.cache(functools.partial(as_seen_by, market))

    def tiles(rebalances: bool) -> adjoint.Tiles:
        moves = (
            Stack(move if rebalances else _move_seen(market, seen(False), move), by_line)
            for move, by_line in directions
        )
        stacks = tuple(
            jax.tree.map(lambda *each: np.stack(each, -2, dtype=projector.engine.dtype), *alike)
            for _, alike in itertools.groupby(moves, jax.tree.structure)
        )
        tiled = adjoint.Tiles(seen(rebalances), weights, stacks)
        # The last tile is filled with copies of a scenario, which must carry no weight.
        return projector.tiled(tiled)._replace(weights=projector.tiled(weights, fill="constant"))

    chunks = projector.chunks(block)
    outcomes = projector.over_chunks(_KERNEL, request, chunks, market, tiles)
    for chunk, outcome in zip(chunks, outcomes, strict=True):
        count, contracts = len(chunk.members), chunk.batch.contracts
        by_leaf = outcome.pop("contracts", None)
        for key in ("values", "slopes"):
            outcome[key] = jax.tree.map(operator.itemgetter(np.s_[:, :count]), outcome[key])
        joined = jax.tree.map(np.float64, join_tiles(outcome, market.scenarios))
        if by_leaf is not None:
            form = jax.tree.structure(eqx.filter(contracts, eqx.is_inexact_array))
            by_leaf = jax.tree.unflatten(form, [np.float64(leaf[:count]) for leaf in by_leaf])
        by_entry = joined.get("market")
        if by_market and not contracts.product.rebalances:
            by_entry = _by_growth(market, seen(False), by_entry)
        slopes = np.concatenate(joined["slopes"], axis=1) if directions else None
        yield Derivatives(chunk, joined["values"], slopes, by_entry, by_leaf, joined.get("weights"))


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
