"""Each instrument's Greeks at the start of every step, and its gain over the step."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vagpu.economy.hull_white import whole_months
from vagpu.hedging.instruments.derivatives import Derivative, Future, OnIndex, Option, Swap
from vagpu.hedging.instruments.market_path import MarketDate, MarketPath
from vagpu.hedging.instruments.positions import Position
from vagpu.hedging.instruments.settings import InstrumentSettings
from vagpu.hedging.path_greeks.continuation import RiskNeutralBasis
from vagpu.hedging.path_greeks.names import GreekNames, Greeks

_MOVE = 1e-4


class Quote(NamedTuple):
    """Arrays are [step, scenario]. The gain is after interest on the price, and before costs."""

    greeks: Greeks
    gain: Float[np.ndarray, "step scenario"]


class Quotes(NamedTuple):
    per_unit: dict[str, Quote]
    held: Quote
    cash_growth: Float[np.ndarray, "step scenario"]
    discount: Float[np.ndarray, "step scenario"]

    def present_value(self, amounts: np.ndarray) -> Float[np.ndarray, " scenario"]:
        """Of amounts at each step's end, at each scenario's risk-free rates."""
        return (amounts * self.discount).sum(axis=0)


def quote(
    path: MarketPath,
    instruments: dict[str, InstrumentSettings],
    positions: list[Position],
    basis: RiskNeutralBasis,
    names: GreekNames,
) -> Quotes:
    """A traded instrument is struck anew at each step, so it keeps its term and its moneyness."""
    shape = path.steps, path.scenarios.count

    def blank() -> Quote:
        return Quote({name: np.zeros(shape) for name in names.every}, np.zeros(shape))

    quotes = Quotes({name: blank() for name in instruments}, blank(), *np.ones((2, *shape)))
    after = path.at(0)
    for step in range(path.steps):
        before, after = after, path.at(step + 1)
        quotes.cash_growth[step] = before.cash_growth
        entries: list[tuple[Quote, float, Derivative]] = [
            (quotes.per_unit[name], 1.0, _struck(terms, before, basis))
            for name, terms in instruments.items()
        ]
        entries += [(quotes.held, each.terms.notional, each.unit) for each in positions]
        for into, notional, unit in (entry for entry in entries if entry[2].expiry > before.month):
            into.gain[step] += notional * unit.gain(before, after)
            for name, amount in _greeks(unit, before, names).items():
                into.greeks[name][step] += notional * amount
    discount = path.cash_discount()
    quotes.discount[:] = 1 / quotes.cash_growth.cumprod(axis=0) if discount is None else discount
    return quotes


def _struck(terms: InstrumentSettings, now: MarketDate, basis: RiskNeutralBasis) -> Derivative:
    months = whole_months(terms.tenor) if terms.tenor else now.months_per_step
    if terms.index is None:
        return Swap.at_par(now, months)
    expiry, units = now.month + months, 1 / now.level(terms.index)
    if terms.type == "future":
        return Future(expiry, terms.index, units)
    sign, variance = 1 if terms.type == "call" else -1, basis.variance_left(terms.index, expiry)
    return Option(expiry, terms.index, units, sign, terms.strike or 1.0, 1.0, variance)


def _greeks(unit: Derivative, now: MarketDate, names: GreekNames) -> Greeks:
    """Central differences of closed forms."""

    def moved(field: str, by: Any) -> tuple[np.ndarray, ...]:
        return tuple(unit.exposure(replace(now, **{field: by(move)})) for move in (_MOVE, -_MOVE))

    def slope(up: np.ndarray, down: np.ndarray) -> np.ndarray:
        return (up - down) / (2 * _MOVE)

    greeks = {"value": unit.value(now)}
    if isinstance(unit, OnIndex):
        up, down = moved("index_moves", lambda move: {unit.index: move})
        greeks[names.deltas[unit.index]] = slope(up, down)
    if isinstance(unit, Option):
        greeks["gamma"] = (up + down - 2 * greeks["value"]) / _MOVE**2
        greeks["vega"] = slope(*moved("volatility_level", lambda by: now.volatility_level + by))
    if unit.expiry > now.step_end:
        for key, name in names.rhos.items():
            shifts = moved("rate_moves", lambda by, k=key: {t: by * (t == k) for t in names.rhos})
            greeks[name] = slope(*shifts)
    return greeks
