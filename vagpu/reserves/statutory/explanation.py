"""What `vagpu explain` traces, and the deficiencies that follow from it."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vagpu.contracts.contract import Block
from vagpu.hedging.programme import Hedges
from vagpu.reserves.model import Basis, Model
from vagpu.reserves.statutory.projection import deficiencies_of, group_terms
from vagpu.reserves.statutory.scenario_values import GroupTerms


class Explanation(NamedTuple):
    """`runs` are keyed by the prefix of their columns."""

    model: Model
    block: Block
    runs: dict[str, Callable[[int], GroupTerms]]

    @classmethod
    def of(cls, model: Model, contract: str | None) -> "Explanation":
        """As one group. A contract stands without hedges, bonds or treaties' aggregate limits."""
        block = model.block.as_one_group()
        hedges = replace(model.hedges if contract is None else Hedges(), group=0)
        assets: dict[str, float | None] = {}
        agreements = model.agreements
        if contract is not None:
            block = block.select(block.position_of(contract))
            assets = {"starting_assets": None, "bonds": None}
            agreements = {
                n: it.model_copy(update={"aggregate": None}) for n, it in agreements.items()
            }
        elif model.assets.starting_assets is not None:
            groups = range(len(model.block.group_names))
            assets = {"starting_assets": sum(map(model.general_account.starting_assets, groups))}
        changed = model.assets.model_copy(update=assets)
        model = replace(model, block=block, assets=changed, agreements=agreements)
        model.hedges = hedges
        return cls(model, block, {"": functools.partial(group_terms, model, basis=Basis())})

    @property
    def blocks(self) -> list[Block]:
        groups = range(len(self.block.group_names))
        return [self.block.select(np.flatnonzero(self.block.group == group)) for group in groups]

    def deficiencies(
        self, traced: Sequence[Mapping[str, np.ndarray]], scenario: int
    ) -> dict[str, np.ndarray]:
        """Columns from time 0, for the scenario at this position, of all groups together."""
        market, columns = self.model.market, {}
        for prefix, terms in self.runs.items():
            accumulated = np.zeros(market.steps + 1)
            for group, flows in enumerate(traced):
                # Hedges and rates come for all scenarios, so each is given this one's ledger.
                ledger = {
                    line: np.broadcast_to(flows.get(line, 0.0), market.earned_rate.shape)
                    for line in (*self.model.lines, "assets_apart")
                }
                found = deficiencies_of(terms(group), ledger)
                accumulated = accumulated + found.accumulated[:, scenario]
            columns[f"{prefix}accumulated_deficiency"] = accumulated
            columns[f"{prefix}present_value"] = accumulated * found.discount[:, scenario]
        return columns
