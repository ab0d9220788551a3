"""An instrument's Greeks on a date of the projection: central differences of closed forms."""

from dataclasses import replace
from typing import Any

from vagpu.hedging.instruments.derivatives import Derivative, OnIndex, Option, Spread, VarianceSwap
from vagpu.hedging.instruments.market_path import MarketDate
from vagpu.hedging.path_greeks.names import GreekNames, Greeks

_MOVE = 1e-4


def greeks_of(unit: Derivative, now: MarketDate, names: GreekNames) -> Greeks:
    """Those that it does not have are left out."""

    def moved(field: str, by: Any) -> tuple[Any, ...]:
        return tuple(unit.exposure(replace(now, **{field: by(move)})) for move in (_MOVE, -_MOVE))

    def slope(up: Any, down: Any) -> Any:
        return (up - down) / (2 * _MOVE)

    greeks = {"value": unit.value(now)}
    if isinstance(unit, OnIndex):
        up, down = moved("index_moves", lambda move: {unit.index: move})
        greeks[names.deltas[unit.index]] = slope(up, down)
    if isinstance(unit, Option | Spread | VarianceSwap):
        greeks["gamma"] = (up + down - 2 * greeks["value"]) / _MOVE**2
        greeks["vega"] = slope(*moved("volatility_level", lambda by: now.volatility_level + by))
    if unit.expiry > now.step_end or not isinstance(unit, OnIndex):
        for key, name in names.rhos.items():
            shifts = moved("rate_moves", lambda by, k=key: {t: by * (t == k) for t in names.rhos})
            greeks[name] = slope(*shifts)
    return greeks
