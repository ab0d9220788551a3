"""What every standard is given, and what it gives back."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pydantic

from vagpu.assets.settings import AssetSettings
from vagpu.contracts.contract import Block
from vagpu.core.settings import Settings
from vagpu.projection.ledger import Ledger, Projector
from vagpu.projection.market import Market
from vagpu.projection.opening import Opening, opening_balances


class ReserveSettings(Settings):
    cte_level: float = pydantic.Field(0.70, ge=0, lt=1)
    tax_rate: float = pydantic.Field(0.0, ge=0, lt=1)
    group_by: str | None = None


@dataclass
class Model:
    block: Block
    market: Market
    projector: Projector
    assets: AssetSettings
    reserve: ReserveSettings

    @property
    def months_per_step(self) -> int:
        return self.projector.months_per_step

    @functools.cached_property
    def opening(self) -> Opening:
        return opening_balances(self.block)

    @functools.cached_property
    def opening_by_group(self) -> Opening:
        groups = len(self.block.group_names)
        return Opening(*(np.bincount(self.block.group, each, groups) for each in self.opening))

    def ledgers(self) -> Iterator[Ledger]:
        return self.projector.ledgers(self.block, self.market)


@dataclass
class Outcome:
    summary: dict[str, Any]
    contracts: dict[str, np.ndarray]  # columns of contracts.parquet, `reserve` among them
    tables: dict[str, pd.DataFrame]  # `scenarios` among them
    warnings: list[str] = field(default_factory=list)
