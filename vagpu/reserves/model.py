"""What every standard is given, and what it gives back."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
import pydantic

from vagpu.assets.general_account import GeneralAccount
from vagpu.assets.settings import AssetSettings
from vagpu.core import usual
from vagpu.core.settings import Settings
from vagpu.engine.book import Book
from vagpu.engine.opening import Opening
from vagpu.engine.projector import Ledger
from vagpu.hedging.fair_value_settings import FairValueSettings
from vagpu.hedging.programme import Hedges, Programme
from vagpu.hedging.settings import HedgingSettings
from vagpu.projection.flows import RESERVE_LINES
from vagpu.reinsurance.agreements import Agreement, covered_contracts, treaty_lines
from vagpu.reinsurance.coinsurance import Ceded, ceded_balances


class ReserveSettings(Settings):
    cte_level: Annotated[float, usual.CTE_LEVEL] = pydantic.Field(0.70, ge=0, lt=1)
    tax_rate: Annotated[float, usual.TAX_RATE] = pydantic.Field(0.0, ge=0, lt=1)
    group_by: str | None = None


class Basis(NamedTuple):
    """Which risk transfers a figure allows for. Assumed treaties and held hedges always count."""

    ceded: bool = True
    best_efforts: bool = True


@dataclass
class Model(Book):
    """`dataclasses.replace` gives the same model on another block or market."""

    assets: AssetSettings
    reserve: ReserveSettings
    agreements: dict[str, Agreement]
    hedging: HedgingSettings
    fair_value: FairValueSettings
    discounts_before_tax: bool = False

    @functools.cached_property
    def general_account(self) -> GeneralAccount:
        return GeneralAccount(self, self.assets, self.discounts_before_tax)

    @functools.cached_property
    def programme(self) -> Programme:
        return Programme(self, self.hedging, self.fair_value, self.assets)

    @functools.cached_property
    def hedges(self) -> Hedges:
        return self.programme.run()

    def with_same_block(self, opening_by_group: Opening | None = None, **changes: Any) -> "Model":
        """A model nearby, whose balances and hedges are not worked out again."""
        near = replace(self, **changes)
        near.opening, near.hedges = self.opening, self.hedges
        near.opening_by_group = opening_by_group or self.opening_by_group
        return near

    @property
    def has_strategy(self) -> bool:
        return self.hedging.strategy is not None

    @property
    def cedes(self) -> bool:
        return any(agreement.side == "ceded" for agreement in self.agreements.values())

    @functools.cached_property
    def ceded(self) -> Ceded:
        return ceded_balances(self.block, self.opening, self.months_per_step, self.agreements)

    @functools.cached_property
    def ceded_by_group(self) -> Ceded:
        groups = len(self.block.group_names)
        return Ceded(*(np.bincount(self.block.group, each, groups) for each in self.ceded))

    @property
    def cedes_whole_contracts(self) -> bool:
        return any(agreement.is_whole for agreement in self.agreements.values())

    @property
    def net_opening(self) -> Opening:
        return self.ceded.taken_from(self.opening)

    def asset_warnings(self, reserve: float, clause: str, or_else: str = "") -> list[str]:
        """Starting assets are given before coinsurance."""
        return self.general_account.warnings(reserve + self.ceded.reserve.sum(), clause, or_else)

    @property
    def is_ceded(self) -> np.ndarray:
        """For each contract."""
        found = np.zeros(len(self.block), dtype=bool)
        for name, agreement in self.agreements.items():
            found[covered_contracts(self.block, name)] |= agreement.side == "ceded"
        return found

    @property
    def bases(self) -> list[Basis]:
        """Those that give different results; the first has everything."""
        ceded = (True, False) if self.cedes else (True,)
        traded = (True, False) if self.has_strategy else (True,)
        return [Basis(one, other) for one in ceded for other in traded]

    @property
    def lines(self) -> tuple[str, ...]:
        return RESERVE_LINES + treaty_lines(self.agreements)

    def starting_assets_table(self) -> pd.DataFrame:
        hedges, held = np.zeros(len(self.block.group_names)), self.hedges.held
        if held is not None:
            hedges[self.hedges.group] = held.value[0, 0]
        return self.general_account.table(hedges)

    def ledgers(self, *more_lines: str) -> Iterator[Ledger]:
        return self.projector.ledgers(self.block, self.market, self.lines + more_lines)


@dataclass
class Outcome:
    summary: dict[str, Any]  # `aggregate_reserve` among them
    contracts: dict[str, np.ndarray]  # columns of contracts.parquet, `reserve` among them
    tables: dict[str, pd.DataFrame]  # `scenarios` among them
    warnings: list[str] = field(default_factory=list)
