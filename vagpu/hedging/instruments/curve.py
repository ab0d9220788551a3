"""Zero-coupon prices in many scenarios at once, and the shifts that define rho."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vagpu.economy.curves import LONGEST_TENOR
from vagpu.economy.hull_white import COUPON_MONTHS, HullWhite
from vagpu.economy.option_formulas import namespace
from vagpu.economy.programs import run_program
from vagpu.hedging.settings import CURVE_TENORS

_NODES = np.array([0, 3, *range(COUPON_MONTHS, 12 * int(CURVE_TENORS[-1]) + 7, COUPON_MONTHS)])
_PAR_WEIGHTS = np.array(
    [np.interp(_NODES / 12, CURVE_TENORS, row) for row in np.eye(len(CURVE_TENORS))]
).T
# A generator's steep, high curve can imply a negative price, so forward rates stop near 60%.
_LEAST_HALF_YEAR_DISCOUNT = 0.75


class Curve(NamedTuple):
    """Forward rates are level between coupon dates, and beyond the last."""

    at_nodes: Float[np.ndarray, "node scenario"]

    @classmethod
    def from_par(cls, yields: Float[np.ndarray, "tenor scenario"]) -> "Curve":
        """From semi-annual par yields at CURVE_TENORS, linear between them.

        `HullWhite.log_prices` is this for one curve, without the floor, and can be differentiated.
        """
        coupons = np.einsum("nt,ts->ns", _PAR_WEIGHTS, yields) / 2
        prices, annuity = np.ones_like(coupons), 0.0
        prices[1] = (1 + coupons[1]) ** -0.5
        for node in range(2, len(_NODES)):
            price = (1 - coupons[node] * annuity) / (1 + coupons[node])
            prices[node] = np.maximum(price, _LEAST_HALF_YEAR_DISCOUNT * prices[node - 1])
            annuity = annuity + prices[node]
        return cls(np.log(prices))

    def log_price(self, months: Any) -> Float[np.ndarray, "*term scenario"]:
        upper = np.searchsorted(_NODES, months).clip(1, len(_NODES) - 1)
        share = np.asarray((months - _NODES[upper - 1]) / np.diff(_NODES)[upper - 1])[..., None]
        return (1 - share) * self.at_nodes[upper - 1] + share * self.at_nodes[upper]


class ModelCurve(NamedTuple):
    """The curve of Hull-White paths on one date, exact at every month."""

    level: Float[np.ndarray, " term"]
    loading: Float[np.ndarray, " term"]
    factor: Float[np.ndarray, " scenario"]

    def log_price(self, months: Any) -> Float[np.ndarray, "*term scenario"]:
        level, loading = (
            namespace(by_term).interp(months, np.arange(len(by_term)), by_term)[..., None]
            for by_term in (self.level, self.loading)
        )
        return level - loading * self.factor


class ModelCurves:
    """A curve rebuilt from a few tenors would give a swap a gain that the model does not have."""

    TENOR = CURVE_TENORS[0]
    _LONGEST = 12 * LONGEST_TENOR

    def __init__(self, rates: HullWhite, months: int) -> None:
        self._today, self._loading, variance = run_program(_terms, (months + self._LONGEST,), rates)
        self._convexity = variance / 2

    def at(self, month: int, bill_yields: Float[np.ndarray, " scenario"]) -> ModelCurve:
        """The model has one factor, so the yield at `TENOR` gives the whole curve."""
        adjusted = (self._today - self._convexity)[month : month + self._LONGEST + 1]
        level = adjusted - adjusted[0] + self._convexity[: len(adjusted)]
        term, bill = round(12 * self.TENOR), -2 * self.TENOR * np.log1p(bill_yields / 2)
        factor = (level[term] - bill) / self._loading[term]
        return ModelCurve(level, self._loading[: len(level)], factor)


def _terms(months: int, rates: HullWhite) -> tuple[Any, ...]:
    return rates.log_prices(months), *rates.bond_terms(months)


class DatedCurve(NamedTuple):
    """One scenario, with level forward rates between any dates."""

    months: Float[np.ndarray, " date"]
    log_prices: Float[np.ndarray, " date"]

    def log_price(self, months: Any) -> Float[np.ndarray, "*term 1"]:
        return np.interp(months, self.months, self.log_prices)[..., None]


AnyCurve = Curve | ModelCurve | DatedCurve


def key_rate_durations(key_tenors: Sequence[float], years: Any) -> Float[np.ndarray, "key *term"]:
    """The fall in a log price for a unit rise in each key zero rate. They add up to `years`."""
    years = np.maximum(years, 0)
    return np.array([years * np.interp(years, key_tenors, row) for row in np.eye(len(key_tenors))])
