"""The hedges held on the valuation date: their run-off, and their Standard Scenario value."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from vagpu.core.errors import InputError, setting_error
from vagpu.core.parameters import Months
from vagpu.economy import RiskNeutralMarket
from vagpu.economy.forward_variance import ForwardVariance
from vagpu.economy.hull_white import whole_months
from vagpu.economy.option_formulas import black
from vagpu.economy.risk_neutral_indices import Lognormal
from vagpu.hedging.instruments.bond_derivatives import Swaption, TreasuryFuture
from vagpu.hedging.instruments.dealer import rate_model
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
from vagpu.hedging.instruments.market_path import MarketDate, MarketPath
from vagpu.hedging.instruments.settings import TREASURY_COUPON, PositionSettings

IndexLevel = Callable[[str, float], float]
"""An index's level after so many years, relative to the valuation date."""

MONTHS_A_DAY = 12 / 365

_GREATEST_VOLATILITY = 5.0
_LIQUIDATION_MONTH = 12


class HedgeFlows(NamedTuple):
    cash: Float[Any, "step scenario"]  # into the general account, at each step's end
    value: Float[Any, "time scenario"]  # statement value, from time 0


@dataclass(frozen=True)
class Position:
    name: str
    terms: PositionSettings
    unit: Derivative
    model_value: float
    settled_at: float = 0.0  # the price from which a unit's gain is paid, if it has one

    @property
    def statement_value(self) -> float:
        given = self.terms.statement_value
        return self.model_value if given is None else given


def open_position(
    name: str, terms: PositionSettings, valuation_date: datetime.date, path: MarketPath
) -> Position:
    """An expiry counts as the end of the month of the projection in which it falls."""
    require_unexpired(name, terms, valuation_date)
    expiry = max(int(Months.of(np.array(terms.expiry, "datetime64[D]"), valuation_date)), 1)
    today = path.at(0)
    unit = unit_of(name, terms, expiry, valuation_date, today, path.scenarios.market)
    return Position(name, terms, unit, terms.notional * float(unit.value(today).mean()))


def require_unexpired(name: str, terms: PositionSettings, date: datetime.date) -> None:
    if terms.expiry <= date:
        cause = f"is {terms.expiry}, which is not after the valuation date"
        raise setting_error(f"hedging.positions.{name}.expiry", cause)
    if terms.start is not None and terms.start > date:
        cause = f"is {terms.start}, which is after the valuation date"
        raise setting_error(f"hedging.positions.{name}.start", cause)


def unit_of(
    name: str,
    terms: PositionSettings,
    expiry: float,
    date: datetime.date,
    today: MarketDate,
    paths_of: RiskNeutralMarket | None = None,
    stretch: float = 1.0,
) -> Derivative:
    """`paths_of` made the scenarios along which it is to be valued, if a market did.

    `stretch` is as in `Leg`.
    """
    if key := terms.missing_volatility:
        cause = f"needs {key}, as no risk-neutral market in [fair_value.scenarios] prices it"
        raise setting_error(f"hedging.positions.{name}", cause)
    if terms.index is None:
        return _on_rates(terms, expiry, paths_of, stretch)
    index, units = terms.index, np.exp(-(terms.dividend_yield or 0.0) * expiry / 12)
    if terms.type == "future":
        return Future(expiry, index, units)
    if terms.type == "total_return_swap":
        return TotalReturnSwap(expiry, index, units, terms.financing_spread or 0.0)
    if terms.strike_volatility is not None:
        elapsed, strike = (
            (date - (terms.start or date)).days * MONTHS_A_DAY,
            terms.strike_volatility,
        )
        opening = -((terms.realised_volatility or 0.0) ** 2) * elapsed / 12
        unit = VarianceSwap(expiry, index, 1 / (2 * strike), -elapsed, opening, strike, 0.0)
        left = _variance_left(paths_of, index, round(expiry), ForwardVariance.own_left_until)
        return replace(unit, volatility=terms.volatility, variance_left=left)
    left = _variance_left(paths_of, index, round(expiry), ForwardVariance.left_until)
    option = Option(expiry, index, units, terms.sign, terms.strike, terms.volatility, left)
    if terms.sold_strike is not None:
        sold = terms.sold_volatility or terms.volatility
        return Spread.of(option, replace(option, strike=terms.sold_strike, volatility=sold))
    if terms.statement_value is None:
        return option
    price = terms.statement_value / terms.notional
    if (volatility := _implied_volatility(option, price, today.price(expiry).mean())) is None:
        raise _impossible_price(name, "the scenarios' starting curve")
    return replace(option, volatility=volatility)


def _on_rates(
    terms: PositionSettings, expiry: float, paths_of: RiskNeutralMarket | None, stretch: float
) -> Derivative:
    leg = Leg.named(terms.convention, stretch)
    if terms.underlying_tenor is None:
        return Swap(expiry, 0, terms.fixed_rate, leg)
    months = whole_months(terms.underlying_tenor)
    if terms.type == "treasury_future":
        coupon = TREASURY_COUPON if terms.fixed_rate is None else terms.fixed_rate
        return TreasuryFuture(expiry, months, coupon, leg=leg)
    model = None if paths_of is None else rate_model(paths_of.rates)
    return Swaption(
        expiry, months, terms.fixed_rate, terms.sign, terms.normal_volatility, model, leg=leg
    )


