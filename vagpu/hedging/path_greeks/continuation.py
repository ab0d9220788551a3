"""Paths that are real-world up to a step, and risk-neutral from that scenario's curve after it."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from vagpu.contracts.funds import ControlledBlend, PriceReturn
from vagpu.core.errors import setting_error, suggestion
from vagpu.economy.forward_variance import ForwardVariance
from vagpu.economy.hull_white import par_yield, whole_months
from vagpu.economy.model_settings import CASH, RATES
from vagpu.economy.quoted_market import quoted_market
from vagpu.economy.risk_neutral_indices import Heston
from vagpu.hedging.instruments.market_path import MarketPath
from vagpu.hedging.instruments.settings import LONGEST_OPTION
from vagpu.hedging.path_greeks.restarted_heston import restarted
from vagpu.hedging.path_greeks.restarted_rates import RestartedRates, mirrored
from vagpu.hedging.pricing import PricingModel
from vagpu.projection.market import Market

STATE_TENORS = (1, 5, 15)
"""The zero rates that stand for the whole curve among a proxy's features."""
_MOVE = 1e-6  # in the volatility level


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
    exposures: Float[np.ndarray, "index fund #seen #lane"]  # they vary under volatility control


class RiskNeutralBasis:
    """The `[fair_value]` model, restarted from any curve. `mix` is the block's share by fund."""

    def __init__(self, pricing: PricingModel, months: int, mix: Float[np.ndarray, " fund"]) -> None:
        model, self.key = pricing.settings.risk_neutral, pricing.key
        if model is None or pricing.market is None:
            cause = 'should be "risk-neutral": a strategy needs paths from each scenario\'s curve'
            raise setting_error(f"{self.key}.model", cause)
        self.frame, self.months, self.mix = pricing.frame, months, mix
        models, quoted = pricing.market.indices, quoted_market(pricing.market)
        self._heston = {
            row: found
            for row, index in enumerate(self.frame.indices)
            if isinstance(found := models.get(index), Heston)
        }
        self._variances = {
            index: ForwardVariance(quoted, index, months + 12 * LONGEST_OPTION)
            for index in pricing.market.indices
        }
        # CASH has no volatility, so any shock will do for it.
        order = [RATES, *sorted(model.indices)]
        risky = [index for index in self.frame.indices if index != CASH]
        kept = [order.index(name) for name in (RATES, *risky)]
        cholesky = np.linalg.cholesky(model.correlation_matrix()[np.ix_(kept, kept)])
        rows = [0 if index == CASH else 1 + risky.index(index) for index in self.frame.indices]
        self._loadings = cholesky[rows].astype(np.float32)
        deviations = np.sqrt([self.variances(index, months) for index in self.frame.indices])
        self._deviations = deviations.astype(np.float32)
        paid = [
            it.dividend_yield if isinstance(it, PriceReturn) else 0 for it in self.frame.proxies
        ]
        self._after_dividends = np.exp(-np.array(paid) * self.frame.months_per_step / 12)[
            :, None, None
        ]
        self.index_mix = self.frame.exposures @ mix
        by_step = deviations.reshape(len(rows), -1, self.frame.months_per_step)
        correlation = cholesky[rows] @ cholesky[rows].T
        self._covariance = np.einsum("ism,jsm,ij->sij", by_step, by_step, correlation)
        self.step_variance = self._covariance @ self.index_mix @ self.index_mix
        longest = whole_months(max(*STATE_TENORS, *self.frame.tenors))
        self._rates = RestartedRates(pricing.market.rates, months, longest)

    def variances(self, index: str, months: int) -> Float[np.ndarray, " month"]:
        """Of each month's log return over cash, from the valuation date. They keep their dates."""
        return np.zeros(months) if index == CASH else self._of(index).deviations[:months] ** 2

    def variance_left(self, index: str, expiry: int) -> Float[np.ndarray, " month"]:
        """Of the index's forward, from each month to an option's expiry."""
        return np.zeros(expiry + 1) if index == CASH else self._of(index).left_until(expiry)

    def _of(self, index: str) -> ForwardVariance:
        if index not in self._variances:
            cause = f"has no index {index!r}; {suggestion(index, self._variances)}"
            raise setting_error(f"{self.key}.risk_neutral.volatility", cause)
        return self._variances[index]

    def splice(self, outer: Outer, branch: Branch) -> Spliced:
        per_step, lanes = self.frame.months_per_step, np.tile(branch.scenarios, 2)
        start, seen = branch.step * per_step, branch.seen_at - branch.step
        months, shocks = self.months - start, self._loadings.shape[1]
        # Drawn from the horizon back, so that a month keeps its shocks from one step to the next.
        shape = months, shocks, len(branch.scenarios)
        drawn = np.random.default_rng(branch.seed).standard_normal(shape, np.float32)[::-1]

        rates = self._rates.paths(outer.path.curve(branch.step, branch.scenarios), drawn[:, 0])
        discount = np.exp(rates.log_discount()[::per_step])

        level = outer.path.volatility_level[start, lanes].astype(np.float32)
        deviation = self._deviations[:, start:, None]
        normals = mirrored(np.einsum("is,msp->imp", self._loadings, drawn))
        shock, variance = deviation * normals, level * deviation**2
        for row, heston in self._heston.items():
            random = np.random.default_rng((*branch.seed, 1 + row))
            second = mirrored(random.standard_normal(drawn[:, 0].shape, np.float32)[::-1])
            shock[row], own = restarted(heston, start, normals[row], second)
            variance[row] = level * own
        excess = np.exp(level * (shock - variance / 2))
        exposures = self.frame.exposures.astype(np.float32)
        by_fund = np.einsum("if,iml->fml", exposures, excess)
        slopes = np.einsum("if,iml->fml", exposures, excess * (shock - variance)) / by_fund
        at_start, over_step = {}, {}
        for place, fund in self.frame.controlled.items():
            opening = outer.path.realised_variance(fund, branch.step)[lanes, None]
            accrual = np.exp(-np.diff(rates.log_discount(), axis=0))
            growth, slopes[place], weight = self._under_control(
                fund, opening, excess * accrual, shock - variance
            )
            by_fund[place] = growth / accrual
            weight = weight.reshape(-1, per_step, len(lanes))[seen]
            at_start[place], over_step[place] = weight[:, 0], np.sqrt((weight**2).mean(axis=1))
        by_step = len(by_fund), -1, per_step, len(lanes)
        by_fund, cash = by_fund.reshape(by_step).prod(axis=2), discount[:-1] / discount[1:]

        at_ends = functools.partial(rates.log_price, np.arange(per_step, months + 1, per_step))
        yields = {tenor: par_yield(at_ends, whole_months(tenor)) for tenor in outer.market.yields}
        market = jax.tree.map(
            lambda real, neutral: np.concatenate(
                [real[..., : branch.step, lanes], neutral], axis=-2, dtype=np.float32
            ),
            outer.market._replace(new_money_rate=None),
            Market(by_fund * cash * self._after_dividends, cash - 1, yields),
        )
        # The likelihood ratio of the step's return turns a delta into a gamma.
        mix = np.einsum("ifsl,f->isl", self._exposures(over_step), self.mix)
        spread = level**2 * np.einsum("isl,sij,jsl->sl", mix, self._covariance[branch.seen_at], mix)
        surprise = 1 - 1 / np.einsum("f,fsl->sl", self.mix, by_fund[:, seen])
        gamma_weight = np.divide(surprise, spread, out=np.zeros_like(spread), where=spread > 0)
        zeros = [-rates.log_price(seen * per_step, 12 * tenor) / tenor for tenor in STATE_TENORS]
        state = np.stack([*zeros, np.broadcast_to(level, zeros[0].shape), *at_start.values()])
        by_volatility, held = slopes.reshape(by_step).sum(axis=2), self._exposures(at_start)
        return Spliced(market, discount, by_volatility, gamma_weight, state, held)

    def _exposures(
        self, weights: dict[int, Float[np.ndarray, "seen lane"]]
    ) -> Float[np.ndarray, "index fund #seen #lane"]:
        """Given the weight of each fund under volatility control."""
        held = self.frame.exposures[..., None, None] * np.ones(np.shape([*weights.values()])[1:])
        for place, fund in self.frame.controlled.items():
            for index, share in fund.blend(weights[place]).items():
                held[self.frame.indices.index(index), place] = share
        return held

    def _under_control(
        self,
        fund: ControlledBlend,
        opening: Float[np.ndarray, "lane 1"],
        growth: Float[np.ndarray, "index month lane"],
        slopes: Float[np.ndarray, "index month lane"],
    ) -> tuple[Float[np.ndarray, "month lane"], ...]:
        """Its growth, the slope of the log of that as the control responds, and its weight."""

        def indices(move: float) -> dict[str, np.ndarray]:
            moved = growth * np.exp(move * slopes.astype(float))
            return dict(zip(self.frame.indices, moved.swapaxes(1, 2), strict=True))

        up, down = (fund.growth(indices(move), opening) for move in (_MOVE, -_MOVE))
        weight = fund.weight(fund.variances(indices(0.0), opening))
        return ((up + down) / 2).T, np.log(up / down).T / (2 * _MOVE), weight.T


def real_world_state(
    path: MarketPath, step: int, scenarios: np.ndarray, controlled: Iterable[ControlledBlend] = ()
) -> np.ndarray:
    """The same features as `Spliced.state`."""
    tenors = np.array(STATE_TENORS)
    rates = -path.curve(step, scenarios).log_price(12 * tenors) / tenors[:, None]
    weights = [it.weight(path.realised_variance(it, step)[scenarios]) for it in controlled]
    level = path.volatility_level[step * path.months_per_step, scenarios]
    return np.vstack([rates, level, *weights])
