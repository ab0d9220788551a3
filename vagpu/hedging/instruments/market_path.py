"""What is known of the market at the start of each step."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from vagpu.contracts.funds import ControlledBlend
from vagpu.economy import RiskNeutralMarket, Scenarios
from vagpu.economy.curves import LONGEST_TENOR
from vagpu.economy.hull_white import HullWhite
from vagpu.economy.option_formulas import namespace
from vagpu.economy.programs import run_program
from vagpu.hedging.instruments.curve import (
    AnyCurve,
    Curve,
    DatedCurve,
    ModelCurve,
    ModelCurves,
    key_rate_durations,
)
from vagpu.hedging.instruments.settings import ImpliedVolatilitySettings
from vagpu.hedging.settings import CURVE_TENORS

ByScenario = Float[np.ndarray, " scenario"]

SAME_DATE = 1e-7
"""In months. Sums of fractions of a month miss a date by rounding."""


@dataclass(frozen=True)
class MarketDate:
    """`history` has each total-return index, from 1 on the valuation date to the last whole month.

    Between month ends, `spot` has the levels.
    `volatility_level` multiplies every implied volatility. The moves are for Greeks.
    """

    month: Any
    months_per_step: Any
    history: Mapping[str, Float[np.ndarray, "month scenario"]]
    curve: AnyCurve
    volatility_level: ByScenario
    index_moves: Mapping[str, float] | None = None
    rate_moves: Mapping[float, float] | None = None  # by key tenor, counted from the step's end
    volatility_moves: Mapping[str, float] | None = None
    spot: Mapping[str, ByScenario] | None = None
    earlier: Callable[[int], "MarketDate"] | None = None  # by whole month

    def is_before(self, month: float) -> bool:
        return self.month < month - SAME_DATE

    def level(self, index: str) -> ByScenario:
        level = self.history[index][-1] if self.spot is None else self.spot[index]
        return level * (1 + (self.index_moves or {}).get(index, 0.0))

    def level_in(self, index: str, month: float) -> ByScenario:
        """In a month that has come. Between month ends, it is the next level that is known."""
        whole, history = math.ceil(month - SAME_DATE), self.history[index]
        return history[whole] if whole < len(history) else self.level(index)

    def squared(self, index: str, month: float) -> ByScenario:
        """The sum of squared monthly log returns, from the valuation date to a month now past."""
        xp = namespace(level := self.level(index))
        whole, history = math.ceil(month - SAME_DATE), self.history[index]
        levels = history[: whole + 1]
        if whole >= len(history) or not month < self.month:
            levels = xp.concatenate([levels, level[None]])
        return (xp.diff(xp.log(levels), axis=0) ** 2).sum(axis=0)

    def back_to(self, month: float) -> "MarketDate":
        """The market in this month if it has passed, and otherwise today's."""
        whole = math.ceil(month - SAME_DATE)
        if self.earlier is None or whole >= self.month - SAME_DATE:
            return self
        return self.earlier(whole)

    def moved_deviation(self, index: str, deviation: Any, years: float) -> ByScenario:
        """An option's, at this date's level of implied volatilities."""
        move = (self.volatility_moves or {}).get(index, 0.0)
        return deviation * self.volatility_level + move * years**0.5

    @property
    def zeros(self) -> ByScenario:
        return np.zeros(np.shape(self.volatility_level))

    def price(self, month: Any) -> Float[np.ndarray, "*term scenario"]:
        """Of 1 paid in this month of the projection."""
        log_price = self.curve.log_price(month - self.month)
        if self.rate_moves:
            years = (month - self.step_end) / 12
            shift = list(self.rate_moves.values()) @ key_rate_durations([*self.rate_moves], years)
            log_price = log_price - np.asarray(shift)[..., None]
        return namespace(log_price).exp(log_price)

    @property
    def step_end(self) -> Any:
        return self.month + self.months_per_step

    @property
    def cash_growth(self) -> ByScenario:
        """Over the coming step, without risk."""
        return 1 / self.price(self.step_end)


