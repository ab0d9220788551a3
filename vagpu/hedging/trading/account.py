"""What one strategy holds as the scenarios go by, with its gains and its costs: AG 43 A7.2."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vagpu.hedging.instruments.market_path import ByScenario
from vagpu.hedging.path_greeks.names import GreekNames, Greeks
from vagpu.hedging.settings import HedgingSettings
from vagpu.hedging.streams import Stream
from vagpu.hedging.trading.lots import Lots, Series
from vagpu.hedging.trading.quotes import Quotes

ByStep = Float[np.ndarray, "step scenario"]
_COSTS = ("transaction", "roll", "margin", "administration")


class Trades(NamedTuple):
    """Notionals are those of each step's start, and amounts fall at its end."""

    notionals: dict[str, ByStep]
    gains: ByStep
    basis: ByStep
    costs: ByStep
    rebalancing: ByStep  # the part of the gains that comes from trades within a step
    unrealised_interest: ByStep  # on options' unrealised gains; `gains` are net of it
    options: Greeks  # of the lots, at each step's start
    cost_parts: dict[str, ByScenario]  # present values
    turnover: ByScenario  # notional traded in a year
    deferred: frozenset[str]  # options that it asked to trade within a step

    @property
    def cash(self) -> ByStep:
        return self.gains + self.basis - self.costs


class Account:
    """Within a step, what is not an option is counted in units of notional of the step's start."""

    def __init__(self, settings: HedgingSettings, names: GreekNames, quotes: Quotes) -> None:
        self._settings, self._quotes, self._instruments = settings, quotes, settings.instruments
        shape, instruments = quotes.cash_growth.shape, settings.instruments
        self.lots = {
            name: Lots(names, shape[1]) for name in instruments if instruments[name].is_option
        }
        self._units = {name: np.zeros(shape[1]) for name in instruments if name not in self.lots}
        self._notionals = {name: np.zeros(shape) for name in instruments}
        self._average = {k: np.zeros(shape) for k, it in instruments.items() if it.basis_volatility}
        self._gross: dict[str, np.ndarray] = {}  # the mean size over this step
        self._gains, self._rebalancing, self._interest, self._costs = np.zeros((4, *shape))
        self._cost_parts = {name: np.zeros(shape[1]) for name in _COSTS}
        self._options = {name: np.zeros(shape) for name in names.every if self.lots}
        self._turnover = np.zeros(shape[1])
        self.deferred: set[str] = set()

    def notionals(self, drift: Mapping[str, Any]) -> dict[str, ByScenario]:
        """`drift` is each instrument's notional for a unit of the step's start."""
        held = {name: units * drift.get(name, 1.0) for name, units in self._units.items()}
        held |= {name: lots.notional.copy() for name, lots in self.lots.items()}
        return {name: held[name] for name in self._instruments}

    def open_step(
        self, step: int, wanted: Mapping[str, np.ndarray], new: Mapping[str, Series]
    ) -> None:
        for name, held in self.notionals({}).items():
            chosen = wanted.get(name, held)
            self._deal(step, name, chosen - held, self._quotes.cash_growth[step])
            if name not in self.lots:
                self._units[name] = chosen
            elif name in wanted:
                self.lots[name].trade_to(chosen, new[name])
            self._notionals[name][step], self._gross[name] = chosen, np.abs(chosen)
            if name in self._average:
                self._average[name][step] = chosen
        for lots in self.lots.values():
            for name, amounts in lots.greeks().items():
                self._options[name][step] += amounts

    def trade_within(
        self,
        step: int,
        left: float,
        wanted: Mapping[str, np.ndarray],
        drift: Mapping[str, Any],
        to_come: Mapping[str, ByScenario],
    ) -> None:
        """With the share `left` of the step to go, over which a unit will gain `to_come`."""
        for name, notional in wanted.items():
            if name in self.lots:
                if not np.allclose(notional, self.lots[name].notional):
                    self.deferred.add(name)
                continue
            before, units = self._units[name], notional / drift[name]
            bought, self._units[name] = units - before, units
            self._deal(step, name, bought * drift[name], self._quotes.cash_growth[step])
            self._rebalancing[step] += bought * to_come[name]
            self._gross[name] += left * (np.abs(units) - np.abs(before))
            if name in self._average:
                self._average[name][step] += left * bought

    def close_step(self, step: int, years: float, drift: Mapping[str, Any]) -> None:
        self._pay(step, "administration", self._settings.administration_cost * years)
        for name, terms in self._instruments.items():
            held = years * self._gross[name]
            self._pay(step, "roll", terms.roll_cost * held)
            self._pay(step, "margin", terms.margin * self._settings.margin_cost * held)
        self._gains[step] = self._rebalancing[step]
        for name, units in self._units.items():
            self._gains[step] += (
                self._notionals[name][step] * self._quotes.per_unit[name].gain[step]
            )
            self._units[name] = units * drift[name]
        for lots in self.lots.values():
            gain, interest = lots.close_step(self._quotes.cash_growth[step])
            self._gains[step] += gain
            self._interest[step] += interest

    def closed(self, steps: int, step_years: float) -> Trades:
        """All is sold after so many steps."""
        for name, held in self.notionals({}).items():
            self._deal(steps - 1, name, held, 1.0)
        basis = np.zeros(self._gains.shape)
        for place, (name, terms) in enumerate(self._instruments.items()):
            if terms.basis_volatility:
                random = np.random.default_rng((self._settings.seed, Stream.BASIS, place))
                noise = random.standard_normal(basis.shape[::-1]).T
                basis += self._average[name] * terms.basis_volatility * np.sqrt(step_years) * noise
        return Trades(
            self._notionals,
            self._gains,
            basis,
            self._costs,
            self._rebalancing,
            self._interest,
            self._options,
            self._cost_parts,
            self._turnover / (steps * step_years),
            frozenset(self.deferred),
        )

    def _deal(self, step: int, name: str, traded: np.ndarray, interest: Any) -> None:
        self._turnover += (size := np.abs(traded))
        self._pay(step, "transaction", self._instruments[name].transaction_cost * interest * size)

    def _pay(self, step: int, cost: str, amount: Any) -> None:
        self._costs[step] += amount
        self._cost_parts[cost] += amount * self._quotes.discount[step]
