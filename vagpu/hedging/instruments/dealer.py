"""Instruments as the market strikes them: at the volatilities of the pricing basis."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from vagpu.core.errors import setting_error, suggestion
from vagpu.economy import RiskNeutralMarket
from vagpu.economy.curves import LONGEST_TENOR
from vagpu.economy.forward_variance import ForwardVariance
from vagpu.economy.hull_white import HullWhite, whole_months
from vagpu.economy.model_settings import CASH
from vagpu.economy.programs import run_program
from vagpu.economy.quoted_market import quoted_market
from vagpu.hedging.instruments.bond_derivatives import RateModel, Swaption, TreasuryFuture
from vagpu.hedging.instruments.derivatives import (
    Derivative,
    Future,
    Leg,
    Option,
    Spread,
    Swap,
    TotalReturnSwap,
    VarianceSwap,
)
from vagpu.hedging.instruments.market_path import MarketDate, market_today
from vagpu.hedging.instruments.settings import TREASURY_COUPON, InstrumentSettings

_MONTHS_AT_ONCE = 12 * LONGEST_TENOR


class Dealer:
    """`key` is the table of scenarios that `market` comes from."""

    def __init__(self, market: RiskNeutralMarket, key: str = "fair_value.scenarios") -> None:
        self.market, self.key = quoted_market(market), key
        self._variances: dict[tuple[str, int], ForwardVariance] = {}

    def check(self, name: str, terms: InstrumentSettings) -> None:
        if terms.greek == "vega":
            self._variance(str(terms.index), 1)
        if terms.kind == "swaption" and not (terms.normal_volatility or self.rate_model):
            cause = f"needs a normal_volatility, as {self.key}.risk_neutral has no rate_volatility"
            raise setting_error(f"hedging.instruments.{name}", cause)

    def strike(self, terms: InstrumentSettings, now: MarketDate, strike: Any = None) -> Derivative:
        """One unit of notional. `strike`, which may be traced, stands in for the terms' own."""
        months = whole_months(terms.tenor) if terms.tenor else now.months_per_step
        expiry = now.month + months
        if terms.index is None:
            return self._on_rates(terms, now, months, strike)
        units = 1 / now.level(terms.index)
        if terms.greek == "delta":
            return (Future if terms.type == "future" else TotalReturnSwap)(
                expiry, terms.index, units
            )
        if terms.type == "variance_swap":
            return self.variance_swap(terms.index, now, expiry)
        left = self.variance_left(terms.index, expiry)

        def option(strike: Any) -> Option:
            skew = self.skew(str(terms.index), strike, months / 12)
            return Option(expiry, str(terms.index), units, terms.sign, strike, skew, left)

        bought = option((terms.strike or 1.0) if strike is None else strike)
        return bought if terms.sold_strike is None else Spread.of(bought, option(terms.sold_strike))

    def _on_rates(
        self, terms: InstrumentSettings, now: MarketDate, months: float, rate: Any
    ) -> Derivative:
        leg = Leg.named(terms.convention)
        if terms.underlying_tenor is None:
            return Swap.at_par(now, months, leg)
        dates = now.month + months, whole_months(terms.underlying_tenor)
        rate = terms.fixed_rate if rate is None else rate
        if terms.type == "treasury_future":
            return TreasuryFuture(*dates, TREASURY_COUPON if rate is None else rate)
        model = None if terms.normal_volatility else self.rate_model
        unit = Swaption(*dates, rate, terms.sign, terms.normal_volatility, model, leg=leg)
        return replace(unit, fixed_rate=unit.annuity_and_rate(now)[1]) if rate is None else unit

    def variance_swap(self, index: str, now: MarketDate, expiry: float) -> VarianceSwap:
        """Struck where it is worth nothing."""
        left = self._variance(index, expiry).own_left_until(math.ceil(expiry))
        premium = self._smile_premium(index, (expiry - now.month) / 12)
        opening = now.squared(index, now.month)
        unit = VarianceSwap(expiry, index, 1.0, now.month, opening, 0.0, premium, left, True)
        strike = (unit.expected_variance(now) + 1e-18) ** 0.5
        return replace(unit, units=1 / (2 * strike), strike=strike)

    def variance_left(self, index: str, expiry: float) -> np.ndarray:
        """At the money, of the index's forward, from each whole month to expiry."""
        months = math.ceil(expiry)
        if index == CASH:
            return np.zeros(months + 1)
        return self._variance(index, months).left_until(months)

    def skew(self, index: str, strike: Any, years: float) -> Any:
        """The volatility at this strike on the total-return index, over that at the money."""
        if (surface := self.market.surfaces.get(index)) is None:
            return 1.0
        return surface.on_total_return(strike, years) / surface.at(1.0, years)

    def _smile_premium(self, index: str, years: float) -> float:
        """A variance swap's strike over the volatility at the money, as it is today."""
        if (surface := self.market.surfaces.get(index)) is None:
            return 1.0
        discount = market_today(self.market).price(12 * years).item()
        return surface.variance_swap(years, discount) / surface.at(1.0, years)

    @functools.cached_property
    def rate_model(self) -> RateModel | None:
        return rate_model(self.market.rates)

    def _variance(self, index: str, expiry: float) -> ForwardVariance:
        if index not in self.market.indices:
            cause = f"has no index {index!r}; {suggestion(index, self.market.indices)}"
            raise setting_error(f"{self.key}.risk_neutral.volatility", cause)
        months = _MONTHS_AT_ONCE * math.ceil(expiry / _MONTHS_AT_ONCE)
        if (index, months) not in self._variances:
            self._variances[index, months] = ForwardVariance(self.market, index, months)
        return self._variances[index, months]


def rate_model(rates: HullWhite) -> RateModel | None:
    """None if rates have no volatility."""
    if not rates.volatility:
        return None
    loading, (persistence, deviation) = run_program(_rate_terms, (), rates)
    variance = np.append(0.0, np.cumsum(persistence ** (2 * np.arange(_MONTHS_AT_ONCE))))
    return RateModel(loading, deviation**2 * variance)


def _rate_terms(rates: HullWhite) -> tuple[Any, ...]:
    return rates.bond_terms(_MONTHS_AT_ONCE)[0], rates.monthly()