def _variance_left(
    market: RiskNeutralMarket | None, index: str, expiry: int, until: Callable[..., np.ndarray]
) -> np.ndarray | None:
    """Along risk-neutral paths, an option's variance runs off as the model's does."""
    if market is None or not isinstance(market.indices.get(index), Lognormal):
        return None
    left = until(ForwardVariance(market, index, expiry), expiry)
    return left / left[0] * expiry / 12 if left[0] > 0 else None


def position_table(positions: list[Position]) -> pd.DataFrame:
    """For the comparison of model prices with market prices that AG 43 A7.4 asks for."""
    return pd.DataFrame(
        {
            "position": each.name,
            "type": each.terms.type,
            "notional": each.terms.notional,
            "expiry_month": each.unit.expiry,
            "statement_value": each.statement_value,
            "model_value": each.model_value,
            "volatility": getattr(each.unit, "volatility", None)
            or each.terms.volatility
            or each.terms.normal_volatility
            or np.nan,
        }
        for each in positions
    )


def run_off(positions: list[Position], path: MarketPath, margin_cost: float = 0.0) -> HedgeFlows:
    shape = path.steps, path.scenarios.count
    cash, value = np.zeros(shape), np.zeros((shape[0] + 1, shape[1]))
    value[0] = sum(position.statement_value for position in positions)
    before = path.at(0)
    for step in range(path.steps):
        if not (running := [each for each in positions if each.unit.expiry > before.month]):
            break
        after = path.at(step + 1)
        for position in running:
            cash[step] += position.terms.notional * position.unit.cash(before, after)
            cash[step] -= _carrying_cost(position, before, margin_cost)
            value[step + 1] += position.terms.notional * position.unit.value_left(after)
        before = after
    return HedgeFlows(cash, value)


def _carrying_cost(position: Position, now: MarketDate, margin_cost: float) -> Any:
    """Over the coming step. Units of an index have a notional that follows it."""
    terms, years = position.terms, min(position.unit.expiry - now.month, now.months_per_step) / 12
    level = now.level(terms.index) if terms.index and not terms.strike_volatility else 1.0
    return (terms.roll_cost + terms.margin * margin_cost) * years * abs(terms.notional) * level


def approved_value(
    position: Position,
    today: MarketDate,
    index_level: IndexLevel,
    one_year_cmt: float,
    five_year_cmt: float,
) -> float:
    """AG 43 A3.3 D)2): held to expiry or sold after a year, discounted, less statement value.

    The Standard Scenario moves no interest rate or volatility, so those follow today's forwards.
    """
    unit, month = position.unit, min(position.unit.expiry, _LIQUIDATION_MONTH)
    growth = 1 / today.price(month).mean()

    def sold(option: Option, price: float) -> float:
        left, to_expiry = option.expiry - month, _discount(five_year_cmt, option.expiry)
        volatility = _implied_volatility(option, price, to_expiry) if left else 0.0
        if volatility is None:
            raise _impossible_price(position.name, "the 5-year CMT of AG 43 A3.3 D)2)")
        discount, deviation = _discount(five_year_cmt, left), volatility * np.sqrt(left / 12)
        forward = option.units * index_level(option.index, month / 12) / discount
        return discount * black(option.sign, forward, option.strike, deviation)

    if isinstance(unit, Option):
        proceeds = sold(unit, position.statement_value / position.terms.notional)
    elif isinstance(unit, Spread):
        long, short = (sold(leg, leg.value(today).mean()) for leg in (unit.bought, unit.sold))
        proceeds = long - short
    elif isinstance(unit, TotalReturnSwap):
        proceeds = index_level(unit.index, month / 12) + (unit.value(today).mean() - 1) * growth
    elif isinstance(unit, Future):
        proceeds = unit.forward(today).mean() * (index_level(unit.index, month / 12) / growth - 1)
    else:
        proceeds = unit.value(today).mean() * growth
    discounted = position.terms.notional * proceeds * _discount(one_year_cmt, month)
    return float(discounted - position.statement_value)


def _discount(cmt: float, months: float) -> float:
    """A constant-maturity yield is semi-annual."""
    return (1 + cmt / 2) ** (-months / 6)


def _implied_volatility(option: Option, price: float, discount: float) -> float | None:
    def excess(volatility: float) -> float:
        deviation = volatility * np.sqrt(option.expiry / 12)
        payoff = black(option.sign, option.units / discount, option.strike, deviation)
        return discount * payoff - price

    low, high = 0.0, _GREATEST_VOLATILITY
    if excess(low) > 1e-12 or excess(high) < 0:
        return None
    while high - low > 1e-13:
        middle = (low + high) / 2
        low, high = (middle, high) if excess(middle) < 0 else (low, middle)
    return high


def _impossible_price(name: str, rate: str) -> InputError:
    cause = (
        f"no volatility gives its statement value at {rate}; check that the value has the sign "
        "of the notional, and that the strike is a share of today's index level"
    )
    return setting_error(f"hedging.positions.{name}", cause)
