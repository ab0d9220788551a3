"""An index's return over cash, under the risk-neutral measure."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Float

from vagpu.economy.hull_white import HullWhite

Monthly = Float[Array, "month scenario"]

_MONTH = 1 / 12
_QUADRATIC_UP_TO = 1.5


def _safe_sqrt(value: Array) -> Array:
    """The square root, with a gradient of 0 at 0 in place of NaN."""
    positive = value > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, value, 1)), 0)


class Lognormal(eqx.Module):
    """`volatility` runs from today to each of `tenors` (years), as an option is quoted.

    Total variance is linear between the tenors, and the volatility is level beyond them. With
    `includes_rates`, part of it comes from the short rate, and the index's shocks give the rest.
    """

    tenors: tuple[float, ...] = eqx.field(static=True)
    volatility: Float[Array, " tenor"]
    includes_rates: bool = eqx.field(static=True, default=False)

    def variances(self, months: int) -> Float[Any, " month"]:
        """What each month adds to the quoted variance. NumPy volatilities give a NumPy result."""
        years = np.arange(months + 1) / 12
        within = np.clip(years, self.tenors[0], self.tenors[-1])
        weights = (
            np.diff(np.interp(within, self.tenors, row) * years / within)
            for row in np.diag(self.tenors)
        )
        return sum(w * self.volatility[k] ** 2 for k, w in enumerate(weights))

    def deviations(
        self, months: int, rates: HullWhite, with_rates: Array
    ) -> Float[Array, " month"]:
        """Of each month's log return over cash. `with_rates` is its correlation with the rate.

        Each is solved in turn, so that the forward to that month has the quoted variance. Where
        rates alone give more, it is zero until the quotes catch up.
        """
        quoted = jnp.asarray(self.variances(months))
        if not self.includes_rates:
            return _safe_sqrt(quoted)
        persistence, rate_deviation = rates.monthly()
        of_bond = rate_deviation * rates.bond_terms(months)[0][:-1]

        def solve(carried: tuple[Array, Array], wanted: Array) -> tuple[tuple[Array, Array], Array]:
            earlier, overshoot = carried
            variance = wanted - overshoot - 2 * with_rates * earlier * rate_deviation / 12
            deviation = _safe_sqrt(variance)
            return (persistence * earlier + deviation, jnp.maximum(-variance, 0)), deviation

        wanted = quoted - of_bond**2
        zero = jnp.zeros_like(wanted[0] * with_rates)
        return jax.lax.scan(solve, (zero, zero), wanted)[1]


class Heston(eqx.Module):
    """Variance starts at `v0` and reverts to `theta` at speed `kappa`, with volatility `xi`.

    `rho` correlates it with the return. The step is Andersen's quadratic-exponential scheme with
    the martingale correction (Journal of Computational Finance 11(3), 2008).
    """

    v0: Float[Array, ""]
    theta: Float[Array, ""]
    kappa: Float[Array, ""]
    xi: Float[Array, ""]
    rho: Float[Array, ""]

    def log_excess_returns(self, shock: Monthly, variance_shock: Monthly) -> Monthly:
        return self.returns_and_variances(shock, variance_shock)[0]

    def returns_and_variances(
        self, shock: Monthly, variance_shock: Monthly
    ) -> tuple[Monthly, Monthly]:
        """Each month's log return over cash, and the variance that built up in it."""
        apart = _safe_sqrt(1 - self.rho**2)
        # A rotation: both parts are independent, and together they move the return as `shock` does.
        with_variance = self.rho * shock + apart * variance_shock
        without = apart * (apart * shock - self.rho * variance_shock)
        start = self.v0 + jnp.zeros_like(with_variance[0])
        return jax.lax.scan(partial(Heston._step, self), start, (with_variance, without))[1]

    def _step(self, variance: Array, shocks: tuple[Array, Array]) -> tuple[Array, Any]:
        slope = self.rho / self.xi * (1 + self.kappa * _MONTH / 2) - self.rho**2 * _MONTH / 4
        following, log_expectation = self._next_variance(variance, shocks[0], slope)
        integrated = (variance + following) * _MONTH / 2
        rest = _safe_sqrt(integrated) * shocks[1] - (1 - self.rho**2) * integrated / 2
        return following, (slope * following - log_expectation + rest, integrated)

    def _next_variance(self, variance: Array, shock: Array, slope: Array) -> tuple[Array, Array]:
        """Next month's variance v, and the logarithm of the expectation of exp(slope × v)."""
        reverted = -jnp.expm1(-self.kappa * _MONTH)
        kept = variance * (1 - reverted)
        mean = kept + self.theta * reverted
        psi = self.xi**2 * reverted / self.kappa * (kept + mean) / (2 * mean**2)

        # Each branch sees only values that are safe for it, to keep NaN out of the gradient.
        quadratic = psi <= _QUADRATIC_UP_TO
        inverse = 2 / jnp.where(quadratic, psi, 1)
        b2 = inverse - 1 + jnp.sqrt(inverse * (inverse - 1))
        a = mean / (1 + b2)
        tilt = jnp.where(quadratic, slope * a, 0)
        squared = a * (jnp.sqrt(b2) + shock) ** 2
        squared_log_expectation = tilt * b2 / (1 - 2 * tilt) - jnp.log1p(-2 * tilt) / 2

        positive = 2 / (psi + 1)
        scale = mean / positive
        tilt = jnp.where(quadratic, 0, slope * scale)
        exponential = scale * jnp.maximum(jnp.log(positive) - log_ndtr(-shock), 0)
        return jnp.where(quadratic, squared, exponential), jnp.where(
            quadratic, squared_log_expectation, jnp.log1p(positive * tilt / (1 - tilt))
        )
