"""A block's ledgers from a deal: each share on its own scenarios, scaled up."""

import functools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from vagpu.contracts.contract import Block
from vagpu.engine.chunks import Chunk, join_tiles, tiled_zeros
from vagpu.engine.deal import WHOLE, Deal
from vagpu.engine.identity import digest_of
from vagpu.engine.observers import LedgerLines
from vagpu.engine.projector import Ledger, Projector, Work, as_read, require_finite
from vagpu.engine.walk import TILE_WIDTH, Job, Tiles
from vagpu.projection.market import Market, as_seen_by

AT_ONCE = 8 * TILE_WIDTH
"""Scenarios, which keeps memory small."""


class Dealt(NamedTuple):
    """Of one group. The columns of `checked` are those of `Deal.on_checks`, laid end to end."""

    ledger: Ledger
    checked: Ledger


def hands(projector: Projector, block: Block, deal: Deal) -> list[dict[int, list[Chunk]]]:
    """For each group, the chunks of each share."""
    places = deal.shares.size + 1
    apart = replace(
        block, group=block.group.astype(np.intp) * places + deal.shares.of(block) - WHOLE
    )
    found: list[dict[int, list[Chunk]]] = [defaultdict(list) for _ in block.group_names]
    for chunk in projector.chunks(apart):
        group, place = divmod(chunk.group, places)
        found[group][place + WHOLE].append(replace(chunk, group=group))
    return found


def on_scenarios(market: Market, scenarios: np.ndarray) -> Market:
    if len(scenarios) == market.scenarios:
        return market
    return jax.tree.map(lambda it: it.take(scenarios, -1), market._replace(new_money_rate=None))


def dealt_ledgers(
    projector: Projector, block: Block, market: Market, lines: tuple[str, ...], deal: Deal
) -> Iterator[Dealt]:
    """One group after another. Shares are added in a fixed order, in float64."""
    read, by_group = as_read(market, block), hands(projector, block, deal)
    chunks = [chunk for group in by_group for hand in group.values() for chunk in hand]

    def tiles(scenarios: np.ndarray, rebalances: bool) -> Tiles:
        return projector.tiled(Tiles(as_seen_by(on_scenarios(read, scenarios), rebalances)))

    job, every = Job(projector.months_per_step, LedgerLines(lines)), np.arange(market.scenarios)
    work = projector.work(job, chunks, market, functools.partial(tiles, every))

    def of_share(hand: list[Chunk], scenarios: np.ndarray) -> Ledger:
        own = work._replace(
            call=work.call._replace(scenarios=len(scenarios)),
            chunks=hand,
            tiles=functools.partial(tiles, scenarios),
        )
        return _added_up(projector, own, lines)

    def of_group(group: dict[int, list[Chunk]]) -> Dealt:
        stage, shape = projector.stage("deal"), (market.steps, len(deal.checks))
        ledger, checks = stage.kept or (
            {line: np.zeros((market.steps, market.scenarios)) for line in lines},
            {line: np.zeros((deal.shares.size, *shape)) for line in lines},
        )
        for share in list(group)[stage.done :]:
            taken, scale = deal.scenarios_of(share), deal.scale(share)
            for scenarios in np.split(taken, range(AT_ONCE, len(taken), AT_ONCE)):
                _, own, among = np.intersect1d(scenarios, deal.checks, return_indices=True)
                for line, amounts in of_share(group[share], scenarios).items():
                    if share == WHOLE:
                        ledger[line][:, scenarios[0] : scenarios[-1] + 1] += amounts
                        checks[line][..., among] += amounts[:, own] / deal.shares.size
                    else:
                        ledger[line][:, scenarios] += amounts * scale[scenarios]
                        checks[line][share][:, among] += amounts[:, own]
            stage.add([ledger, checks], is_last=stage.done + 1 == len(group))
        require_finite(ledger)
        checked = {line: deal.on_checks(checks.pop(line)) for line in lines}
        return Dealt(
            ledger, {line: it.reshape(market.steps, it[0].size) for line, it in checked.items()}
        )

    def key() -> str:
        return digest_of(work.identity(), len(by_group), deal)

    return projector.remembered(functools.cache(key), len(by_group), map(of_group, by_group))


def planned_steps(projector: Projector, block: Block, market: Market, deal: Deal | None) -> int:
    """The contract-steps of these ledgers, but for the company's own cohorts of withdrawals."""
    months, steps = projector.months_per_step, np.zeros(len(block), np.int64)
    for batch in block.batches:
        own = np.ceil(batch.contracts.calendar.months_to_maturity / months)
        steps[batch.positions] = np.minimum(own, market.steps)
    if deal is None:
        return int(steps.sum()) * market.scenarios
    widths = np.array([len(deal.scenarios_of(it)) for it in range(WHOLE, deal.shares.size)])
    return int(steps @ widths[deal.shares.of(block) - WHOLE])


def _added_up(projector: Projector, work: Work, lines: tuple[str, ...]) -> Ledger:
    tiles = -(-work.call.scenarios // TILE_WIDTH)
    sums = {line: tiled_zeros(tiles, work.steps, TILE_WIDTH) for line in lines}
    for chunk, found in zip(work.chunks, projector.outcomes(work), strict=True):
        last = chunk.last_steps(projector.months_per_step, work.steps).max()
        for line, amounts in found.by_step.items():
            sums[line][:, :last] += amounts[:, :last]
    return join_tiles(sums, work.call.scenarios)
