"""The Academy generator's Treasury curve (AIRG 7.x): stochastic log volatility on two rates."""

from collections.abc import Collection

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from vagpu.core.errors import setting_error
from vagpu.economy import draws
from vagpu.economy.curves import YieldCurve
from vagpu.economy.prescribed import ACADEMY

_P = ACADEMY["rates"]
_SHORT, _LONG = 1.0, 20.0
_GRADING_MONTHS = 12

State = tuple[Array, Array, Array]


def _step(mean_reversion: ArrayLike, state: State, shocks: State) -> tuple[State, Array]:
    """One month, from three independent shocks. Gives the 20-year yield and its spread over 1."""
    log_long, spread, log_volatility = state
    long_shock, other_shock, volatility_shock = shocks
    spread_shock = _P["rho12"] * long_shock + np.sqrt(1 - _P["rho12"] ** 2) * other_shock
    excess = log_long - jnp.log(mean_reversion)

    log_volatility += _P["beta3"] * (np.log(_P["tau3"]) - log_volatility)
    log_volatility += _P["sigma3"] * volatility_shock
    expected = log_long - _P["beta1"] * excess + _P["psi"] * (_P["tau2"] - spread)
    expected = jnp.clip(expected, np.log(_P["long_floor"]), np.log(_P["long_cap"]))
    spread += _P["beta2"] * (_P["tau2"] - spread) + _P["phi"] * excess
    spread += _P["sigma2"] * jnp.exp(log_long) * spread_shock
    log_long = expected + jnp.exp(log_volatility) * long_shock
    return (log_long, spread, log_volatility), jnp.stack([jnp.exp(log_long), spread])


def fitted_yield(tenor: float, long: np.ndarray | float, spread: np.ndarray | float) -> np.ndarray:
    """The Nelson-Siegel curve through the 1-year and the 20-year yield."""

    def loading(years: float) -> float:
        return -np.expm1(-_P["curve_decay"] * years) / (_P["curve_decay"] * years)

    share = (loading(tenor) - loading(_LONG)) / (loading(_SHORT) - loading(_LONG))
    return np.asarray(long - share * spread)


def academy_yields(
    curve: YieldCurve,
    mean_reversion: float,
    tenors: Collection[float],
    *,
    seed: int | None,
    count: int,
    months: int,
) -> dict[float, Float[np.ndarray, "scenario month+1"]]:
    """Par yields. The starting curve's departure from the fitted shape fades over a year.

    Without a seed every draw is zero.
    """
    if curve.tenors[0] > _SHORT or curve.tenors[-1] < _LONG or curve.at(_LONG) <= 0:
        raise setting_error(
            "scenarios.starting_yields",
            "the Academy rate model needs a curve that reaches from 1y to 20y, with the 20y yield "
            "above zero",
        )
    long, spread = curve.at(_LONG), curve.at(_LONG) - curve.at(_SHORT)
    departure = curve.yields - [fitted_yield(tenor, long, spread) for tenor in curve.tenors]
    fading = 1 - np.arange(_GRADING_MONTHS)[:, None] / _GRADING_MONTHS

    ones = np.ones(draws.BLOCK_SCENARIOS)
    state = (np.log(long) * ones, spread * ones, np.log(_P["tau3"]) * ones)
    yields = {tenor: np.empty((count, months + 1)) for tenor in tenors}

    def fill(block: int, rows: slice) -> None:
        shocks = tuple(draws.normals(seed, draws.RATE_STREAMS + k, block, months) for k in range(3))
        later = draws.simulate(_step, mean_reversion, state, shocks)
        path = np.concatenate([[[long * ones, spread * ones]], later])
        for tenor, target in yields.items():
            fitted = fitted_yield(tenor, path[:, 0], path[:, 1])
            fitted[:_GRADING_MONTHS] += fading * np.interp(tenor, curve.tenors, departure)
            draws.store(target, rows, np.maximum(fitted, _P["yield_floor"]))

    draws.for_each_block(count, fill)
    return yields