def market_today(market: RiskNeutralMarket, *indices: str | None) -> MarketDate:
    """One scenario, with every index at 1, and a step of no length. A year is 365 days."""
    curve = DatedCurve(*run_program(_curve_today, (), market.rates))
    history = {index: np.ones((1, 1)) for index in indices if index}
    return MarketDate(0, 0, history, curve, np.ones(1))


def _curve_today(rates: HullWhite) -> tuple[Any, Any]:
    if rates.swaps is None:
        return np.arange(12 * LONGEST_TENOR + 1.0), rates.log_prices(12 * LONGEST_TENOR)
    days, log_prices = rates.swaps.by_day(rates.par_yields)
    return days * 12 / 365, log_prices


class MarketPath:
    def __init__(
        self,
        scenarios: Scenarios,
        months_per_step: int,
        implied_volatility: ImpliedVolatilitySettings | None,
    ) -> None:
        self.scenarios, self.months_per_step = scenarios, months_per_step
        self.steps = scenarios.months // months_per_step
        self.volatility_level = _volatility_level(scenarios, implied_volatility)
        start = np.ones((1, scenarios.count))
        self.levels = {
            index: np.concatenate([start, growth.T.cumprod(axis=0)])
            for index, growth in scenarios.growth.items()
        }
        self._variances: dict[ControlledBlend, np.ndarray] = {}

    def realised_variance(self, fund: ControlledBlend, step: int) -> ByScenario:
        if fund not in self._variances:
            monthly = fund.variances(self.scenarios.growth)
            self._variances[fund] = monthly[:, :: self.months_per_step].copy()
        return self._variances[fund][:, step]

    def curve(self, step: int, scenarios: Any = slice(None)) -> AnyCurve:
        return self._curve_in(step * self.months_per_step, scenarios)

    @functools.cached_property
    def _model_curves(self) -> ModelCurves | None:
        market = self.scenarios.market
        return None if market is None else ModelCurves(market.rates, self.scenarios.months)

    def cash_discount(self) -> Float[np.ndarray, "step scenario"] | None:
        """To each step's end, by the account that risk-neutral paths grow at, if these are such."""
        if self._model_curves is None:
            return None
        monthly = [self._curve_in(month).log_price(1) for month in range(self.scenarios.months)]
        return np.exp(np.cumsum(monthly, axis=0)[self.months_per_step - 1 :: self.months_per_step])

    def _curve_in(self, month: int, scenarios: Any = slice(None)) -> Curve | ModelCurve:
        yields = self.scenarios.yields
        if self._model_curves is not None:
            return self._model_curves.at(month, yields[ModelCurves.TENOR][scenarios, month])
        return Curve.from_par(np.array([yields[tenor][scenarios, month] for tenor in CURVE_TENORS]))

    def at(self, step: int) -> MarketDate:
        return self.on(step * self.months_per_step)

    def on(self, month: int) -> MarketDate:
        history = {index: levels[: month + 1] for index, levels in self.levels.items()}
        curve, level = self._curve_in(month), self.volatility_level[month]
        return MarketDate(month, self.months_per_step, history, curve, level, earlier=self.on)


def _volatility_level(
    scenarios: Scenarios, settings: ImpliedVolatilitySettings | None
) -> Float[np.ndarray, "month+1 scenario"]:
    shape = scenarios.months + 1, scenarios.count
    if settings is None:
        return np.broadcast_to(1.0, shape)
    kept, variance = 0.5 ** (1 / settings.half_life_months), np.ones(shape)
    realised = 12 * (np.log(scenarios.growth[settings.index]).T / settings.typical) ** 2
    for month, latest in enumerate(realised):
        variance[month + 1] = kept * variance[month] + (1 - kept) * latest
    return 1 + settings.response * (np.sqrt(variance) - 1)
