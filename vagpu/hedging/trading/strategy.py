"""What a Clearly Defined Hedging Strategy sees, and what it decides: AG 43 Section III B)10)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import equinox as eqx

from vagpu.hedging.instruments.market_path import MarketDate
from vagpu.hedging.instruments.settings import InstrumentSettings
from vagpu.hedging.path_greeks.names import GreekNames, Greeks


@dataclass(frozen=True)
class TradingDate:
    """Each array has an entry for each scenario. Nothing here looks beyond this date (A7.5)."""

    market: MarketDate
    names: GreekNames
    guarantees: Greeks  # of claims less rider fees
    held: Greeks  # of what is left of the valuation date's positions
    instruments: Mapping[str, InstrumentSettings]
    per_unit: Mapping[str, Greeks]  # of one unit of each instrument's notional
    notionals: Mapping[str, Any]  # before trading


class Strategy(eqx.Module):
    """Subclass it, declare its keys as fields, and name it with `class` in `[hedging.strategy]`."""

    rebalance_months: int | None = eqx.field(default=None, kw_only=True)

    def notionals(self, date: TradingDate) -> Mapping[str, Any]:
        """What to hold, by instrument. One that is left out is not traded."""
        raise NotImplementedError

    def check(self, instruments: Mapping[str, InstrumentSettings], names: GreekNames) -> None:
        """Raise ValueError, before anything is projected, if these will not serve."""
