"""One unit of notional of each instrument on a bond or a swap that begins at its expiry."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vagpu.economy.option_formulas import bachelier, namespace, normal_cdf
from vagpu.hedging.instruments.derivatives import HALF_YEARLY, Derivative, Leg, Margined
from vagpu.hedging.instruments.market_path import ByScenario, MarketDate

# An error in the exercise boundary moves the price only by its square.
_NEWTON_STEPS = 4


@dataclass(frozen=True)
class OnBond(Derivative):
    """On a bond that runs for `months` from expiry, and pays `fixed_rate`."""

    months: int
    fixed_rate: Any
    leg: Leg = field(default=HALF_YEARLY, kw_only=True)

    @property
    def coupons(self) -> tuple[np.ndarray, np.ndarray]:
        return self.leg.coupons(
            self.expiry, self.expiry + self.months * self.leg.stretch, self.expiry
        )

    def forward_prices(self, now: MarketDate) -> Float[Any, "coupon scenario"]:
        known = now.back_to(self.expiry)
        return known.price(self.coupons[0]) / known.price(self.expiry)

    def annuity_and_rate(self, now: MarketDate) -> tuple[ByScenario, ByScenario]:
        """The forward value of 1 a year, and the forward swap rate."""
        prices = self.forward_prices(now)
        annuity = (self.coupons[1] * prices).sum(axis=0)
        return annuity, (1 - prices[0]) / annuity

    def forward(self, now: MarketDate) -> ByScenario:
        annuity, rate = self.annuity_and_rate(now)
        return 1 + annuity * (self.fixed_rate - rate)

    def _with_interest(self, amount: Any, after: MarketDate) -> ByScenario:
        # The payoff moves with rates, so only the rate at expiry carries it fairly.
        return amount / after.back_to(self.expiry).price(after.month)


@dataclass(frozen=True)
class TreasuryFuture(OnBond, Margined):
    def cash(self, before: MarketDate, after: MarketDate) -> ByScenario:
        if after.is_before(self.expiry):
            return Margined.cash(self, before, after)
        return self._with_interest(self.forward(after) - self.forward(before), after)


class RateModel(NamedTuple):
    """Hull-White by whole months: a log bond price's fall for a unit of the factor, by term, and
    the factor's variance, by the time ahead."""

    loading: Float[np.ndarray, " month"]
    variance: Float[np.ndarray, " month"]

    def deviations(self, ahead: float, terms: np.ndarray) -> Float[np.ndarray, " term"]:
        """Of the log prices of bonds with these terms, so many months from now."""
        months = np.arange(len(self.loading))
        variance = np.interp(ahead, months, self.variance)
        return np.interp(terms, months, self.loading) * np.sqrt(variance)


@dataclass(frozen=True)
class Swaption(OnBond):
    """European, and settled in cash. `sign` is 1 to pay fixed, and -1 to receive it.

    It is priced at `normal_volatility`, or without one by `model`.
    """

    sign: int
    normal_volatility: float | None
    model: RateModel | None = None

    def value(self, now: MarketDate) -> ByScenario:
        if self.normal_volatility is None:
            return now.price(self.expiry) * self._by_model(now)
        years = self.years_left(now)
        if self.model is not None:  # along its paths, variance runs off as the model's does
            left, whole = (
                self.model.deviations(ahead, np.ones(1)) for ahead in (12 * years, self.expiry)
            )
            years = (left / whole).item() ** 2 * self.expiry / 12
        annuity, rate = self.annuity_and_rate(now)
        payoff = bachelier(self.sign, rate, self.fixed_rate, self.normal_volatility * years**0.5)
        return now.price(self.expiry) * annuity * payoff

    def _by_model(self, now: MarketDate) -> ByScenario:
        """Jamshidian (Journal of Finance 44(1), 1989): an option on each payment."""
        assert self.model is not None
        dates, accrued = self.coupons
        deviation = self.model.deviations(self.expiry - now.month, dates - self.expiry)[:, None]
        paid = (self.fixed_rate * accrued + (dates == dates[0])[:, None]) * self.forward_prices(now)
        xp, shock = namespace(paid), 0.0
        for _ in range(_NEWTON_STEPS):  # for the shock at which the bond is at par
            worth = paid * xp.exp(-deviation * shock - deviation**2 / 2)
            bond = worth.sum(axis=0)
            shock = shock + xp.log(bond) * bond / (deviation * worth).sum(axis=0)
        received = (paid * normal_cdf(-self.sign * (shock + deviation))).sum(axis=0)
        return self.sign * (normal_cdf(-self.sign * shock) - received)

    def cash(self, before: MarketDate, after: MarketDate) -> ByScenario:
        if after.is_before(self.expiry):
            return after.zeros
        excess = self.sign * (1 - self.forward(after))
        return self._with_interest(namespace(excess).maximum(excess, 0.0), after)
