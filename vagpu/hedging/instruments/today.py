"""Held hedges on the valuation date, in the market that prices the guarantees."""

import datetime
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from vagpu.economy import RiskNeutralMarket
from vagpu.economy.hull_white import whole_months
from vagpu.economy.option_formulas import bachelier, implied_deviation
from vagpu.hedging.instruments.bond_derivatives import Swaption
from vagpu.hedging.instruments.dealer import Dealer
from vagpu.hedging.instruments.derivatives import Derivative, Leg, Margined
from vagpu.hedging.instruments.market_path import MarketDate, market_today
from vagpu.hedging.instruments.positions import MONTHS_A_DAY, Position, require_unexpired, unit_of
from vagpu.hedging.instruments.settings import InstrumentSettings, PositionSettings

_DELIVERY_YEARS = 0.25
_LEAP_YEARS = 365.25 / 365


def held_today(
    positions: Mapping[str, PositionSettings], date: datetime.date, market: RiskNeutralMarket
) -> list[Position]:
    """The time to each expiry is in actual days, over 365."""
    found = []
    for name, terms in marked(positions, date, market).items():
        today, expiry = market_today(market, terms.index), (terms.expiry - date).days * MONTHS_A_DAY
        found.append(
            _opened(
                name, terms, unit_of(name, terms, expiry, date, today, None, _LEAP_YEARS), today
            )
        )
    return found


def marked(
    positions: Mapping[str, PositionSettings],
    date: datetime.date,
    market: RiskNeutralMarket,
    key: str = "fair_value.scenarios",
) -> dict[str, PositionSettings]:
    """With the market's volatility, for each position that has no price of its own."""
    dealer, found = Dealer(market, key), {}
    for name, terms in positions.items():
        require_unexpired(name, terms, date)
        if terms.missing_volatility:
            months = (terms.expiry - date).days * MONTHS_A_DAY
            terms = terms.model_copy(update=_volatilities(terms, months, dealer))
        found[name] = terms
    return found


def _volatilities(terms: PositionSettings, months: float, dealer: Dealer) -> dict[str, float]:
    today, years = market_today(dealer.market, terms.index), months / 12
    if (index := terms.index) is None:
        if dealer.rate_model is None:
            return {}
        length = whole_months(terms.underlying_tenor or 0.0)
        unit = Swaption(
            months,
            length,
            terms.fixed_rate,
            terms.sign,
            None,
            dealer.rate_model,
            leg=Leg.named(terms.convention, _LEAP_YEARS),
        )
        annuity, rate = unit.annuity_and_rate(today)
        payoff = unit.value(today) / (today.price(months) * annuity)
        deviation = implied_deviation(bachelier, unit.sign, rate, unit.fixed_rate, payoff)
        return {"normal_volatility": max(deviation.item() / years**0.5, 1e-12)}
    if terms.type == "variance_swap":
        return {"volatility": dealer.variance_swap(index, today, months).strike.item()}
    variance = Derivative(months).years_left(today, dealer.variance_left(index, months))
    if (surface := dealer.market.surfaces.get(index)) is not None:
        variance = surface.at(1.0, years) ** 2 * years
    reinvested = np.exp((terms.dividend_yield or 0.0) * years)
    return {
        key: max(
            float(dealer.skew(index, strike * reinvested, years) * (variance / years) ** 0.5), 1e-12
        )
        for key, strike in {
            "volatility": terms.strike,
            "sold_volatility": terms.sold_strike,
        }.items()
        if strike and not getattr(terms, key)
    }


def unit_today(terms: InstrumentSettings, market: RiskNeutralMarket) -> Position:
    """A notional of 1, struck today. Without a tenor, it runs for three months."""
    today = market_today(market, terms.index)
    unit = Dealer(market).strike(
        terms.model_copy(update={"tenor": terms.tenor or _DELIVERY_YEARS}), today
    )
    held = PositionSettings.model_construct(
        type=terms.type, index=terms.index, notional=1.0, expiry=datetime.date.max
    )
    return _opened(terms.type, held, unit, today)


def _opened(name: str, terms: PositionSettings, unit: Derivative, today: MarketDate) -> Position:
    value, exposure = unit.value(today).item(), unit.exposure(today).item()
    return Position(name, terms, unit, terms.notional * value, exposure - value)


def value_today(
    position: Position,
    market: RiskNeutralMarket,
    index_moves: Mapping[str, float] | None = None,
    volatility_moves: Mapping[str, float] | None = None,
    months_later: float = 0.0,
) -> float:
    """On `market`'s curve after these moves, with all that was paid or settled since opening."""
    unit, index = position.unit, position.terms.index
    today = market_today(market, index)
    spot = {index: np.full(1, 1 + (index_moves or {}).get(index, 0.0))} if index else None
    now = replace(today, month=months_later, spot=spot, volatility_moves=volatility_moves)
    if months_later and not isinstance(unit, Margined):
        value = unit.cash(replace(today, months_per_step=months_later), now) + unit.value_left(now)
    else:
        value = unit.exposure(now) - position.settled_at
    return position.terms.notional * float(value.item())
