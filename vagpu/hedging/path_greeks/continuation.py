"""Paths that are real-world up to a step, and risk-neutral from that scenario's curve after it."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from vagpu.core.errors import setting_error, suggestion
from vagpu.economy.hull_white import whole_months
from vagpu.economy.model_settings import CASH, RATES
from vagpu.hedging.instruments.curve import COUPON_MONTHS
from vagpu.hedging.instruments.market_path import MarketPath
from vagpu.hedging.pricing import PricingModel
from vagpu.projection.market import Market

STATE_TENORS = (1, 5, 15)
"""The zero rates that stand for the whole curve among a proxy's features."""


class Outer(NamedTuple):
    """Real-world scenarios, as instruments see them and as contracts do."""

    path: MarketPath
    market: Market


class Branch(NamedTuple):
    """A pair of mirror-image paths from each of `scenarios`: first one of each, then the other.

    `seen_at` are the steps at whose start the paths are valued. Those after `step` lie on the
    risk-neutral part, and are as sound a place for it.
    """

    step: int
    scenarios: Int[np.ndarray, " pair"]
    seed: tuple[int, ...]
    seen_at: Int[np.ndarray, " seen"]


class Spliced(NamedTuple):
    """`market` has every step. The next two begin at the branch's step, and the rest are seen."""

    market: Market
    discount: Float[np.ndarray, "time lane"]
    by_volatility: Float[np.ndarray, "fund step lane"]  # of log growth, by the volatility level
    gamma_weight: Float[np.ndarray, "seen lane"]
    state: Float[np.ndarray, "feature seen lane"]


