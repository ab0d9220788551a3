"""One unit of notional of each instrument on an index, and of a swap.

Dates are months of the projection, whole or not. Amounts may be NumPy or JAX arrays.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vagpu.economy.hull_white import COUPON_MONTHS
from vagpu.economy.option_formulas import black, namespace
from vagpu.hedging.instruments.market_path import SAME_DATE, ByScenario, MarketDate


@dataclass(frozen=True)
class Derivative:
    expiry: float

    def value(self, now: MarketDate) -> ByScenario:
        """The statement value, before expiry."""
        raise NotImplementedError

    def payoff(self, after: MarketDate) -> ByScenario:
        """What is paid at expiry, as known on or after that date."""
        raise NotImplementedError

    def cash(self, before: MarketDate, after: MarketDate) -> ByScenario:
        """What is paid over a step that starts before expiry, with interest to the step's end."""
        if after.is_before(self.expiry):
            return after.zeros
        return self.payoff(after) * self.settlement_price(before) * before.cash_growth

    def exposure(self, now: MarketDate) -> ByScenario:
        """The amount whose changes are the Greeks."""
        return self.value(now)

    def settlement_price(self, now: MarketDate) -> ByScenario:
        """Of 1 paid at the coming step's end, or at expiry if that is sooner."""
        return now.price(min(self.expiry, now.step_end))

    def value_left(self, now: MarketDate) -> Any:
        return self.value(now) if now.is_before(self.expiry) else 0.0

    def gain(self, before: MarketDate, after: MarketDate) -> ByScenario:
        """Over one step, less interest on the price."""
        financed = self.value(before) * before.cash_growth
        return self.cash(before, after) + self.value_left(after) - financed

    def years_left(self, now: MarketDate, by_month: Any = None) -> float:
        """To expiry, by the calendar or by a clock that gives what is left in each whole month."""
        if by_month is None:
            return (self.expiry - now.month) / 12
        start, end = np.interp([now.month, self.expiry], np.arange(len(by_month)), by_month)
        return start - end


class Margined(Derivative):
    """Settled at the end of each step and at expiry, so it has no statement value."""

    def forward(self, now: MarketDate) -> ByScenario:
        raise NotImplementedError

    def value(self, now: MarketDate) -> ByScenario:
        return now.zeros

    def cash(self, before: MarketDate, after: MarketDate) -> ByScenario:
        settled = self.forward(after) - self.forward(before)
        if after.is_before(self.expiry):
            # A forward price drifts when rates are stochastic. Settled as a forward is, it is fair.
            settled *= after.price(self.expiry) / (before.price(self.expiry) * before.cash_growth)
        return settled * self.settlement_price(before) * before.cash_growth

    def exposure(self, now: MarketDate) -> ByScenario:
        return self.forward(now) * self.settlement_price(now)


@dataclass(frozen=True)
class OnIndex(Derivative):
    """`units` of the total-return index, less the dividends that it pays up to expiry."""

    index: str
    units: Any

    def forward(self, now: MarketDate) -> ByScenario:
        if not now.is_before(self.expiry):
            return self.units * now.level_in(self.index, self.expiry)
        return self.units * now.level(self.index) / now.price(self.expiry)


@dataclass(frozen=True)
class Future(OnIndex, Margined):
    pass


@dataclass(frozen=True)
class TotalReturnSwap(OnIndex):
    """Receives the index's return, and pays the cash rate and `spread` on each step's notional."""

    spread: float = 0.0

    def value(self, now: MarketDate) -> ByScenario:
        return -self.spread * self.years_left(now) * self.units * now.level(self.index)

    def cash(self, before: MarketDate, after: MarketDate) -> ByScenario:
        end = min(self.expiry, after.month)
        lent = before.level(self.index) * (1 + self.spread * (end - before.month) / 12)
        returned = after.level_in(self.index, end) * self.settlement_price(before)
        return self.units * (returned - lent) * before.cash_growth

    def exposure(self, now: MarketDate) -> ByScenario:
        return self.units * now.level(self.index) + self.value(now)


@dataclass(frozen=True)
class Option(OnIndex):
    """European. `sign` is 1 for a call and -1 for a put.

    `variance_left` is by month, in years at `volatility`. Without it, variance runs off evenly.
    """

    sign: int
    strike: Any
    volatility: Any
    variance_left: Any = None

    def value(self, now: MarketDate) -> ByScenario:
        deviation = self.volatility * np.sqrt(self.years_left(now, self.variance_left))
        deviation = now.moved_deviation(self.index, deviation, self.years_left(now))
        return now.price(self.expiry) * black(self.sign, self.forward(now), self.strike, deviation)

    def payoff(self, after: MarketDate) -> ByScenario:
        excess = self.sign * (self.forward(after) - self.strike)
        return namespace(excess).maximum(excess, 0.0)


