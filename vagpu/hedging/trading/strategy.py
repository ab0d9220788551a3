"""What a Clearly Defined Hedging Strategy sees, and what it decides: AG 43 Section III B)10)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import equinox as eqx
import numpy as np

from vagpu.hedging.instruments.market_path import MarketDate
from vagpu.hedging.instruments.settings import InstrumentSettings
from vagpu.hedging.path_greeks.names import GreekNames, Greeks

_TRADES_A_MONTH = {"daily": None, "weekly": 4, "monthly": 1}


@dataclass(frozen=True)
class TradingDate:
    """Each array has an entry for each scenario. Nothing here looks beyond this date (A7.5)."""

    market: MarketDate
    names: GreekNames
    guarantees: Greeks  # of claims less rider fees
    held: Greeks  # of what is left of the valuation date's positions
    instruments: Mapping[str, InstrumentSettings]
    per_unit: Mapping[str, Greeks]  # of one unit of each instrument's notional, struck today
    notionals: Mapping[str, Any]  # before trading
    options: Mapping[str, Greeks] = field(default_factory=dict)  # of all that is held of each
    trades_options: bool = True  # only at a step's start


class Strategy(eqx.Module):
    """Subclass it, declare its keys as fields, and name it with `class` in `[hedging.strategy]`."""

    rebalance: Literal["daily", "weekly", "monthly"] | None = eqx.field(default=None, kw_only=True)
    rebalance_months: int | None = eqx.field(default=None, kw_only=True)

    def notionals(self, date: TradingDate) -> Mapping[str, Any]:
        """What to hold, by instrument. One that is left out is not traded."""
        raise NotImplementedError

    def check(self, instruments: Mapping[str, InstrumentSettings], names: GreekNames) -> None:
        """Raise ValueError, before anything is projected, if these will not serve."""


def trades_within_steps(strategy: Strategy) -> bool:
    """A subclass may have a field of that name for a purpose of its own."""
    return isinstance(strategy.rebalance, str) and strategy.rebalance in _TRADES_A_MONTH


def trading_days(strategy: Strategy, shares: np.ndarray) -> np.ndarray:
    """Whether it trades on the days that lie at these shares of a month."""
    if (count := _TRADES_A_MONTH[str(strategy.rebalance)]) is None:
        return np.ones(len(shares), bool)
    return np.diff(np.floor(count * shares + 1e-9), prepend=-1) > 0
