"""The funds that each contract holds, and the indices that its rules watch."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from vagpu.assumptions.market_view import WatchedIndex
from vagpu.contracts.catalogue import Catalogue
from vagpu.contracts.contract import Holdings
from vagpu.contracts.funds import Fund

# Keeps the mix of the other funds defined while transfers have left them nothing.
_TRACE = 1e-12


def shared_size(count: int) -> int:
    """Rounded up to 1, 2, 4 or a multiple of 8, so that products share their kernels."""
    return 1 << (count - 1).bit_length() if count < 8 else count + -count % 8


def holdings_of(
    values: Float[np.ndarray, "fund contract"], funds: list[Fund], apart: Sequence[int] = ()
) -> Holdings:
    """Money paid into empty funds goes to the first. Those `apart` come first, held or not."""
    separate_account, others = values.sum(axis=0), np.delete(np.arange(len(funds)), list(apart))
    empty = ~(separate_account > 0)
    shares = values / np.where(empty, 1.0, separate_account)
    if apart:
        shares[others[0], ~(shares[others].sum(axis=0) > 0)] = _TRACE
    shares[others[0], empty] = 1.0
    held = shares[others] > 0
    slots = shared_size(max(int(held.sum(axis=0).max()), 1))
    is_whole_menu = slots == len(funds) and not apart
    if is_whole_menu:
        fund = np.broadcast_to(np.arange(slots, dtype=np.int32), shares.T.shape)
    else:
        in_order = others[np.argsort(~held.T, axis=1, kind="stable")]
        first = np.broadcast_to(np.array(apart, int), (len(in_order), len(apart)))
        fund = np.hstack([first, in_order[:, np.arange(slots) % len(others)]], dtype=np.int32)

    def of_held(by_fund: np.ndarray) -> np.ndarray:
        return by_fund.T if is_whole_menu else np.take_along_axis(by_fund.T, fund, axis=1)

    def parameter(name: str, may_be_single: bool = True) -> np.ndarray:
        by_fund = [getattr(each, name) for each in funds]
        if any(column.strides != (0,) for column in by_fund):
            return of_held(np.stack(by_fund))
        shared = np.array([column[0] for column in by_fund])
        if may_be_single and (shared == shared[0]).all():
            return np.broadcast_to(shared[0], (len(fund), 1))
        return of_held(np.broadcast_to(shared[:, None], shares.shape))

    return Holdings(
        fund,
        of_held(shares) * (np.arange(fund.shape[1]) < len(funds)),
        parameter("fee", may_be_single=False),
        parameter("revenue_sharing"),
        parameter("guaranteed_revenue_sharing"),
        apart=len(apart),
    )


def with_unheld(holdings: Holdings, funds: list[int]) -> Holdings:
    """An index is seen as a fund is, so every standard's returns and all the Greeks move it."""

    def extended(by_fund: np.ndarray, more: Any = 0.0) -> np.ndarray:
        added = np.broadcast_to(np.asarray(more, by_fund.dtype), (len(by_fund), len(funds)))
        return np.concatenate([by_fund, added], axis=1)

    if not funds:
        return holdings
    sharing, guaranteed = (
        it if it.shape[1] == 1 else extended(it)
        for it in (holdings.revenue_sharing, holdings.guaranteed_revenue_sharing)
    )
    return replace(
        holdings,
        fund=extended(holdings.fund, funds),
        share=extended(holdings.share),
        fee=extended(holdings.fee),
        revenue_sharing=sharing,
        guaranteed_revenue_sharing=guaranteed,
    )


def watching(holdings: Holdings, terms: Any, catalogue: Catalogue) -> Holdings:
    leaves = jax.tree.leaves(terms, is_leaf=lambda it: isinstance(it, WatchedIndex))
    if not (watched := tuple(dict.fromkeys(it for it in leaves if isinstance(it, WatchedIndex)))):
        return holdings
    holdings = with_unheld(holdings, [catalogue.place_of(it.name) for it in watched])
    levels = np.broadcast_to(1.0, (len(holdings.fund), len(watched)))
    return replace(holdings, watched=watched, watched_levels=levels)
