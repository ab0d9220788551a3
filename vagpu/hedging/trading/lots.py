"""Options that a strategy has traded. Each lot keeps its strike and its expiry."""

import functools
from dataclasses import dataclass

import numpy as np

from vagpu.hedging.instruments.derivatives import Derivative
from vagpu.hedging.instruments.market_path import ByScenario, MarketDate
from vagpu.hedging.instruments.sensitivities import greeks_of
from vagpu.hedging.path_greeks.names import GreekNames, Greeks


@dataclass
class Series:
    """One unit of an option over the present step. Strategies that hold it share its prices."""

    unit: Derivative
    before: MarketDate
    after: MarketDate
    names: GreekNames

    @functools.cached_property
    def greeks(self) -> Greeks:
        return greeks_of(self.unit, self.before, self.names)

    @functools.cached_property
    def gain(self) -> ByScenario:
        return self.unit.gain(self.before, self.after)

    def move_on(self, after: MarketDate) -> None:
        self.before, self.after = self.after, after
        for cached in ("greeks", "gain"):
            vars(self).pop(cached, None)

    @property
    def ends(self) -> bool:
        return not self.after.is_before(self.unit.expiry)


@dataclass
class Lot:
    """`price` is what a unit cost, with interest."""

    series: Series
    notional: ByScenario
    price: ByScenario


def kept_and_bought(held: ByScenario, wanted: ByScenario) -> tuple[ByScenario, ByScenario]:
    """The share of the old lots that stays, and the notional of the new one."""
    kept = np.clip(wanted / np.where(held == 0, np.inf, held), 0, 1)
    bought = wanted - kept * held
    return kept, np.where(np.abs(bought) <= 1e-12 * np.abs(wanted), 0, bought)


class Lots:
    """Of one instrument. A notional is that of the day of purchase."""

    def __init__(self, names: GreekNames, scenarios: int) -> None:
        self._names, self._nothing = names, np.zeros(scenarios)
        self.lots: list[Lot] = []

    @property
    def notional(self) -> ByScenario:
        return sum((lot.notional for lot in self.lots), self._nothing)

    def greeks(self, lots: list[Lot] | None = None) -> Greeks:
        whole = dict.fromkeys(self._names.every, self._nothing)
        for lot in self.lots if lots is None else lots:
            for name, amount in lot.series.greeks.items():
                whole[name] = whole[name] + lot.notional * amount
        return whole

    def trade_to(self, wanted: ByScenario, new: Series) -> None:
        """More is bought as `new`. Less is sold from every lot in proportion."""
        kept, bought = kept_and_bought(self.notional, wanted)
        for lot in self.lots:
            lot.notional = lot.notional * kept
        self.lots.append(Lot(new, bought, new.greeks["value"]))
        self.lots = [lot for lot in self.lots if lot.notional.any()]

    def close_step(self, growth: ByScenario) -> tuple[ByScenario, ByScenario]:
        """The step's gain, and the interest on unrealised gains that it is net of."""
        gain, unrealised = self._nothing, self._nothing
        for lot in self.lots:
            gain = gain + lot.notional * lot.series.gain
            unrealised = unrealised + lot.notional * (lot.series.greeks["value"] - lot.price)
            lot.price = lot.price * growth
        self.lots = [lot for lot in self.lots if not lot.series.ends]
        return gain, unrealised * (growth - 1)