@dataclass(frozen=True)
class Spread(OnIndex):
    bought: Option
    sold: Option

    @classmethod
    def of(cls, bought: Option, sold: Option) -> "Spread":
        return cls(bought.expiry, bought.index, bought.units, bought, sold)

    def value(self, now: MarketDate) -> ByScenario:
        return self.bought.value(now) - self.sold.value(now)

    def payoff(self, after: MarketDate) -> ByScenario:
        return self.bought.payoff(after) - self.sold.payoff(after)


@dataclass(frozen=True)
class VarianceSwap(OnIndex):
    """Pays `units` × (the yearly variance from `start` to expiry − `strike`²).

    `opening` is what the market's running sum of squared returns stood at, at `start`.
    `volatility` and `variance_left` are as an option's, and give the variance still to come.
    """

    start: float
    opening: Any
    strike: Any
    volatility: Any
    variance_left: Any = None
    is_about_the_mean: bool = False  # as a model's variance is, where whole returns are squared

    def expected_variance(self, now: MarketDate) -> ByScenario:
        years = self.years_left(now)
        deviation = self.volatility * np.sqrt(self.years_left(now, self.variance_left))
        to_come = now.moved_deviation(self.index, deviation, years) ** 2
        if self.is_about_the_mean:
            drift = namespace(price := now.price(self.expiry)).log(price) + to_come / 2
            to_come = to_come + drift**2 * min(1 / (12 * years), 1)
        return self._yearly(now.squared(self.index, now.month) + to_come)

    def value(self, now: MarketDate) -> ByScenario:
        return now.price(self.expiry) * self.units * (self.expected_variance(now) - self.strike**2)

    def payoff(self, after: MarketDate) -> ByScenario:
        return self.units * (self._yearly(after.squared(self.index, self.expiry)) - self.strike**2)

    def _yearly(self, squared: Any) -> Any:
        return (squared - self.opening) * 12 / (self.expiry - self.start)


class Leg(NamedTuple):
    """A fixed rate is paid every so many `months`, and `accrual` times over in a year."""

    months: float = COUPON_MONTHS
    accrual: float = 1.0
    stretch: float = 1.0  # how many of the clock's months make one of the calendar's

    @classmethod
    def named(cls, convention: str | None, stretch: float = 1.0) -> "Leg":
        months, accrual = (12, 365.25 / 360) if convention == "sofr" else (COUPON_MONTHS, 1)
        return cls(months * stretch, accrual / stretch, stretch)

    def coupons(self, start: float, end: float, after: float) -> tuple[np.ndarray, np.ndarray]:
        """Its dates after this month, the last first, and what each pays for a rate of 1."""
        dates = np.arange(end, after + SAME_DATE, -self.months)
        return dates, np.minimum(dates - start, self.months)[:, None] * self.accrual / 12


HALF_YEARLY = Leg()


@dataclass(frozen=True)
class Swap(Derivative):
    """Receives `fixed_rate`, accrued from `start`, and pays each step's cash rate."""

    start: float
    fixed_rate: Any
    leg: Leg = HALF_YEARLY

    @classmethod
    def at_par(cls, now: MarketDate, months: float, leg: Leg = HALF_YEARLY) -> "Swap":
        dates = now.month + months, now.month
        bare, paying = (cls(*dates, rate, leg).value(now) for rate in (0.0, 1.0))
        return cls(*dates, bare / (bare - paying), leg)

    def value(self, now: MarketDate) -> ByScenario:
        return self._bond(now, self.expiry) - 1

    def cash(self, before: MarketDate, after: MarketDate) -> ByScenario:
        still_lent = after.is_before(self.expiry)
        return (self._bond(before, after.month) - 1) * before.cash_growth + still_lent

    def _bond(self, now: MarketDate, until: float) -> ByScenario:
        """The fixed leg's payments up to this month, with the notional repaid."""
        dates, accrued = self.leg.coupons(self.start, self.expiry, now.month)
        is_paid = dates <= until + SAME_DATE
        prices = now.price(dates[is_paid])
        repaid = prices[0] if is_paid[0] else 0.0
        return self.fixed_rate * (accrued[is_paid] * prices).sum(axis=0) + repaid
