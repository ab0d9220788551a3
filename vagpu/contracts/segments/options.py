"""European options on a price index, per unit of its level when the term began."""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp

from vagpu.core.arrays import Value, positive_part
from vagpu.core.jumps import switch

# A return of exactly -20% reaches a strike of 1 - 0.2, whatever rounding does to either.
_ROUNDING = 1e-6
_LEAST = 1e-9


class Leg(NamedTuple):
    """`amount` options. A digital pays 1 at or above its strike, and a digital put below it."""

    kind: Literal["call", "put", "digital", "digital_put"]
    strike: Value
    amount: Value = 1.0

    def payoff(self, level: Value) -> Value:
        if self.kind in ("call", "put"):
            gain = level - self.strike
            return self.amount * positive_part(gain if self.kind == "call" else -gain)
        below = float(self.kind == "digital_put")
        return self.amount * switch(level, self.strike * (1 - _ROUNDING), below, 1 - below)


class Smile(NamedTuple):
    """One expiry of Gatheral and Jacquier's SSVI surface (2014). With no `skew` it is flat."""

    variance: Value  # at the money, in all up to expiry
    skew: Value = None
    curvature: Value = None

    def at(self, log_moneyness: Value) -> tuple[Value, Value]:
        """The total variance, and its slope."""
        if self.skew is None:
            return self.variance, None
        steepness = self.curvature / jnp.sqrt(self.variance * (1 + self.variance))
        shifted = steepness * log_moneyness + self.skew
        root, half = jnp.sqrt(shifted**2 + 1 - self.skew**2), self.variance / 2
        variance = half * (1 + self.skew * steepness * log_moneyness + root)
        return variance, half * steepness * (self.skew + shifted / root)


class Pricing(NamedTuple):
    """Black-Scholes, for one expiry."""

    forward: Value
    discount: Value
    smile: Smile

    def value(self, leg: Leg) -> Value:
        strike = jnp.maximum(leg.strike, _LEAST)
        log_moneyness = jnp.log(strike / self.forward)
        variance, slope = self.smile.at(log_moneyness)
        deviation = jnp.sqrt(variance)
        lower = -log_moneyness / deviation - deviation / 2
        sign = 1 if leg.kind in ("call", "digital") else -1
        worth = _normal(sign * lower)
        if leg.kind in ("call", "put"):
            worth = sign * (self.forward * _normal(sign * (lower + deviation)) - strike * worth)
        elif slope is not None:  # A digital is a tight call spread, so it feels the skew.
            density = jnp.exp(-(lower**2) / 2) / (2 * jnp.pi) ** 0.5
            worth = worth - sign * density * slope / (2 * deviation)
        return leg.amount * self.discount * worth


def _normal(deviate: Value) -> Value:
    return jax.lax.erfc(-(0.5**0.5) * deviate) / 2
