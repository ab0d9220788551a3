"""Discount factors from par yields, and Hull-White rates that reprice them.

The model runs on whole months: the one-month rate is set at the start of each month, and the
drift is the one that reprices every monthly maturity exactly, so there is no time-step bias.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vagpu.economy.sofr_swaps import SofrSwaps

COUPON_MONTHS = 6


def running_sum(values: Array) -> Array:
    """Sums along the first axis, from a leading 0. Added in order, so no sum depends on length."""
    zero = jnp.zeros_like(values[0])
    _, sums = jax.lax.scan(lambda total, value: (total + value,) * 2, zero, values)
    return jnp.concatenate([zero[None], sums])


def par_yield(log_price: Callable[[Any], Any], term: Array | int) -> Any:
    """The semi-annual par yield for `term` months, from log zero-coupon prices by month.

    NumPy prices give a NumPy result, and compile nothing. They need `term` to be an int, as do
    reverse derivatives.
    """
    at_term = log_price(term)
    xp, loop = (np, _plain_loop) if isinstance(at_term, np.ndarray) else (jnp, jax.lax.fori_loop)
    first = (term - 1) % COUPON_MONTHS + 1
    annuity = loop(
        1,
        (term - first) // COUPON_MONTHS + 1,
        lambda coupon, total: total + xp.exp(log_price(first + coupon * COUPON_MONTHS)),
        xp.exp(log_price(first)) * first / COUPON_MONTHS,
    )
    bill = 2 * xp.expm1(-at_term * COUPON_MONTHS / term)
    return xp.where(term <= COUPON_MONTHS, bill, -2 * xp.expm1(at_term) / annuity)


def _plain_loop(start: Any, stop: Any, body: Callable[[Any, Any], Any], value: Any) -> Any:
    for number in range(start, stop):
        value = body(number, value)
    return value


def whole_months(tenor: float) -> int:
    return max(round(12 * tenor), 1)


class HullWhite(eqx.Module):
    """`par_yields` are semi-annual, linear between `tenors` (years) and level beyond them.

    `volatility` is that of the short rate and `reversion` its speed of mean reversion, both yearly.
    With `swaps`, the yields are the par rates of those swaps instead.
    """

    tenors: tuple[float, ...] = eqx.field(static=True)
    par_yields: Float[Array, " tenor"]
    volatility: Float[Array, ""]
    reversion: Float[Array, ""]
    swaps: SofrSwaps | None = None

    def log_prices(self, months: int) -> Float[Array, " month+1"]:
        """Today's log zero-coupon prices. The forward rate is level between coupon dates."""
        if self.swaps is not None:
            return self.swaps.log_prices(self.par_yields, months)
        periods = -(-months // COUPON_MONTHS)
        short = np.arange(COUPON_MONTHS)
        coupons = self._par(np.arange(1, periods + 1) / 2) / 2

        def bootstrap(known: tuple[Array, ...], coupon: Array) -> tuple[tuple[Array, ...], Array]:
            # Taken from the bond before, which avoids the cancellation in 1 - coupon × annuity.
            price, annuity, last_coupon = known
            price = (price - (coupon - last_coupon) * annuity) / (1 + coupon)
            return (price, annuity + price, coupon), jnp.log(price)

        zero = jnp.zeros_like(coupons[0])
        start: tuple[Array, ...] = (zero + 1, zero, zero)
        _, at_coupons = jax.lax.scan(bootstrap, start, coupons)
        between = at_coupons[:-1, None] + jnp.diff(at_coupons)[:, None] * (short / COUPON_MONTHS)
        bills = -jnp.log1p(self._par(short / 12) / 2) * (short / COUPON_MONTHS)
        return jnp.concatenate([bills, between.ravel(), at_coupons[-1:]])[: months + 1]

    def _par(self, years: np.ndarray) -> Array:
        weights = [np.interp(years, self.tenors, row) for row in np.eye(len(self.tenors))]
        return jnp.asarray(sum(w * self.par_yields[k] for k, w in enumerate(weights)))

    def factor(self, shocks: Float[Array, "month scenario"]) -> Float[Array, "month+1 scenario"]:
        """The short rate's departure from its deterministic part, at time 0 and each month end."""
        persistence, deviation = self.monthly()
        zero = jnp.zeros_like(deviation * shocks[0])
        _, path = jax.lax.scan(lambda x, z: (persistence * x + deviation * z,) * 2, zero, shocks)
        return jnp.concatenate([zero[None], path])

    def monthly(self) -> tuple[Array, Array]:
        """The share of the factor that is left after a month, and the deviation of its shock."""
        deviation = self.volatility * jnp.exp(-self.reversion / 24) / 12**0.5
        return jnp.exp(-self.reversion / 12), deviation

    def bond_terms(self, months: int) -> tuple[Float[Array, " month+1"], Float[Array, " month+1"]]:
        """By term: a log price's fall for a unit of the factor, and a log discount's variance."""
        loading = running_sum(jnp.exp(-self.reversion * np.arange(months) / 12)) / 12
        return loading, self.monthly()[1] ** 2 * running_sum(loading[:-1] ** 2)

    def bond_pricer(
        self, factor: Float[Array, "month+1 scenario"], longest: int
    ) -> Callable[[Array | int], Float[Array, "month+1 scenario"]]:
        """Log zero-coupon prices along the paths, for a term of up to `longest` months."""
        dates = len(factor)
        months = dates - 1 + longest
        loading, variance = self.bond_terms(months)
        adjusted = self.log_prices(months) - variance / 2

        def log_price(term: Array | int) -> Array:
            forward = jax.lax.dynamic_slice_in_dim(adjusted, term, dates) - adjusted[:dates]
            return (forward + variance[term] / 2)[:, None] - loading[term] * factor

        return log_price
