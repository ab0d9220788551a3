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
from vagpu.economy.risk_neutral_indices import Lognormal
from vagpu.hedging.instruments.derivatives import Derivative, Future, Option, Swap, black
from vagpu.hedging.instruments.market_path import MarketDate, MarketPath
from vagpu.hedging.instruments.settings import PositionSettings

IndexLevel = Callable[[str, float], float]
"""An index's level after so many years, relative to the valuation date."""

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

    @property
    def statement_value(self) -> float:
        given = self.terms.statement_value
        return self.model_value if given is None else given


def open_position(
    name: str, terms: PositionSettings, valuation_date: datetime.date, path: MarketPath
) -> Position:
    """An expiry counts as the end of the month of the projection in which it falls."""
    if terms.expiry <= valuation_date:
        cause = f"is {terms.expiry}, which is not after the valuation date"
        raise setting_error(f"hedging.positions.{name}.expiry", cause)
    expiry = max(int(Months.of(np.array(terms.expiry, "datetime64[D]"), valuation_date)), 1)
    today = path.at(0)
    units = np.exp(-(terms.dividend_yield or 0.0) * expiry / 12)
    unit: Derivative
    if terms.index is None:
        unit = Swap(expiry, 0, terms.fixed_rate)
    elif terms.strike is None:
        unit = Future(expiry, terms.index, units)
    else:
        sign = 1 if terms.type == "call" else -1
        left = _variance_left(path.scenarios.market, terms.index, expiry)
        unit = Option(expiry, terms.index, units, sign, terms.strike, terms.volatility or 0.0, left)
        if terms.statement_value is not None:
            price = terms.statement_value / terms.notional
            volatility = _implied_volatility(unit, price, today.price(expiry).mean())
            if volatility is None:
                raise _impossible_price(name, "the scenarios' starting curve")
            unit = replace(unit, volatility=volatility)
    return Position(name, terms, unit, terms.notional * float(unit.value(today).mean()))


def _variance_left(market: RiskNeutralMarket | None, index: str, expiry: int) -> np.ndarray | None:
    """Along risk-neutral paths, an option's variance runs off as the model's does."""
    if market is None or not isinstance(market.indices.get(index), Lognormal):
        return None
    left = ForwardVariance(market, index, expiry).left_until(expiry)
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
            "volatility": getattr(each.unit, "volatility", np.nan),
        }
        for each in positions
    )


def run_off(positions: list[Position], path: MarketPath) -> HedgeFlows:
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
            value[step + 1] += position.terms.notional * position.unit.value_left(after)
        before = after
    return HedgeFlows(cash, value)


def approved_value(
    position: Position,
    today: MarketDate,
    index_level: IndexLevel,
    one_year_cmt: float,
    five_year_cmt: float,
) -> float:
    """AG 43 A3.3 D)2): held to expiry or sold after a year, discounted, less statement value.

    The Standard Scenario moves no interest rate, so futures and swaps follow today's forwards.
    """
    unit, month = position.unit, min(position.unit.expiry, _LIQUIDATION_MONTH)
    growth = 1 / today.price(month).mean()
    if isinstance(unit, Option):
        price, left = position.statement_value / position.terms.notional, unit.expiry - month
        to_expiry = _discount(five_year_cmt, unit.expiry)
        volatility = _implied_volatility(unit, price, to_expiry) if left else 0.0
        if volatility is None:
            raise _impossible_price(position.name, "the 5-year CMT of AG 43 A3.3 D)2)")
        discount, deviation = _discount(five_year_cmt, left), volatility * np.sqrt(left / 12)
        forward = unit.units * index_level(unit.index, month / 12) / discount
        proceeds = discount * black(unit.sign, forward, unit.strike, deviation)
    elif isinstance(unit, Future):
        proceeds = unit.forward(today).mean() * (index_level(unit.index, month / 12) / growth - 1)
    else:
        proceeds = unit.value(today).mean() * growth
    discounted = position.terms.notional * proceeds * _discount(one_year_cmt, month)
    return float(discounted - position.statement_value)


def _discount(cmt: float, months: int) -> float:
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
