"""The market between month ends: a Brownian bridge that keeps each scenario's monthly values."""

import functools
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from vagpu.hedging.instruments.curve import AnyCurve
from vagpu.hedging.instruments.market_path import MarketPath
from vagpu.hedging.path_greeks.names import GreekNames
from vagpu.hedging.settings import CURVE_TENORS
from vagpu.hedging.streams import Stream

TRADING_DAYS = 21
"""In a month."""
_HALF_LIFE_MONTHS = 3

ByDay = Float[np.ndarray, "day scenario"]


class Days(NamedTuple):
    """The trading days of a month. The first is the end of the month before."""

    months: Float[np.ndarray, " day"]  # of the projection
    levels: Mapping[str, ByDay]
    rates: Float[np.ndarray, "key day scenario"]  # as `key_rates` gives them
    volatility_level: ByDay

    def taken(self, days: np.ndarray) -> "Days":
        levels = {index: it[days] for index, it in self.levels.items()}
        return Days(self.months[days], levels, self.rates[:, days], self.volatility_level[days])


class DailyMarket(Protocol):
    def days(self, month: int) -> Days: ...


def key_rates(
    curve: AnyCurve, months_ahead: float, names: GreekNames
) -> Float[np.ndarray, "key scenario"]:
    """The zero rates that rho is by: forward from the step's end, which is so far ahead."""
    years = np.array(names.key_tenors)
    forward = curve.log_price(months_ahead + 12 * years) - curve.log_price(months_ahead)
    return -forward / years[:, None]


def month_end(path: MarketPath, month: int, names: GreekNames, step_end: int) -> Days:
    levels = {index: path.levels[index][month, None] for index in names.indices}
    rates = key_rates(path.on(month).curve, step_end - month, names)
    return Days(
        np.array([month], float), levels, rates[:, None], path.volatility_level[month, None]
    )


class Bridge:
    """Of the indices' logs and the key rates. Implied volatilities wait for the month's end."""

    def __init__(self, path: MarketPath, names: GreekNames, seed: int) -> None:
        self._path, self._names, self._seed = path, names, seed

    def days(self, month: int) -> Days:
        path, names, (deviations, loadings) = self._path, self._names, self._spread
        step_end = month - month % path.months_per_step + path.months_per_step
        ends = [month_end(path, it, names, step_end) for it in (month, month + 1)]
        start, end = (np.vstack([*map(np.log, it.levels.values()), *it.rates]) for it in ends)
        random = np.random.default_rng((self._seed, Stream.BRIDGE, month))
        shocks = random.standard_normal((start.shape[1], TRADING_DAYS, len(start)), np.float32).T
        walk = np.einsum("fg,gds->fds", loadings, shocks).cumsum(axis=1) / np.sqrt(TRADING_DAYS)
        walk = deviations[:, month, None] * walk
        share = np.arange(TRADING_DAYS) / TRADING_DAYS
        filled = start[:, None] + share[:, None] * (end - start - walk[:, -1])[:, None]
        filled[:, 1:] += walk[:, :-1]
        count = len(names.indices)
        levels = dict(zip(names.indices, np.exp(filled[:count]), strict=True))
        volatility = np.broadcast_to(ends[0].volatility_level, filled.shape[1:])
        return Days(month + share, levels, filled[count:], volatility)

    @functools.cached_property
    def _spread(self) -> tuple[Float[np.ndarray, "factor month scenario"], np.ndarray]:
        """Each month's deviations, and the root of the correlations, from the scenarios."""
        scenarios, names = self._path.scenarios, self._names
        nearest = [
            CURVE_TENORS[np.abs(np.array(CURVE_TENORS) - it).argmin()] for it in names.key_tenors
        ]
        moves = [np.log(scenarios.growth[index]).T for index in names.indices]
        moves += [np.diff(scenarios.yields[tenor]).T for tenor in nearest]
        surprises = np.array([_surprises(each) for each in moves], np.float32)
        deviations = np.sqrt([_variances(each) for each in surprises])
        flat = surprises.reshape(len(moves), -1)
        covariance = (flat @ flat.T).astype(float)
        size = np.sqrt(covariance.diagonal()) + 1e-30
        roots, vectors = np.linalg.eigh(covariance / size / size[:, None])
        return deviations, (vectors * np.sqrt(roots.clip(min=0))) @ vectors.T


def _surprises(moves: Float[np.ndarray, "month scenario"]) -> np.ndarray:
    if (count := moves.shape[1]) == 1:
        return moves - moves.mean()
    return (moves - moves.mean(axis=1, keepdims=True)) * np.sqrt(count / (count - 1))


def _variances(surprises: Float[np.ndarray, "month scenario"]) -> np.ndarray:
    """What each month's variance is expected to be, given its own move and those before it.

    A hedge's error follows the variance within the month, so a scenario of wild months needs wild
    days. The forecast is the year's mean, with a regression on the recent past. The month's own
    move then counts as in a Student's t with the kurtosis that is left, which is not at all where
    moves are normal.
    """
    squares, kept = surprises**2, 0.5 ** (1 / _HALF_LIFE_MONTHS)
    years = np.array_split(squares, range(12, len(squares), 12))
    usual = np.concatenate([np.full((len(it), 1), it.mean() + 1e-30) for it in years])
    relative, recent = squares / usual - 1, np.zeros_like(squares)
    for month in range(1, len(squares)):
        recent[month] = kept * recent[month - 1] + (1 - kept) * relative[month - 1]
    slope = np.clip((recent * relative).sum() / ((recent**2).sum() + 1e-30), 0, 0.95)
    forecast = usual * (1 + slope * recent)
    left = squares / forecast
    excess = max((left**2).mean() / (left.mean() ** 2 + 1e-30) - 3, 0)
    own = excess / (3 * excess + 6)
    return (1 - own) * forecast + own * squares
