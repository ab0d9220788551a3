"""A block with its scenarios: all that is needed to project it, on any basis."""

import datetime
import functools
from dataclasses import dataclass

import numpy as np

from vagpu.contracts.catalogue import Catalogue
from vagpu.contracts.columns import per_contract
from vagpu.contracts.contract import Block
from vagpu.core.arrays import Tree
from vagpu.core.parameters import Context
from vagpu.economy import Scenarios, ScenarioSettings
from vagpu.engine.opening import Opening, opening_balances
from vagpu.engine.projector import Projector
from vagpu.files import Table
from vagpu.projection.market import Market


@dataclass
class Book:
    block: Block
    inforce: Table
    catalogue: Catalogue
    context: Context
    scenario_settings: ScenarioSettings
    scenarios: Scenarios
    market: Market
    projector: Projector

    @property
    def valuation_date(self) -> datetime.date:
        return self.context.valuation_date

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

    def per_contract(self, part: Tree, positions: np.ndarray) -> Tree:
        """A built part with a value for each of these contracts. Faults gather in `inforce`."""
        return per_contract(part, self.inforce, self.block.records[positions], self.valuation_date)
