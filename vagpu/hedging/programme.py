"""A run's hedges along its real-world scenarios."""

import functools
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.hedging import factor_limits
from vagpu.hedging.fair_value_settings import FairValueSettings
from vagpu.hedging.instruments.market_path import MarketPath
from vagpu.hedging.instruments.positions import (
    HedgeFlows,
    IndexLevel,
    Position,
    approved_value,
    open_position,
    run_off,
)
from vagpu.hedging.settings import HedgingSettings
from vagpu.projection.book import Book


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
        self.positions: list[Position] = []
        problems = Problems()
        with problems.gather():
            self.group = _hedged_group(book.block.group_names, settings)
        for name, terms in settings.positions.items():
            with problems.gather():
                today = self.path.at(0)
                self.positions.append(open_position(name, terms, book.valuation_date, today))
        if settings.strategy is not None:
            problems += setting_error("hedging.strategy", "is not supported yet").problems
        problems.raise_any()

    @functools.cached_property
    def path(self) -> MarketPath:
        book = self.book
        return MarketPath(book.scenarios, book.months_per_step, self.settings.implied_volatility)

    def run(self) -> Hedges:
        if not self.positions:
            return Hedges()
        return Hedges(self.group, run_off(self.positions, self.path))

    def standard_scenario_value(
        self, index_level: IndexLevel, one_year_cmt: float, five_year_cmt: float
    ) -> float:
        """The value of approved hedges, AG 43 A3.3 D)2). They support the contracts of `group`."""
        values = (
            approved_value(position, self.path.at(0), index_level, one_year_cmt, five_year_cmt)
            for position in self.positions
            if position.terms.approved
        )
        return float(sum(values))

    def ag43_effectiveness(self) -> float:
        """E of AG 43 A7.3; 0 without a strategy. Refuses one beyond the limits."""
        settings = self.settings
        return 0.0 if settings.strategy is None else factor_limits.ag43_effectiveness(settings)

    def vm21_error_factor(self) -> float:
        """E of VM-21 Section 9.C; 1 without a strategy. Refuses one beyond the limits."""
        settings = self.settings
        return 1.0 if settings.strategy is None else factor_limits.vm21_error_factor(settings)


def _hedged_group(names: tuple[str, ...], settings: HedgingSettings) -> int:
    if settings.group in names:
        return names.index(settings.group)
    if settings.group is not None:
        cause = f"no sub-grouping is named {settings.group!r}; {suggestion(settings.group, names)}"
        raise setting_error("hedging.group", cause)
    if len(names) > 1 and (settings.positions or settings.instruments):
        cause = f"is required to say which sub-grouping is hedged; {suggestion('', names)}"
        raise setting_error("hedging.group", cause)
    return 0
