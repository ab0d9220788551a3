"""The CTE Amount of each sub-grouping, by projection or by the Alternative Methodology."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd

from vagpu.contracts.contract import Block
from vagpu.core.errors import Problems, setting_error
from vagpu.reserves.ag43.settings import Ag43Settings
from vagpu.reserves.alternative.method import AlternativeAmount, AlternativeMethodology
from vagpu.reserves.alternative.settings import KEY, AlternativeSettings
from vagpu.reserves.model import Model, Outcome
from vagpu.reserves.statutory.cte_amount import CteAmount
from vagpu.reserves.statutory.cte_exhibits import cte_exhibits
from vagpu.reserves.statutory.projection import Values

# Section III B)4) and A1.1 A).
_FIXED_BY_THE_GUIDELINE = {"cte_level": 0.70, "tax_rate": 0.0}


class CteSide:
    """Section IV D) and E). The method's contracts make one more sub-grouping, the last."""

    def __init__(
        self, model: Model, settings: Ag43Settings, alternative: AlternativeSettings | None
    ) -> None:
        problems = Problems()
        for key, fixed in _FIXED_BY_THE_GUIDELINE.items():
            if (given := getattr(model.reserve, key)) != fixed:
                cause = f'is {fixed:g} under AG 43, not {given:g}; standard = "cte" takes any'
                problems += setting_error(f"reserve.{key}", cause).problems
        problems.raise_any()
        self.model, block = model, model.block
        self.projected: Model | None = model
        self.method = alternative and AlternativeMethodology(model, alternative, None, settings)
        self._by_method = [] if alternative is None else list(alternative.products)
        if self.method and len(self.method.positions):
            rest = np.setdiff1d(np.arange(len(block)), self.method.positions)
            remaining = block.select(rest).without_empty_groups()
            self.projected = replace(model, block=remaining) if len(rest) else None
        else:
            self.method = None
        self.names: tuple[str, ...] = ()
        if self.projected is not None:
            self.projected.programme.ag43_effectiveness()
            self.projected.general_account  # noqa: B018 (reads and checks the assets)
            self.names = self.projected.block.group_names
        elif model.hedging.positions or model.hedging.strategy:
            cause = "needs a projection, but the Alternative Methodology values every contract"
            raise setting_error("hedging", cause)
        self.names += (KEY,) if self.method else ()

    def groups_of(self, block: Block) -> np.ndarray:
        """Each contract's position in `names`. The block may be what a model office stands for."""
        projected = self.names[:-1] if self.method else self.names
        group = pd.Index(projected).get_indexer(pd.Index(block.group_names))[block.group]
        by_method = np.isin(block.product_names, self._by_method)[block.product]
        group[by_method] = len(projected) if self.method else -1
        if set(np.unique(group)) != set(range(len(self.names))):
            cause = f"should have the sub-groupings of the inforce, and has {', '.join(self.names)}"
            raise setting_error("ag43.model_office", cause)
        return group

    def warnings(self, reserves: np.ndarray) -> list[str]:
        """`reserves` has each sub-grouping's part of the Aggregate Reserve."""
        if self.projected is None:
            return []
        reserve = reserves[: len(self.projected.block.group_names)].sum()
        notes = self.projected.asset_warnings(reserve, "AG 43 A1.4 A)")
        if self.model.hedging.positions and self.model.hedging.held_positions == "cash":
            notes.append(
                'hedging.held_positions = "cash" departs from AG 43 A7.1 and A7.3, which run off '
                "the hedges that are held."
            )
        return notes

    @functools.cached_property
    def by_method(self) -> AlternativeAmount | None:
        return self.method.value() if self.method else None

    def exhibits(
        self, values: dict[str, Values], projected: CteAmount | None
    ) -> tuple[np.ndarray, np.ndarray, Outcome]:
        """Each sub-grouping's amount, net and direct. The outcome is for the model's own block."""
        if self.projected is not None and projected is not None:
            net, direct = projected[:2]
            outcome = cte_exhibits(self.projected, values["company"], projected)
        else:
            net = direct = np.zeros(0)
            summary = {"cte_level": self.model.reserve.cte_level, "cte_standard_error": None}
            columns = {"scenario": int, "greatest_present_value": float, "year": int}
            scenarios = pd.DataFrame({name: np.zeros(0, kind) for name, kind in columns.items()})
            outcome = Outcome(summary, {}, {"scenarios": scenarios})
        if self.method and (amount := self.by_method):
            outcome.summary |= {"cte_by_projection": float(net.sum()), **amount.summary}
            if "cte_without_groups" in outcome.summary:
                outcome.summary["cte_without_groups"] += amount.net
            net, direct = np.append(net, amount.net), np.append(direct, amount.before_reinsurance)
            outcome.tables |= amount.tables
            outcome.warnings += amount.warnings
            for name, amounts in amount.columns.items():
                column = outcome.contracts[f"{KEY}_{name}"] = np.full(len(self.model.block), np.nan)
                column[self.method.positions] = amounts
        return net, direct, outcome
