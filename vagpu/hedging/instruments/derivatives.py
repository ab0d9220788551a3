"""One unit of notional of each instrument. Dates are months of the projection."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vagpu.economy.hull_white import COUPON_MONTHS
from vagpu.hedging.instruments.market_path import ByScenario, MarketDate


@dataclass(frozen=True)
class Derivative:
    expiry: int

    def value(self, now: MarketDate) -> ByScenario:
        """The statement value, up to the month before expiry."""
        raise NotImplementedError

    def cash(self, before: MarketDate, after: MarketDate) -> ByScenario:
        """What is paid over a step that starts before expiry, with interest to the step's end."""
        raise NotImplementedError

    def exposure(self, now: MarketDate) -> ByScenario:
        """The amount whose changes are the Greeks."""
        return self.value(now)

    def settlement_price(self, now: MarketDate) -> ByScenario:
        """Of 1 paid at the coming step's end, or at expiry if that is sooner."""
        return now.price(min(self.expiry, now.step_end))

    def value_left(self, now: MarketDate) -> Any:
        return self.value(now) if now.month < self.expiry else 0.0

    def gain(self, before: MarketDate, after: MarketDate) -> ByScenario:
        """Over one step, less interest on the price."""
        financed = self.value(before) * before.cash_growth
        return self.cash(before, after) + self.value_left(after) - financed


@dataclass(frozen=True)
class OnIndex(Derivative):
    """`units` of the total-return index, less the dividends that it pays up to expiry."""

    index: str
    units: Any

    def forward(self, now: MarketDate) -> ByScenario:
        if now.month >= self.expiry:
            return self.units * now.history[self.index][self.expiry]
        return self.units * now.level(self.index) / now.price(self.expiry)


@dataclass(frozen=True)
class Future(OnIndex):
    """Settled at the end of each step and at expiry, so it has no statement value."""

    def value(self, now: MarketDate) -> ByScenario:
        return np.zeros_like(now.volatility_level)

    def cash(self, before: MarketDate, after: MarketDate) -> ByScenario:
        settled = self.forward(after) - self.forward(before)
        if self.expiry > after.month:
            # A forward price drifts when rates are stochastic. Settled as a forward is, it is fair.
            settled *= after.price(self.expiry) / (before.price(self.expiry) * before.cash_growth)
        return settled * self.settlement_price(before) * before.cash_growth

    def exposure(self, now: MarketDate) -> ByScenario:
        return self.forward(now) * self.settlement_price(now)


@dataclass(frozen=True)
class Option(OnIndex):
    """European. `sign` is 1 for a call and -1 for a put.

    `variance_left` is by month, in years at `volatility`. Without it, variance runs off evenly.
    """

    sign: int
    strike: float
    volatility: float
    variance_left: Any = None

    def value(self, now: MarketDate) -> ByScenario:
        years = (self.expiry - now.month) / 12
        if self.variance_left is not None:
            years = self.variance_left[now.month]
        deviation = self.volatility * now.volatility_level * np.sqrt(years)
        return now.price(self.expiry) * black(self.sign, self.forward(now), self.strike, deviation)

    def cash(self, before: MarketDate, after: MarketDate) -> ByScenario:
        if after.month < self.expiry:
            return np.zeros_like(after.volatility_level)
        payoff = black(self.sign, self.forward(after), self.strike, 0.0)
        return payoff * self.settlement_price(before) * before.cash_growth


@dataclass(frozen=True)
class Swap(Derivative):
    """Receives `fixed_rate` half-yearly, accrued from `start`, and pays each step's cash rate."""

    start: int
    fixed_rate: Any

    @classmethod
    def at_par(cls, now: MarketDate, months: int) -> "Swap":
        bare, paying = (cls(now.month + months, now.month, rate).value(now) for rate in (0.0, 1.0))
        return cls(now.month + months, now.month, bare / (bare - paying))

    def value(self, now: MarketDate) -> ByScenario:
        return self._bond(now, self.expiry) - 1

    def cash(self, before: MarketDate, after: MarketDate) -> ByScenario:
        still_lent = after.month < self.expiry
        return (self._bond(before, after.month) - 1) * before.cash_growth + still_lent

    def _bond(self, now: MarketDate, until: int) -> ByScenario:
        """The fixed leg's payments up to this month, with the notional repaid."""
        dates = np.arange(self.expiry, now.month, -COUPON_MONTHS)
        dates = dates[dates <= until]
        accrued, prices = np.minimum(dates - self.start, COUPON_MONTHS) / 12, now.price(dates)
        repaid = prices[0] if until >= self.expiry else 0.0
        return self.fixed_rate * (accrued[:, None] * prices).sum(axis=0) + repaid


def black(sign: int, forward: Any, strike: float, deviation: Any) -> Any:
    """An option's expected payoff. `deviation` is that of the log of the index at expiry."""
    from scipy.special import ndtr  # slow to import, and most runs hold no option

    deviation = np.maximum(deviation, 1e-12)
    upper = np.log(np.maximum(forward, 1e-300) / strike) / deviation + deviation / 2
    return sign * (forward * ndtr(sign * upper) - strike * ndtr(sign * (upper - deviation)))
