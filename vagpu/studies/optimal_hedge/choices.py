"""What the optimiser may choose, and the hedge that each choice makes."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vagpu.core.errors import setting_error
from vagpu.economy.hull_white import whole_months
from vagpu.hedging.instruments.settings import PositionSettings
from vagpu.hedging.optimize_settings import OptimizeSettings, OverlaySettings
from vagpu.hedging.trading.dynamic import STRATEGY
from vagpu.hedging.trading.greek_matching import GreekMatching
from vagpu.hedging.trading.quotes import quote_held
from vagpu.hedging.trading.strategy import Strategy
from vagpu.run.hedge_comparison import Case, Comparison

KEY = "hedging.optimize"
TOLERANCE = "hedging.strategy.tolerance"
_RATIOS, _POSITIONS = "hedging.strategy.hedge_ratios", "hedging.positions"
_MOST_RATIO, _MOST_TOLERANCE = 1.5, 0.5
# An option of no size says nothing of the best strike.
_FIRST_SIZE = 0.1

Chosen = dict[str, float]
"""By dotted key of the run file."""


class Choice(NamedTuple):
    start: float
    least: float
    most: float


@dataclass(frozen=True)
class Choices:
    comparison: Comparison
    settings: OptimizeSettings

    @property
    def _strategy(self) -> Strategy:
        return self.comparison.dynamic.strategies[STRATEGY]

    def ranges(self) -> dict[str, Choice]:
        """Only the built-in strategy has ratios and a band."""
        model, own, found = self.comparison.model, self._strategy, {}
        if isinstance(own, GreekMatching) and "hedge_ratios" in self.settings.choose:
            for greek in own.greeks:
                ratio = float(own.ratio_of(greek))
                found[f"{_RATIOS}.{greek}"] = Choice(ratio, 0.0, max(ratio, _MOST_RATIO))
        if isinstance(own, GreekMatching) and "tolerance" in self.settings.choose:
            band = float(own.tolerance)
            found[TOLERANCE] = Choice(band, 0.0, max(band, _MOST_TOLERANCE))
        account = float(model.opening_by_group.account_value[model.programme.group])
        for name, terms in self.settings.overlay.items():
            if name in model.hedging.positions or "." in name:
                cause = "needs a name that has no dot, and that no held position has"
                raise setting_error(f"{KEY}.overlay.{name}", cause)
            least, most = terms.notional or (0.0, 2 * account)
            size = float(np.clip(_FIRST_SIZE * max(least, most, key=abs), least, most))
            found[f"{_POSITIONS}.{name}.notional"] = Choice(size, least, most)
            found[f"{_POSITIONS}.{name}.strike"] = Choice(sum(terms.strike) / 2, *terms.strike)
        if not found:
            cause = "has nothing to choose: give an overlay, or `choose` with the built-in strategy"
            raise setting_error(KEY, cause)
        return found

    def strategy_keys(self, chosen: Chosen) -> dict[str, Any]:
        keys: dict[str, Any] = {"tolerance": chosen[TOLERANCE]} if TOLERANCE in chosen else {}
        if ratios := {
            k.rpartition(".")[2]: it for k, it in chosen.items() if k.startswith(_RATIOS)
        }:
            keys["hedge_ratios"] = ratios
        return keys

    def overlay(self, chosen: Chosen) -> dict[str, dict[str, Any]]:
        """As tables of `[hedging.positions]`."""
        return {
            name: self._position(terms, notional, chosen[f"{_POSITIONS}.{name}.strike"])
            for name, terms in self.settings.overlay.items()
            if (notional := chosen[f"{_POSITIONS}.{name}.notional"])
        }

    def _position(self, terms: OverlaySettings, notional: float, strike: float) -> dict[str, Any]:
        """It is bought at the volatility of the pricing basis."""
        dealer, months = self.comparison.dynamic.dealer, whole_months(terms.tenor)
        today = pd.Timestamp(self.comparison.model.valuation_date)
        expiry = today + (
            pd.offsets.MonthEnd(months) if today.is_month_end else pd.DateOffset(months=months)
        )
        at_the_money = np.sqrt(dealer.variance_left(terms.index, months)[0] * 12 / months)
        volatility = float(at_the_money * dealer.skew(terms.index, strike, months / 12))
        return {
            "type": terms.type,
            "index": terms.index,
            "notional": notional,
            "strike": strike,
            "expiry": expiry.date(),
            "volatility": max(volatility, 1e-6),
        }

    def cases(self, candidates: list[Chosen]) -> list[Case]:
        """Those with the same overlay are traded together."""
        by_overlay: dict[str, list[int]] = {}
        for place, chosen in enumerate(candidates):
            by_overlay.setdefault(repr(self.overlay(chosen)), []).append(place)
        found = {}
        for places in by_overlay.values():
            added = self.overlay(candidates[places[0]])
            programme = self.comparison.model.programme.with_positions(
                {name: PositionSettings(**terms) for name, terms in added.items()}
            )
            desk = self.comparison.dynamic.desk
            if added:
                held = quote_held(
                    desk.path, programme.positions, desk.names, desk.settings.margin_cost
                )
                quotes = desk.quotes._replace(held=held)
                desk = replace(desk, positions=programme.positions, quotes=quotes)
            keys = {f"{KEY}, trial {it}": self.strategy_keys(candidates[it]) for it in places}
            own = self._strategy
            trades = desk.trade_all(
                {k: replace(own, **it) if it else own for k, it in keys.items()}
            )
            for place, each in zip(places, trades.values(), strict=True):
                found[place] = Case.of(programme, desk, each)
        return [found[place] for place in range(len(candidates))]

    def spending(self, case: Case) -> float:
        """The mean present value of the strategy's costs, and the overlay's price."""
        assert case.desk is not None and case.trades is not None
        bought = (it for it in case.desk.positions if it.name in self.settings.overlay)
        costs = case.desk.quotes.present_value(case.trades.costs).mean()
        return float(costs + sum(it.statement_value for it in bought))
