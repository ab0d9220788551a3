"""Greeks within a step, from those at its start, without a projection.

A Taylor series fails near expiry, where delta becomes a step. So the curvature is that of the one
European option with the same delta, gamma and variance to come, and the rest is linear.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vagpu.hedging.instruments.derivatives import Derivative, VarianceSwap
from vagpu.hedging.path_greeks.names import GreekNames, Greeks

# Further out of the money, a ratio of delta to gamma is mostly noise.
_D1 = np.linspace(2.5, -8, 1051)
_TINY = 1e-30


class Moves(NamedTuple):
    """Since the step's start."""

    months: Float[np.ndarray, "day 1"]
    cash: Float[np.ndarray, "day scenario"]  # its growth
    excess: dict[str, Float[np.ndarray, "day scenario"]]  # each index's growth over that of cash
    rises: Float[np.ndarray, "key day scenario"]
    volatility: Float[np.ndarray, "day scenario"]  # as a ratio


class MovingGreeks:
    """`variance` is that of the log of the index, over the `months` that the option has left."""

    def __init__(self, greeks: Greeks, names: GreekNames, variance: Any, months: Any) -> None:
        from scipy.special import ndtr  # slow to import, and most runs trade at step ends

        self._greeks, self._months, self._normal = greeks, months, ndtr
        self._deltas = {index: name for index, name in names.deltas.items() if name in greeks}
        self._rhos = {key: name for key, name in enumerate(names.rhos.values()) if name in greeks}
        self._is_curved = bool(self._deltas) and np.any(greeks.get("gamma", 0))
        if not self._is_curved:
            return
        self._shares = _shares({index: greeks[name] for index, name in self._deltas.items()})
        self._delta = sum(greeks[name] for name in self._deltas.values())
        self._deviation = deviation = np.sqrt(np.maximum(variance, 1e-12))
        height = greeks["gamma"] * deviation
        ratio = self._delta / np.where(height == 0, np.inf, height)
        mills = np.log(ndtr(-_D1) / _density(_D1))
        log_ratio = np.log(np.abs(ratio) + _TINY)
        self._is_option = (log_ratio > mills[0]) & (log_ratio < mills[-1])
        self._sign = np.where(ratio > 0, 1.0, -1.0)
        self._d1 = d1 = -self._sign * np.interp(log_ratio, mills, _D1) * self._is_option
        self._size = height / _density(d1)
        self._moneyness = d1 * deviation - deviation**2 / 2
        self._strike = self._size * np.exp(-self._moneyness)
        self._in_index, self._in_cash = ndtr(self._sign * d1), ndtr(self._sign * (d1 - deviation))
        rho = sum(greeks[name] for name in self._rhos.values())
        cash = self._sign * self._strike * self._in_cash
        duration = rho / np.where(self._is_option, cash, np.inf)
        self._duration = np.clip(duration, 0, np.asarray(months) / 12)

    def after(self, moves: Moves) -> Greeks:
        """[day, scenario] arrays."""
        greeks, ones = self._greeks, np.ones_like(moves.volatility)
        moved = {name: amounts * ones for name, amounts in greeks.items()}
        for index, name in self._deltas.items():
            moved[name] *= moves.excess[index]
            moved["value"] += moved[name] - greeks[name]
        for key, name in self._rhos.items():
            moved["value"] += greeks[name] * moves.rises[key]
        if self._is_curved:
            self._bend(moved, moves)
        return {name: amounts * moves.cash for name, amounts in moved.items()}

    def _bend(self, moved: Greeks, moves: Moves) -> None:
        greeks, sign = self._greeks, self._sign
        growth = sum(share * moves.excess[index] for index, share in self._shares.items())
        by_key = _shares({key: greeks[name] for key, name in self._rhos.items()})
        rise = sum(share * moves.rises[key] for key, share in by_key.items())
        left = np.maximum(1 - moves.months / self._months, 1e-6)
        deviation = self._deviation * np.sqrt(left) * moves.volatility
        d1 = (self._moneyness + np.log(growth) + self._duration * rise) / deviation + deviation / 2
        in_index, in_cash = self._normal(sign * d1), self._normal(sign * (d1 - deviation))
        bought = sign * self._size * (in_index - self._in_index)
        for index, name in self._deltas.items():
            moved[name] += self._shares[index] * bought * moves.excess[index]
        for name in self._rhos.values():
            moved[name] *= np.where(self._is_option, in_cash / (self._in_cash + _TINY), 1)
        lent = sign * self._strike * (in_cash - self._in_cash) * np.exp(-self._duration * rise)
        moved["value"] += bought * growth - lent
        height = growth * _density(d1) / _density(self._d1)
        moved["gamma"] *= height * self._deviation / deviation
        moved["vega"] *= height * np.sqrt(left)


def of_an_instrument(
    unit: Derivative, greeks: Greeks, names: GreekNames, level: np.ndarray, months: Any
) -> MovingGreeks:
    """Vega over gamma is the variance to come. A variance swap's delta ends with each fixing."""
    if isinstance(unit, VarianceSwap):
        greeks = {name: amounts for name, amounts in greeks.items() if name != "gamma"}
    gamma = greeks.get("gamma", 0.0)
    variance = level * greeks.get("vega", 0.0) / np.where(gamma == 0, np.inf, gamma)
    return MovingGreeks(greeks, names, np.clip(np.abs(variance), 1e-4, 4), months)


def of_guarantees(
    greeks: Greeks, names: GreekNames, level: np.ndarray, variances: np.ndarray, months: int
) -> MovingGreeks:
    """`variances` are the funds', in this step of `months` and in each later one.

    A simulated gamma is noisy, so it is replaced by its regression on the other Greeks across
    the scenarios. Its ratio to vega over them all says how far off the guarantees' payoffs are.
    """
    gamma, vega = greeks["gamma"], greeks["vega"] / level
    to_come = np.cumsum(variances)
    variance = vega @ vega / (vega @ gamma) if vega @ gamma > 0 else to_come[-1]
    variance = np.clip(variance, to_come[0], to_come[-1])
    others = np.stack([vega, greeks["value"], *(greeks[it] for it in names.deltas.values())], 1)
    gamma = others @ np.linalg.lstsq(others, gamma, rcond=1e-6)[0]
    left = months * np.interp(variance, to_come, np.arange(1, len(to_come) + 1))
    return MovingGreeks(greeks | {"gamma": gamma}, names, variance * level**2, left)


def _shares(amounts: dict[Any, np.ndarray]) -> dict[Any, np.ndarray]:
    sizes = {key: np.abs(it) + _TINY for key, it in amounts.items()}
    whole = sum(sizes.values())
    return {key: it / whole for key, it in sizes.items()}


def _density(normal: np.ndarray) -> np.ndarray:
    return np.exp(-(normal**2) / 2) / np.sqrt(2 * np.pi)
