"""Contracts as the projection takes them. Every array has a leading axis of contracts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd

from vagpu.assumptions.assumption_set import Assumptions
from vagpu.assumptions.market_view import WatchedIndex
from vagpu.contracts.product import Product
from vagpu.contracts.segments.positions import Position
from vagpu.contracts.treaty import Treaty
from vagpu.core.arrays import Tree, map_arrays
from vagpu.core.errors import InputError, Problem
from vagpu.core.period import Calendar

WHOLE_BLOCK = "all"


class Holdings(eqx.Module):
    """The funds that a contract holds, one entry each, so that nobody pays for the whole menu."""

    fund: Any  # position in the run file's funds
    share: Any  # of the separate account on the valuation date
    fee: Any
    revenue_sharing: Any  # a single entry if it is the same in every fund
    guaranteed_revenue_sharing: Any
    watched: tuple[WatchedIndex, ...] = ()  # each has one of the last entries, which hold nothing
    watched_levels: Any = None  # 1, unless a stress has moved them
    apart: int = 0  # so many of the first entries are the funds that transfers move

    @property
    def mix(self) -> Any:
        """Of one contract: 1 for each fund apart, and each other's share of the others."""
        if not self.apart:
            return self.share
        others = self.share[self.apart :]
        return jnp.concatenate([jnp.ones(self.apart, others.dtype), others / others.sum()])


class Contract(eqx.Module):
    weight: Any
    calendar: Calendar
    separate_account: Any
    fixed_account: Any | None
    holdings: Holdings
    product: Product
    assumptions: Assumptions
    treaties: dict[str, Treaty]
    segments: tuple[Position, ...] = ()

    @property
    def paid_in(self) -> Any:
        """The account value, with each segment at its base."""
        fixed = 0.0 if self.fixed_account is None else self.fixed_account
        return self.separate_account + fixed + sum(it.base for it in self.segments)

    @property
    def charge_years(self) -> np.ndarray:
        """The last contract year with a surrender charge; 0 if there is none."""
        terms = self.product.surrender_charge
        return terms.years_charged(self.calendar) if terms else np.zeros(len(self.weight))


@dataclass(frozen=True)
class Batch:
    """Contracts that share one compiled kernel, and their positions in the block."""

    positions: np.ndarray
    contracts: Contract


@dataclass(frozen=True)
class Block:
    ids: pd.Series
    product_names: tuple[str, ...]
    product: np.ndarray
    group_names: tuple[str, ...]
    group: np.ndarray
    batches: tuple[Batch, ...]
    records: np.ndarray  # each contract's place in the inforce table

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def months_to_last_maturity(self) -> int:
        return int(max(b.contracts.calendar.months_to_maturity.max() for b in self.batches))

    @property
    def has_segments(self) -> bool:
        return any(batch.contracts.segments for batch in self.batches)

    @property
    def holds_segments(self) -> np.ndarray:
        """For each contract."""
        found = np.zeros(len(self), dtype=bool)
        for batch in self.batches:
            found[batch.positions] = sum(it.base for it in batch.contracts.segments) > 0
        return found

    def position_of(self, contract_id: str) -> np.ndarray:
        found = np.flatnonzero(self.ids == contract_id.strip())
        if not len(found):
            cause = f"no contract has the id {contract_id!r}; the first is {self.ids.iloc[0]!r}"
            raise InputError(Problem("contract", cause))
        return found

    def with_contracts(self, change: Callable[[Batch], Contract]) -> "Block":
        """The same block on other terms or assumptions."""
        batches = tuple(Batch(batch.positions, change(batch)) for batch in self.batches)
        return replace(self, batches=batches)

    def product_name(self, batch: Batch) -> str:
        return self.product_names[self.product[batch.positions[0]]]

    def as_one_group(self) -> "Block":
        return replace(self, group_names=(WHOLE_BLOCK,), group=np.zeros_like(self.group))

    def without_empty_groups(self) -> "Block":
        used, group = np.unique(self.group, return_inverse=True)
        return replace(self, group_names=tuple(self.group_names[n] for n in used), group=group)

    def select(self, positions: np.ndarray) -> "Block":
        """The contracts at these positions, in this order."""
        renumbered = np.full(len(self), -1)
        renumbered[positions] = np.arange(len(positions))
        batches = tuple(
            Batch(renumbered[batch.positions[kept]], take_contracts(batch.contracts, kept))
            for batch in self.batches
            if len(kept := np.flatnonzero(renumbered[batch.positions] >= 0))
        )
        ids = self.ids.iloc[positions]
        product = self.product[positions]
        group = self.group[positions]
        return replace(
            self,
            ids=ids,
            product=product,
            group=group,
            batches=batches,
            records=self.records[positions],
        )


def take_contracts(contracts: Tree, members: np.ndarray) -> Tree:
    """A value that the contracts share, or that a table repeats at every age, stays a view."""

    def take(leaf: np.ndarray) -> np.ndarray:
        if leaf.strides[0] == 0:
            return np.broadcast_to(leaf[0], (len(members), *leaf.shape[1:]))
        if leaf.ndim == 2 and leaf.strides[1] == 0:
            return np.broadcast_to(leaf[members, :1], (len(members), leaf.shape[1]))
        return leaf[members]

    return map_arrays(take, contracts)
