"""The run file's `[indices.NAME]`: what options on an index cost, and how credits are hedged."""

from typing import Annotated, Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from vagpu.contracts.segments.options import Pricing, Smile
from vagpu.core import usual
from vagpu.core.arrays import Value
from vagpu.core.parameters import Bounded, Interest, Share
from vagpu.core.usual import Usual

Volatility = Annotated[Any, Bounded(0.001, 2, is_rate=True), Usual(0.03, 0.6)]
# An option about to expire is priced with at least this long to run, in years.
_LEAST_TERM = 1e-6


class IndexTerms(eqx.Module):
    """With `long_term_volatility`, implied variance follows what is realised, and reverts."""

    dividend_yield: Annotated[Interest, Usual(0, 0.06, is_yearly_rate=True)]
    volatility: Volatility
    level: Annotated[Any, Bounded(1e-9, 1e9, is_continuous=False), usual.ANY] = 1.0
    long_term_volatility: Volatility = None
    half_life_months: Annotated[Any, Bounded(0.1, 120), Usual(1, 36)] = 6.0
    response: Annotated[Any, Bounded(0, 0.99, is_rate=True), usual.SHARE] = 0.5
    leverage: Share = 0.6
    skew: Annotated[Any, Bounded(-0.99, 0.99), usual.CORRELATION] = None
    curvature: Annotated[Any, Bounded(0, 2), Usual(0.1, 2)] = 0.8
    volatility_basis: Literal["implied", "realised"] = "implied"
    hedged_share: Share = 1.0
    hedge_margin: Annotated[Share, Usual(0, 0.5)] = 0.2
    credible_experience: bool = False

    def __check_init__(self) -> None:
        if any(hasattr(it, "header") for it in vars(self).values()):
            raise ValueError("is the same for every contract, so no key can come from a column")

    def idle_keys(self) -> dict[str, str]:
        if self.skew is not None and np.any(self.curvature * (1 + abs(self.skew)) > 2):
            raise ValueError("curvature x (1 + |skew|) is above 2, which would allow arbitrage")
        idle = {"curvature": "without skew"} if self.skew is None else {}
        if self.long_term_volatility is None and self.volatility_basis == "implied":
            idle |= dict.fromkeys(("response", "leverage"), "without long_term_volatility")
        return idle

    @property
    def opening_variance(self) -> Value:
        """None if volatility never moves."""
        moves = self.long_term_volatility is not None or self.volatility_basis == "realised"
        return self.volatility**2 if moves else None

    def next_variance(self, variance: Value, price_growth: Value, years: Value) -> Value:
        if variance is None:
            return None
        log_return, kept = jnp.log(price_growth), jnp.exp(-self._reversion * years)
        news = log_return**2 / years
        if self.volatility_basis == "implied":
            news = news * jnp.where(log_return < 0, 1 + self.leverage, 1 - self.leverage)
            news = self.response * news + (1 - self.response) * self.long_term_volatility**2
        return kept * variance + (1 - kept) * news

    @property
    def _reversion(self) -> Value:
        return 12 * np.log(2).item() / self.half_life_months

    def pricing(self, level: Value, force: Value, variance: Value, years: Value) -> Pricing:
        """`force` is the risk-free rate, continuous, as the dividend yield is."""
        years = jnp.maximum(years, _LEAST_TERM)
        discount = jnp.exp(-force * years)
        forward = level * jnp.exp(-self.dividend_yield * years) / discount
        if self.volatility_basis == "realised":
            return Pricing(forward, discount, Smile(jnp.maximum(variance, 1e-6) * years))
        whole = self.volatility**2 * years
        if variance is not None:
            fading = -jnp.expm1(-self._reversion * years) / self._reversion
            whole = self.long_term_volatility**2 * (years - fading) + variance * fading
        return Pricing(forward, discount, Smile(whole, self.skew, self.curvature))
