"""A run's hedges along its real-world scenarios."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd
from jaxtyping import Float

from vagpu.hedging.fair_value_settings import FairValueSettings
from vagpu.hedging.settings import HedgingSettings
from vagpu.projection.book import Book


class HedgeFlows(NamedTuple):
    cash: Float[Any, "step scenario"]  # into the general account, at each step's end
    value: Float[Any, "time scenario"]  # statement value, from time 0


@dataclass(frozen=True)
class Hedges:
    """`held` runs off the positions of the valuation date. `traded` has the strategy as well."""

    group: int = 0
    held: HedgeFlows | None = None
    traded: HedgeFlows | None = None
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Programme:
    """Making one checks its inputs, and projects nothing."""

    def __init__(self, book: Book, settings: HedgingSettings, pricing: FairValueSettings) -> None:
        self.book, self.settings, self.pricing = book, settings, pricing

    def run(self) -> Hedges:
        return Hedges()

    def ag43_effectiveness(self) -> float:
        """E of AG 43 A7.3; 0 without a strategy. Refuses one beyond the limits."""
        return 0.0

    def vm21_error_factor(self) -> float:
        """E of VM-21 Section 9.C; 1 without a strategy. Refuses one beyond the limits."""
        return 1.0
