"""The value of approved hedges and of Aggregate reinsurance, and its allocation: A3.3 D)."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.reinsurance.agreements import covered_contracts
from vagpu.reinsurance.settlement import settle
from vagpu.reserves.ag43.rates import ByContract
from vagpu.reserves.ag43.returns import asset_class, level
from vagpu.reserves.ag43.settings import Ag43Settings
from vagpu.reserves.model import Model
from vagpu.reserves.statutory.allocation import share_out

Ledger = dict[str, Float[np.ndarray, "step 1"]]


class Credit(NamedTuple):
    value: float
    supported: np.ndarray  # positions in the block
    is_ceded: bool = False


class Credits:
    """Making one checks its inputs. `agreements` are the treaties that count.

    `unprojected` are the products under the Alternative Methodology, which no hedge supports.
    """

    def __init__(self, model: Model, settings: Ag43Settings, unprojected: Collection[str]) -> None:
        self.model, self.settings, self._unprojected = model, settings, unprojected
        problems = Problems()
        ceded = [name for name, treaty in model.agreements.items() if treaty.side == "ceded"]
        for key in ("excluded_treaties", "unguaranteed_treaties"):
            for name in (name for name in getattr(settings, key) if name not in ceded):
                cause = f"no ceded treaty is named {name!r}; {suggestion(name, ceded)}"
                problems += setting_error(f"ag43.{key}", cause).problems
        with problems.gather():
            self.hedges = self._approved_hedges()
        problems.raise_any()
        self.agreements = {
            name: agreement
            for name, agreement in model.agreements.items()
            if name not in settings.excluded_treaties
        }

    def _approved_hedges(self) -> list[Credit]:
        """A3.3 D)2)."""
        model, settings = self.model, self.settings
        if not model.hedging.positions:
            return []

        def index_level(index: str, years: float) -> float:
            return float(level(asset_class([(index, 1.0)], settings), years))

        one_year, five_year = (
            float(model.scenarios.yields[tenor][:, 0].mean()) if given is None else given
            for tenor, given in ((1.0, settings.one_year_cmt), (5.0, settings.five_year_cmt))
        )
        values = model.programme.approved_values(index_level, one_year, five_year)
        return [Credit(value, self._supported_by(name)) for name, value in values.items()]

    def _supported_by(self, position: str) -> np.ndarray:
        model, block = self.model, self.model.block
        named, key = model.hedging.positions[position].products, f"hedging.positions.{position}"
        projected = [name for name in block.product_names if name not in self._unprojected]
        for name in (name for name in named or () if name not in projected):
            cause = f"no projected product is named {name!r}; {suggestion(name, projected)}"
            raise setting_error(f"{key}.products", cause)
        is_supported = np.isin(block.product_names, named or projected)[block.product]
        supported = np.flatnonzero(is_supported & (block.group == model.programme.group))
        if named and not len(supported):
            raise setting_error(f"{key}.products", "have no contract in the hedged sub-grouping")
        return supported

    def of_treaties(self, ledger: Ledger, discount_rate: ByContract) -> list[Credit]:
        """A3.3 D)1), at the contracts' Discount Rates weighted by account value."""
        months, credits = self.settings.months_per_step, []
        for name, agreement in self.agreements.items():
            covered = covered_contracts(self.model.block, name)
            if agreement.is_individual or not len(covered):
                continue
            weights = self.model.opening.account_value[covered]
            rate = np.average(discount_rate[covered], weights=weights if weights.any() else None)
            with jax.enable_x64(True):
                gains = np.asarray(settle(name, agreement, ledger, months).end_step)[:, 0]
            value = float(gains @ (1 + rate) ** (-np.arange(1, len(gains) + 1) * months / 12))
            if name in self.settings.unguaranteed_treaties:
                value = min(value, 0.0)
            credits.append(Credit(value, covered, agreement.side == "ceded"))
        return credits


def allocate(
    credits: Iterable[Credit],
    deficiency: ByContract,
    account_value: ByContract,
    has_guarantee: np.ndarray,
) -> ByContract:
    """A3.3 D)3). Where no contract has a deficiency, a cost goes by account value."""
    allocated = np.zeros_like(deficiency)
    for value, supported, _ in credits:
        takers = supported[has_guarantee[supported]]
        if len(takers) and (value < 0 or deficiency[takers].any()):
            measures = deficiency[takers], account_value[takers]
            allocated[takers] += share_out(np.array([value]), np.zeros_like(takers), *measures)
    return np.minimum(allocated, deficiency)
