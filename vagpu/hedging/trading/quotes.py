"""Each instrument's Greeks at the start of every step, and its gain over the step."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vagpu.hedging.instruments.dealer import Dealer
from vagpu.hedging.instruments.market_path import MarketPath
from vagpu.hedging.instruments.positions import Position, run_off
from vagpu.hedging.instruments.sensitivities import greeks_of
from vagpu.hedging.instruments.settings import InstrumentSettings
from vagpu.hedging.path_greeks.names import GreekNames, Greeks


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
    dealer: Dealer,
    names: GreekNames,
    margin_cost: float,
) -> Quotes:
    """An instrument's quote is for a unit that is struck at the step's start."""
    shape = path.steps, path.scenarios.count
    per_unit, growth = {name: _blank(shape, names) for name in instruments}, np.ones(shape)
    after = path.at(0)
    for step in range(path.steps):
        before, after = after, path.at(step + 1)
        growth[step] = before.cash_growth
        for name, terms in instruments.items():
            unit, (greeks, gain) = dealer.strike(terms, before), per_unit[name]
            gain[step] = unit.gain(before, after)
            for greek, amount in greeks_of(unit, before, names).items():
                greeks[greek][step] = amount
    discount = path.cash_discount()
    discount = 1 / growth.cumprod(axis=0) if discount is None else discount
    return Quotes(per_unit, quote_held(path, positions, names, margin_cost), growth, discount)


def quote_held(
    path: MarketPath, positions: list[Position], names: GreekNames, margin_cost: float
) -> Quote:
    """Their gain is after the costs of carrying them."""
    held, flows = (
        _blank((path.steps, path.scenarios.count), names),
        run_off(positions, path, margin_cost),
    )
    for step in range(path.steps):
        now = path.at(step)
        if not (running := [each for each in positions if now.is_before(each.unit.expiry)]):
            break
        for each in running:
            for greek, amount in greeks_of(each.unit, now, names).items():
                held.greeks[greek][step] += each.terms.notional * amount
        financed = held.greeks["value"][step] * now.cash_growth
        held.gain[step] = flows.cash[step] + flows.value[step + 1] - financed
    return held


def _blank(shape: tuple[int, int], names: GreekNames) -> Quote:
    return Quote({name: np.zeros(shape) for name in names.every}, np.zeros(shape))
