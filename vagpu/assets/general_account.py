"""The general account of one run: its rates, its starting assets and how it invests."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from vagpu.assets.bonds import SHARED, Bonds, RunOff
from vagpu.assets.cash_flows import CashFlows
from vagpu.assets.credit import CreditTable
from vagpu.assets.deficiency import Deficiencies, accumulate, discount_factors
from vagpu.assets.settings import AssetSettings
from vagpu.contracts.contract import WHOLE_BLOCK
from vagpu.core.errors import setting_error, suggestion
from vagpu.engine.book import Book
from vagpu.engine.programs import run_compiled

# Starting assets within this share of the reserve are near enough to it.
_NEAR = 0.02


def by_group(book: Book, amounts: Mapping[str, float], key: str) -> np.ndarray:
    """A run-file table of amounts, with NaN for a sub-grouping that it leaves out."""
    names = book.block.group_names
    for name in amounts:
        if name not in names:
            cause = f"no modelled contract is in a group {name!r}; {suggestion(name, names)}"
            raise setting_error(key, cause)
    return np.array([amounts.get(name, np.nan) for name in names])


def shares_of(*measures: np.ndarray) -> np.ndarray:
    """In proportion to the first measure that is not all zero, or else equal."""
    measure = next((each for each in measures if each.any()), np.ones(len(measures[0])))
    return measure / measure.sum()


class Funding(NamedTuple):
    """What one group's general account holds and earns."""

    surplus: Float[Any, ""]  # starting assets less the Working Reserve
    new_money_rate: Float[Any, "step scenario"]
    borrowing_spread: Float[Any, ""]
    bonds: RunOff | None
    months_per_step: int
    term: int
    discounts_before_tax: bool

    def deficiencies(self, flows: CashFlows, tax_rate: Any, surplus: Any) -> Deficiencies:
        rate, years = self.new_money_rate, self.months_per_step / 12
        borrowing = ((1 + rate) ** round(1 / years) + self.borrowing_spread) ** years - 1
        found = accumulate(flows, rate, tax_rate, surplus, self.bonds, borrowing, self.term)
        if self.discounts_before_tax:
            return found._replace(discount=discount_factors(rate, 0.0, self.term))
        return found


class GeneralAccount:
    """Making one reads and checks its files."""

    def __init__(
        self, book: Book, settings: AssetSettings, discounts_before_tax: bool = False
    ) -> None:
        self._discounts_before_tax = discounts_before_tax
        self.book, self.settings, self._bonds = book, settings, None
        self._run_offs: dict[int, RunOff | None] = {}
        if isinstance(settings.starting_assets, dict):
            by_group(book, settings.starting_assets, "assets.starting_assets")
        if settings.credit is not None:
            CreditTable(settings.credit)
        if settings.bonds is not None:
            names = book.block.group_names
            groups = () if names == (WHOLE_BLOCK,) else names
            self._bonds = Bonds(settings, book.valuation_date, groups)

    @property
    def new_money_rate(self) -> Any:
        rate = self.book.market.new_money_rate
        return self.book.market.earned_rate if rate is None else rate

    @functools.cached_property
    def _starting_assets(self) -> np.ndarray:
        opening, given = self.book.opening_by_group, self.settings.starting_assets
        if given is None:
            return opening.working_reserve
        if isinstance(given, dict):
            amounts = by_group(self.book, given, "assets.starting_assets")
            return np.where(np.isnan(amounts), opening.working_reserve, amounts)
        excess = given - opening.working_reserve.sum()
        return opening.working_reserve + excess * shares_of(opening.account_value)

    def starting_assets(self, group: int) -> float:
        """The Starting Asset Amount, separate account and hedges included: AG 43 A1.4 A)."""
        return self._starting_assets[group]

    def warnings(self, reserve: float, clause: str, or_else: str = "") -> list[str]:
        """Of starting assets far from the reserve, where the reserve depends on their amount."""
        settings, starting = self.settings, self._starting_assets.sum()
        matters = settings.bonds or settings.borrowing_spread or settings.reinvestment == "bonds"
        if not matters or abs(starting - reserve) <= _NEAR * abs(reserve):
            return []
        return [
            f"Starting assets are {starting:,.0f}, and {clause} wants about {reserve:,.0f}. "
            f"Set assets.starting_assets, which includes the separate account{or_else}."
        ]

    def _available_bonds(self, group: int) -> RunOff | None:
        """A group's own bonds, and its share of the rest by what its general account lacks."""
        if self._bonds is not None and group not in self._run_offs:
            book, owner, opening = self.book, self._bonds.group, self.book.opening_by_group
            own = np.bincount(owner + 1, self._bonds.opening_value, len(opening.guarantee) + 1)[1:]
            apart = opening.separate_account + opening.index_hedges
            lacking = np.maximum(self._starting_assets - apart - own, 0)
            share = shares_of(lacking, opening.account_value)[group]
            held = np.where(owner == SHARED, share, owner == group)
            run_off = self._bonds.run_off(held, book.market.steps, book.months_per_step)
            self._run_offs[group] = run_off if held.any() else None
        return self._run_offs.get(group)

    def funding(self, group: int) -> Funding:
        settings, months = self.settings, self.book.months_per_step
        surplus = self.starting_assets(group) - self.book.opening_by_group.working_reserve[group]
        return Funding(
            np.asarray(surplus),
            self.new_money_rate,
            np.asarray(settings.borrowing_spread),
            self._available_bonds(group),
            months,
            settings.term_in_steps(months),
            self._discounts_before_tax,
        )

    def discount(self) -> Float[np.ndarray, "time scenario"]:
        """Before tax."""
        term = self.settings.term_in_steps(self.book.months_per_step)
        with jax.enable_x64(True):
            return np.asarray(run_compiled(_discount, self.new_money_rate, term))

    def table(self, hedges: np.ndarray) -> pd.DataFrame:
        """Each group's starting assets, A1.4 A), given the opening value of its hedges."""
        separate = self.book.opening_by_group.separate_account
        hedges = hedges + self.book.opening_by_group.index_hedges
        general = self._starting_assets - separate - hedges
        run_offs = map(self._available_bonds, range(len(separate)))
        available = np.array([0.0 if each is None else each.value[0] for each in run_offs])
        bonds = np.clip(general, 0, available)
        return pd.DataFrame(
            {
                "group": self.book.block.group_names,
                "separate_account": separate,
                "hedges": hedges,
                "bonds": bonds,
                "cash": general - bonds,
                "starting_assets": self._starting_assets,
                "bonds_left_out": available - bonds,
            }
        )


def _discount(rate: Any, term: int) -> Any:
    return discount_factors(rate, 0.0, term)