class RiskNeutralBasis:
    """The `[fair_value]` model, restarted from any curve. `mix` is the block's share by fund."""

    def __init__(self, pricing: PricingModel, months: int, mix: Float[np.ndarray, " fund"]) -> None:
        model, self.key = pricing.settings.risk_neutral, pricing.key
        if model is None or pricing.market is None:
            cause = 'should be "risk-neutral": a strategy needs paths from each scenario\'s curve'
            raise setting_error(f"{self.key}.model", cause)
        if model.heston:
            cause = (
                "cannot price a strategy, as real-world scenarios have no variance to start from"
            )
            raise setting_error(f"{self.key}.risk_neutral.heston", f"{cause}; use `volatility`")
        self.frame, self.months, self.mix = pricing.frame, months, mix
        self._lognormal: dict[str, Any] = pricing.market.indices
        self._variances: dict[str, np.ndarray] = {CASH: np.zeros(months + 12 * 30)}
        # CASH has no volatility, so any shock will do for it.
        order = [RATES, *sorted(model.indices)]
        risky = [index for index in self.frame.indices if index != CASH]
        kept = [order.index(name) for name in (RATES, *risky)]
        cholesky = np.linalg.cholesky(model.correlation_matrix()[np.ix_(kept, kept)])
        rows = [0 if index == CASH else 1 + risky.index(index) for index in self.frame.indices]
        self._loadings = cholesky[rows].astype(np.float32)
        deviations = np.sqrt([self.variances(index)[:months] for index in self.frame.indices])
        self._deviations = deviations.astype(np.float32)
        self.index_mix = self.frame.exposures @ mix
        monthly = ((self.index_mix * deviations.T) @ cholesky[rows]) ** 2
        self.step_variance = monthly.reshape(months // self.frame.months_per_step, -1).sum(axis=1)

        # As in HullWhite, which reprices every monthly maturity exactly.
        longest = whole_months(max(*STATE_TENORS, *self.frame.tenors))
        self._persistence = float(np.exp(-model.rate_reversion / 12))
        self._rate_deviation = model.rate_volatility * (self._persistence / 12) ** 0.5
        self._rate_loading = _from_zero(self._persistence ** np.arange(months + longest)) / 12
        self._convexity = self._rate_deviation**2 * _from_zero(self._rate_loading[:-1] ** 2) / 2

    def variances(self, index: str) -> Float[np.ndarray, " month"]:
        """Of each month's log return. They keep their dates as time passes."""
        if index not in self._variances:
            if index not in self._lognormal:
                cause = f"has no index {index!r}; {suggestion(index, self._lognormal)}"
                raise setting_error(f"{self.key}.risk_neutral.volatility", cause)
            still = np.zeros((len(self._variances[CASH]), 1))
            with jax.enable_x64(True):
                drift = _log_excess_returns(self._lognormal[index], still)
            self._variances[index] = -2 * np.asarray(drift)[:, 0]
        return self._variances[index]

    def splice(self, outer: Outer, branch: Branch) -> Spliced:
        per_step, lanes = self.frame.months_per_step, np.tile(branch.scenarios, 2)
        start, seen = branch.step * per_step, branch.seen_at - branch.step
        months, shocks = self.months - start, self._loadings.shape[1]
        # Drawn from the horizon back, so that a month keeps its shocks from one step to the next.
        shape = months, shocks, len(branch.scenarios)
        drawn = np.random.default_rng(branch.seed).standard_normal(shape, np.float32)[::-1]

        terms = np.arange(len(self._convexity) - start)
        curve = outer.path.curve(branch.step, branch.scenarios)
        adjusted = np.tile(curve.log_price(terms) - self._convexity[terms, None], 2)
        factor = _mirrored(_autoregression(self._rate_deviation * drawn[:, 0], self._persistence))
        log_discount = adjusted[: months + 1] - _from_zero(factor[:-1]) / 12
        discount = np.exp(log_discount[::per_step])

        def log_price(at: np.ndarray, term: int) -> np.ndarray:
            forward = adjusted[at + term] - adjusted[at] + self._convexity[term]
            return (forward - self._rate_loading[term] * factor[at]).astype(np.float32)

        level = outer.path.volatility_level[start, lanes].astype(np.float32)
        deviation = self._deviations[:, start:, None]
        shock = deviation * _mirrored(np.einsum("is,msp->imp", self._loadings, drawn))
        variance = level * deviation**2
        excess = np.exp(level * (shock - variance / 2))
        exposures = self.frame.exposures.astype(np.float32)
        by_fund = np.einsum("if,iml->fml", exposures, excess)
        slopes = np.einsum("if,iml->fml", exposures, excess * (shock - variance)) / by_fund
        by_step = len(by_fund), -1, per_step, len(lanes)
        by_fund, cash = by_fund.reshape(by_step).prod(axis=2), discount[:-1] / discount[1:]

        ends = np.arange(per_step, months + 1, per_step)
        yields = {tenor: _par_yield(log_price, ends, tenor) for tenor in outer.market.yields}
        market = jax.tree.map(
            lambda real, neutral: np.concatenate(
                [real[..., : branch.step, lanes], neutral], axis=-2, dtype=np.float32
            ),
            outer.market._replace(new_money_rate=None),
            Market(by_fund * cash, cash - 1, yields),
        )
        # The likelihood ratio of the step's return turns a delta into a gamma.
        spread = level**2 * self.step_variance[branch.seen_at, None]
        surprise = 1 - 1 / np.einsum("f,fsl->sl", self.mix, by_fund[:, seen])
        gamma_weight = np.divide(surprise, spread, out=np.zeros_like(spread), where=spread > 0)
        rates = [-log_price(seen * per_step, 12 * tenor) / tenor for tenor in STATE_TENORS]
        state = np.stack([*rates, np.broadcast_to(level, rates[0].shape)])
        return Spliced(market, discount, slopes.reshape(by_step).sum(axis=2), gamma_weight, state)


def real_world_state(path: MarketPath, step: int, scenarios: np.ndarray) -> np.ndarray:
    """The same features as `Spliced.state`."""
    tenors = np.array(STATE_TENORS)
    rates = -path.curve(step, scenarios).log_price(12 * tenors) / tenors[:, None]
    return np.vstack([rates, path.volatility_level[step * path.months_per_step, scenarios]])


@jax.jit
def _log_excess_returns(index: Any, shock: Any) -> Any:
    return index.log_excess_returns(shock, shock)


def _from_zero(values: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(values[:1]), values.cumsum(axis=0)])


def _mirrored(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, -values], axis=-1)


def _autoregression(shocks: np.ndarray, persistence: float) -> np.ndarray:
    """From a leading 0. The reach doubles with each pass, so there is no loop over months."""
    path, reach = np.concatenate([np.zeros_like(shocks[:1]), shocks]), 1
    while reach < len(path):
        path[reach:] += persistence**reach * path[:-reach]
        reach *= 2
    return path


def _par_yield(log_price: Any, at: np.ndarray, tenor: float) -> np.ndarray:
    term = whole_months(tenor)
    if term <= COUPON_MONTHS:
        return 2 * np.expm1(-log_price(at, term) * COUPON_MONTHS / term)
    dates = range(term, 0, -COUPON_MONTHS)
    annuity = sum(min(date, COUPON_MONTHS) / 12 * np.exp(log_price(at, date)) for date in dates)
    return -np.expm1(log_price(at, term)) / annuity
