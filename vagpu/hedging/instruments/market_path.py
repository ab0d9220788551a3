"""What is known of the market at the start of each step."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from vagpu.contracts.funds import ControlledBlend
from vagpu.economy import Scenarios
from vagpu.hedging.instruments.curve import AnyCurve, Curve, ModelCurves, key_rate_durations
from vagpu.hedging.instruments.settings import ImpliedVolatilitySettings
from vagpu.hedging.settings import CURVE_TENORS

ByScenario = Float[np.ndarray, " scenario"]


@dataclass(frozen=True)
class MarketDate:
    """`history` has each total-return index, from 1 on the valuation date up to this month.

    `volatility_level` multiplies every implied volatility. The moves are for Greeks.
    """

    month: int
    months_per_step: int
    history: Mapping[str, Float[np.ndarray, "month scenario"]]
    curve: AnyCurve
    volatility_level: ByScenario
    index_moves: Mapping[str, float] | None = None
    rate_moves: Mapping[float, float] | None = None  # by key tenor, counted from the step's end

    def level(self, index: str) -> ByScenario:
        return self.history[index][-1] * (1 + (self.index_moves or {}).get(index, 0.0))

    def price(self, month: Any) -> Float[np.ndarray, "*term scenario"]:
        """Of 1 paid in this month of the projection."""
        log_price = self.curve.log_price(month - self.month)
        if self.rate_moves:
            years = (month - self.step_end) / 12
            shift = list(self.rate_moves.values()) @ key_rate_durations([*self.rate_moves], years)
            log_price = log_price - np.asarray(shift)[..., None]
        return np.exp(log_price)

    @property
    def step_end(self) -> int:
        return self.month + self.months_per_step

    @property
    def cash_growth(self) -> ByScenario:
        """Over the coming step, without risk."""
        return 1 / self.price(self.step_end)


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

    def _curve_in(self, month: int, scenarios: Any = slice(None)) -> AnyCurve:
        yields = self.scenarios.yields
        if self._model_curves is not None:
            return self._model_curves.at(month, yields[ModelCurves.TENOR][scenarios, month])
        return Curve.from_par(np.array([yields[tenor][scenarios, month] for tenor in CURVE_TENORS]))

    def at(self, step: int) -> MarketDate:
        month = step * self.months_per_step
        history = {index: levels[: month + 1] for index, levels in self.levels.items()}
        level = self.volatility_level[month]
        return MarketDate(month, self.months_per_step, history, self.curve(step), level)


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
