"""From the holdings of one product's contracts to positions that they all have."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from vagpu.contracts.contract import Batch, Block, Contract
from vagpu.contracts.segments.menu import SegmentMenu
from vagpu.contracts.segments.positions import NOT_GIVEN, Position


def positions_of(
    held: pd.DataFrame | None,
    records: np.ndarray,
    menu: SegmentMenu,
    bind: Callable[[Any], Any],
    first_slot: int,
) -> tuple[tuple[Position, ...], list[str]]:
    """With the indices whose prices must take the slots from `first_slot` on.

    A segment has as many positions as any contract has holdings in it, and each of those brings
    an empty one for every segment that it can renew into. `bind` gives terms to each contract.
    """
    if held is None or (held := held[held["record"].isin(records)]).empty:
        return (), []
    held = held.sort_values(["months_left", "level"], kind="stable")
    held = held.assign(rank=held.groupby(["record", "segment"]).cumcount())
    positions: list[Position] = []
    indices: dict[str, int] = {}
    for (source, _), rows in held.groupby(["segment", "rank"]):
        own = rows.set_index("record").reindex(records)
        places = {it: len(positions) + n for n, it in enumerate(menu.reached_from(str(source)))}
        for name in places:
            index = menu.segments[name].index
            terms, index_terms = bind((menu.segments[name], menu.indices[index]))
            given = own if name == source else own[["months_left"]].reindex(columns=own.columns)
            position = Position(
                name=name,
                terms=terms,
                index=index_terms,
                slot=indices.setdefault(index, first_slot + len(indices)),
                renews_into={it: places[it] for it in terms.renews_into or () if it in places},
                valued_share=1 - index_terms.hedged_share,
                **_balances(given, terms),
            )
            positions.append(_in_series(position, own["base"].notna().to_numpy()))
    return tuple(positions), list(indices)


def _balances(rows: pd.DataFrame, terms: Any) -> dict[str, Any]:
    def column(name: str, blank: Any) -> np.ndarray:
        given = rows[name].to_numpy(float) if name in rows else np.full(len(rows), np.nan)
        return np.where(np.isnan(given), blank, given)

    term = 12 * terms.term_years
    return {
        "base": column("base", 0.0),
        "series": None,
        "months_left": (column("months_left", term) - 1) % term + 1,
        "level": column("level", 1.0),
        "declared": {key: column(key, getattr(terms, key)) for key in terms.declared_keys()},
        "locked": 1 + column("locked_credit", 0.0) if terms.annual_lock else None,
        "start_yield": column("start_yield", NOT_GIVEN),
        "option_cost": column("option_cost", NOT_GIVEN),
    }


def _in_series(position: Position, is_used: np.ndarray) -> Position:
    leaves = jax.tree.leaves(replace(position, base=None))
    varying = [it for it in leaves if isinstance(it, np.ndarray) and it.strides[0]]
    series = pd.DataFrame(dict(enumerate(varying))).groupby(list(range(len(varying)))).ngroup()
    return replace(position, series=np.where(is_used, series.to_numpy(), -1))


def with_positions(block: Block, change: Callable[[Position], Position]) -> Block:
    def changed(batch: Batch) -> Contract:
        contracts = batch.contracts
        return replace(contracts, segments=tuple(map(change, contracts.segments)))

    return block.with_contracts(changed) if block.has_segments else block


def at_starting_yields(block: Block, yields: Mapping[float, np.ndarray], stress: float) -> Block:
    """`yields` are [scenario, month], and include the `stress`, which came after any term began."""

    def bound(position: Position) -> Position:
        shape, tenors = position.base.shape, position.terms.tenors
        today = {it: np.broadcast_to(yields[it][:, 0].mean(), shape) for it in tenors}
        given = position.start_yield
        start = np.where(given == NOT_GIVEN, today[tenors[1]] - stress, given)
        return replace(position, yields=today, start_yield=start)

    return with_positions(block, bound)


def valuing_credits(block: Block, share: float) -> Block:
    """For a fair value with this share of the index credits. It is otherwise the unhedged share."""
    return with_positions(
        block, lambda it: replace(it, valued_share=np.broadcast_to(share, it.base.shape))
    )
