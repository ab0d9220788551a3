"""The general account of one run: its rates, its starting assets and how it invests."""

from dataclasses import dataclass

from vagpu.assets.cash_flows import CashFlows
from vagpu.assets.deficiency import Deficiencies, accumulate
from vagpu.assets.settings import AssetSettings
from vagpu.projection.book import Book


@dataclass(frozen=True)
class GeneralAccount:
    book: Book
    settings: AssetSettings

    def starting_assets(self, group: int) -> float:
        """The Starting Asset Amount, separate account and hedges included: AG 43 A1.4 A)."""
        return self.book.opening_by_group.working_reserve[group]

    def deficiencies(self, group: int, flows: CashFlows, tax_rate: float) -> Deficiencies:
        """Call it with 64-bit JAX. It can be differentiated with respect to `flows`."""
        return accumulate(flows, self.book.market.earned_rate, tax_rate)
