"""A strategy's trades along every scenario, with their gains and their costs: AG 43 A7.2."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vagpu.core.errors import setting_error, suggestion
from vagpu.hedging.instruments.market_path import MarketPath
from vagpu.hedging.path_greeks.names import GreekNames, Greeks
from vagpu.hedging.settings import HedgingSettings
from vagpu.hedging.streams import Stream
from vagpu.hedging.trading.quotes import Quotes
from vagpu.hedging.trading.strategy import Strategy, TradingDate

ByStep = Float[np.ndarray, "step scenario"]


class Trades(NamedTuple):
    """Notionals are held over each step, and amounts fall at its end."""

    notionals: dict[str, ByStep]
    gains: ByStep
    basis: ByStep
    costs: ByStep

    @property
    def cash(self) -> ByStep:
        return self.gains + self.basis - self.costs


@dataclass(frozen=True)
class Desk:
    """All that is the same for every strategy on one set of scenarios."""

    settings: HedgingSettings
    path: MarketPath
    names: GreekNames
    guarantees: Greeks
    quotes: Quotes
    steps_in_force: int

    def trade(self, strategy: Strategy, key: str) -> Trades:
        """`key` is the strategy's place in the run file."""
        instruments, path, quotes = self.settings.instruments, self.path, self.quotes
        months, years = path.months_per_step, path.months_per_step / 12
        shape = quotes.cash_growth.shape
        notionals = {name: np.zeros(shape) for name in instruments}
        current = {name: np.zeros(shape[1]) for name in instruments}
        costs = np.zeros(shape)
        for step in range(self.steps_in_force):
            wanted = current
            if step * months % (strategy.rebalance_months or months) == 0:
                date = self._date(step, current)
                wanted = current | _decided(strategy, date, key)
            for name, terms in instruments.items():
                notionals[name][step] = wanted[name]
                costs[step] += terms.transaction_cost * np.abs(wanted[name] - current[name])
                current[name] = wanted[name] * self._drift(terms.index, step)
        basis, live = np.zeros(shape), slice(self.steps_in_force)
        costs *= quotes.cash_growth
        costs[live] += self.settings.administration_cost * years
        for place, (name, terms) in enumerate(instruments.items()):
            costs[self.steps_in_force - 1] += terms.transaction_cost * np.abs(current[name])
            carrying = terms.roll_cost + terms.margin * self.settings.margin_cost
            costs += carrying * years * np.abs(notionals[name])
            if terms.basis_volatility:
                random = np.random.default_rng((self.settings.seed, Stream.BASIS, place))
                noise = random.standard_normal(shape[::-1]).T
                basis += notionals[name] * terms.basis_volatility * np.sqrt(years) * noise
        gains = sum(notionals[name] * quotes.per_unit[name].gain for name in instruments)
        return Trades(notionals, np.asarray(gains), basis, costs)

    def _drift(self, index: str | None, step: int) -> Any:
        """The number of contracts stays, so their notional follows the index."""
        if index is None:
            return 1.0
        levels, months = self.path.levels[index], self.path.months_per_step
        return levels[(step + 1) * months] / levels[step * months]

    def _date(self, step: int, notionals: dict[str, np.ndarray]) -> TradingDate:
        def now(greeks: Greeks) -> Greeks:
            return {name: amounts[step].copy() for name, amounts in greeks.items()}

        return TradingDate(
            self.path.at(step),
            self.names,
            now(self.guarantees),
            now(self.quotes.held.greeks),
            self.settings.instruments,
            {name: now(each.greeks) for name, each in self.quotes.per_unit.items()},
            {name: amounts.copy() for name, amounts in notionals.items()},
        )


def _decided(strategy: Strategy, date: TradingDate, key: str) -> dict[str, np.ndarray]:
    when = f"in month {date.market.month}"
    try:
        chosen = strategy.notionals(date)
        if not isinstance(chosen, Mapping):
            raise TypeError("`notionals` should return a dict by instrument")
        shape = date.market.volatility_level.shape
        arrays = {name: np.broadcast_to(np.asarray(chosen[name], float), shape) for name in chosen}
    except Exception as error:
        raise setting_error(key, f"fails {when}: {type(error).__name__}: {error}") from error
    for name, amounts in arrays.items():
        if name not in date.instruments:
            hint = suggestion(str(name), date.instruments)
            raise setting_error(key, f"trades {name!r}, which is no instrument; {hint}")
        if not np.isfinite(amounts).all():
            scenario = np.argmin(np.isfinite(amounts)) + 1
            cause = f"gives {name} a notional that is not a finite number {when}"
            raise setting_error(key, f"{cause} of scenario {scenario}")
    return arrays
