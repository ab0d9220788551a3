"""A run's hedges along its real-world scenarios."""

import copy
import functools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vagpu.assets.settings import AssetSettings
from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.economy import generator_of
from vagpu.engine.book import Book
from vagpu.hedging import factor_limits
from vagpu.hedging.effectiveness.history import History, read_history
from vagpu.hedging.effectiveness.imperfections import imperfections
from vagpu.hedging.fair_value_settings import FairValueSettings
from vagpu.hedging.findings import Findings
from vagpu.hedging.instruments.market_path import MarketPath
from vagpu.hedging.instruments.positions import (
    HedgeFlows,
    IndexLevel,
    Position,
    approved_value,
    open_position,
    position_table,
    run_off,
)
from vagpu.hedging.instruments.settings import PositionSettings
from vagpu.hedging.settings import HedgingSettings
from vagpu.hedging.trading.account import Trades
from vagpu.hedging.trading.dynamic import STRATEGY, DynamicHedging
from vagpu.hedging.trading.free_profit import check_free_profit

_FOR_A_STRATEGY = ("instruments", "margin_cost", "administration_cost")


@dataclass(frozen=True, kw_only=True)
class Hedges(Findings):
    """`held` runs off the positions of the valuation date. `traded` has the strategy as well."""

    group: int = 0
    held: HedgeFlows | None = None
    traded: HedgeFlows | None = None
    imperfections: dict[str, np.ndarray] = field(default_factory=dict)


class Programme:
    """Making one checks its inputs, and projects nothing."""

    def __init__(
        self,
        book: Book,
        settings: HedgingSettings,
        pricing: FairValueSettings,
        assets: AssetSettings,
    ) -> None:
        self.book, self.settings = book, settings
        self.dynamic: DynamicHedging | None = None
        self.history: History | None = None
        self.positions: list[Position] = []
        problems = Problems()
        with problems.gather():
            self.group = _hedged_group(book.block.group_names, settings)
        for name, terms in settings.positions.items():
            with problems.gather():
                self.positions.append(open_position(name, terms, book.valuation_date, self.path))
        problems.raise_any()
        if settings.strategy is not None:
            self.dynamic = DynamicHedging(
                book, settings, pricing, assets, self.group, self.path, self.positions
            )
            if settings.back_test is not None:
                self.history = read_history(settings.back_test, self.dynamic)

    @functools.cached_property
    def path(self) -> MarketPath:
        book = self.book
        return MarketPath(book.scenarios, book.months_per_step, self.settings.implied_volatility)

    def with_positions(self, added: dict[str, PositionSettings]) -> "Programme":
        """For its cash flows only: `dynamic` does not see them."""
        other, date = copy.copy(self), self.book.valuation_date
        other.settings = self.settings.model_copy(
            update={"positions": self.settings.positions | added}
        )
        opened = [open_position(name, terms, date, self.path) for name, terms in added.items()]
        other.positions = self.positions + opened
        other.run_off = HedgeFlows(*map(np.add, self.run_off, run_off(opened, self.path)))
        return other

    def run(self) -> Hedges:
        if (dynamic := self.dynamic) is None:
            return Hedges(**vars(self.findings({})), group=self.group, held=self.held)
        trades = dynamic.trades()
        return Hedges(
            **vars(self.findings({STRATEGY: trades})),
            group=self.group,
            held=self.held,
            traded=self.with_trades(trades),
            imperfections=imperfections(dynamic.desk, dynamic.basis, trades, dynamic.tracking()),
        )

    def given(self, cash: np.ndarray) -> Hedges:
        """With this as the strategy's cash, and no findings."""
        traded = self.run_off._replace(cash=self.run_off.cash + cash)
        return Hedges(group=self.group, held=self.held, traded=traded)

    def findings(self, trades: dict[str, Trades]) -> Findings:
        """`trades` are by strategy, the run's own among them if it has one."""
        found = Findings()
        if self.positions:
            found.summary["hedge_statement_value"] = float(self.run_off.value[0, 0])
            found.tables["hedge_positions"] = position_table(self.positions)
        if self.dynamic is None:
            given = [key for key in _FOR_A_STRATEGY if getattr(self.settings, key)]
            in_use = {"margin_cost" for each in self.positions if each.terms.margin}
            if idle := [f"hedging.{key}" for key in given if key not in in_use]:
                found.warnings.append(
                    f"There is no [hedging.strategy], so these have no effect: {', '.join(idle)}."
                )
            return found
        own, quotes = trades[STRATEGY], self.dynamic.desk.quotes
        found.summary["hedge_cost"] = float(quotes.present_value(own.costs).mean())
        found.tables["hedge_notionals"] = _notional_table(own, self.book.months_per_step)
        found.warnings.extend(self.dynamic.warnings(own))
        is_risk_neutral = generator_of(self.book.scenario_settings) == "risk-neutral"
        found |= check_free_profit(quotes, trades, is_risk_neutral)
        return found | self.dynamic.proxy_check()

    @functools.cached_property
    def run_off(self) -> HedgeFlows:
        return run_off(self.positions, self.path, self.settings.margin_cost)

    @property
    def held(self) -> HedgeFlows | None:
        """Without a strategy: the positions run off, or are sold at their statement value."""
        if not self.positions:
            return None
        if self.settings.held_positions == "run_off":
            return self.run_off
        sold = HedgeFlows(*map(np.zeros_like, self.run_off))
        sold.value[0] = self.run_off.value[0]
        sold.cash[0] = sold.value[0] * (1 + self.book.market.earned_rate[0])
        return sold

    def with_trades(self, trades: Trades) -> HedgeFlows:
        return self.run_off._replace(cash=self.run_off.cash + trades.cash)

    def approved_values(
        self, index_level: IndexLevel, one_year_cmt: float, five_year_cmt: float
    ) -> dict[str, float]:
        """The value of each approved hedge, AG 43 A3.3 D)2)."""
        today = self.path.at(0)
        return {
            position.name: approved_value(position, today, index_level, one_year_cmt, five_year_cmt)
            for position in self.positions
            if position.terms.approved
        }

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


def _notional_table(trades: Trades, months_per_step: int) -> pd.DataFrame:
    tables = (
        pd.DataFrame(
            {"instrument": name, "month": months_per_step * np.arange(len(amounts))}
            | {f"percentile_{p}": np.percentile(amounts, p, axis=1) for p in (5, 50, 95)}
        )
        for name, amounts in trades.notionals.items()
    )
    return pd.concat(tables, ignore_index=True)
