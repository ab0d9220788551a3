"""An aged block against the later inforce, by contract id: who left, and what the funds did."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from vagpu.contracts.contract import Block
from vagpu.run.inputs import Inputs
from vagpu.run.reconciliation import weights_of

_MOST_ROWS, _ITERATIONS, _ROUNDING = 20_000, 60, 1e-9


def ids_of(block: Block) -> pd.Index:
    return pd.Index(block.ids.astype("str"))


def reweighted(block: Block, weights: Float[np.ndarray, " contract"]) -> Block:
    """A contract that is left out weighs nothing, which keeps the groups and the horizon."""
    if np.allclose(weights, weights_of(block), rtol=1e-12, atol=0):
        return block
    return block.with_contracts(lambda it: replace(it.contracts, weight=weights[it.positions]))


def later_places(aged: Block, opening: Block, later: Block) -> np.ndarray:
    """Of each aged contract, or -1. The roll names a contract's cohorts ID/1, ID/2 and so on."""
    ids, known = ids_of(aged), ids_of(later)
    origins = ids.where(
        ids.isin(ids_of(opening)) | ids.isin(known), ids.str.rsplit("/", n=1).str[0]
    )
    return known.get_indexer(origins)


def actual_weights(aged: Block, places: np.ndarray, later: Block) -> Float[np.ndarray, " contract"]:
    """Cohorts share their contract's weight."""
    expected = weights_of(aged)
    whole = np.bincount(places + 1, expected)[places + 1]
    return np.where(places < 0, 0.0, weights_of(later)[places] * expected / whole)


def is_new(later: Block, *earlier: Block) -> Bool[np.ndarray, " contract"]:
    return ~np.any([ids_of(later).isin(ids_of(it)) for it in earlier], axis=0)


class Growth(NamedTuple):
    """Observed accounts over aged ones, less 1, with the mix of funds behind each observation."""

    mixes: Float[np.ndarray, "observation fund"]
    excess: Float[np.ndarray, " observation"]

    def fitted(self, exposures: Float[np.ndarray, "fund factor"]) -> Float[np.ndarray, " factor"]:
        """By least absolute errors, so that a few withdrawals or deposits do not move it."""
        design, weights = self.mixes @ exposures, np.ones(len(self.excess))
        found = np.zeros(exposures.shape[1])
        for _ in range(_ITERATIONS * bool(len(weights))):
            found = np.linalg.lstsq(design * weights[:, None], self.excess * weights)[0]
            weights = np.maximum(np.abs(self.excess - design @ found), 1e-12) ** -0.5
        return np.where(np.abs(found) > _ROUNDING, found.clip(min=-0.99), 0.0)


def _fund_values(inputs: Inputs, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """[contract, fund], for one contract in force; and whether each one rebalances."""
    block, own = inputs.block, list(inputs.catalogue.funds)
    values, rebalances = np.zeros((len(block), len(own))), np.zeros(len(block), bool)
    for batch in block.batches:
        contracts, payout = batch.contracts, batch.contracts.product.payout
        level = contracts.separate_account if payout is None else payout.payment
        held = batch.positions[:, None], contracts.holdings.fund
        np.add.at(values, held, level[:, None] * contracts.holdings.share)
        rebalances[batch.positions] = contracts.product.rebalances
    table = pd.DataFrame(values, columns=own)
    return table.reindex(columns=names, fill_value=0.0).to_numpy(), rebalances


def _segment_levels(block: Block) -> pd.DataFrame:
    """The index over its level at the term's start. The fund is the entry that holds the index."""
    frames = [
        pd.DataFrame(
            {
                "row": batch.positions,
                "segment": it.name,
                "fund": batch.contracts.holdings.fund[:, it.slot],
                "level": it.level,
            }
        )[it.base > 0]
        for batch in block.batches
        for it in batch.contracts.segments
    ]
    return pd.concat(frames)


def growth_beyond(aged: Inputs, places: np.ndarray, later: Inputs) -> Growth:
    """An account that rebalances shows only its whole return, and another each fund's."""
    names, rows = list(aged.catalogue.funds), np.flatnonzero(places >= 0)
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    was, rebalances = (it[rows] for it in _fund_values(aged, names))
    now = _fund_values(later, names)[0][places[rows]]
    row, fund = np.nonzero((was > 0) & (now > 0) & ~rebalances[:, None])
    wholes = was.sum(axis=1), now.sum(axis=1)
    kept = rebalances & (wholes[0] > 0) & (wholes[1] > 0)
    mixes = np.vstack([np.eye(len(names))[fund], was[kept] / wholes[0][kept, None]])
    ratios = np.append(now[row, fund] / was[row, fund], wholes[1][kept] / wholes[0][kept])
    if aged.block.has_segments and later.block.has_segments:
        own = _segment_levels(aged.block).query("row in @rows")
        own["row"] = places[own["row"]]
        pairs = own.merge(_segment_levels(later.block), on=["row", "segment"])
        mixes = np.vstack([mixes, np.eye(len(names))[pairs["fund_x"]]])
        ratios = np.append(ratios, pairs["level_y"] / pairs["level_x"])
    return Growth(mixes, ratios - 1)
