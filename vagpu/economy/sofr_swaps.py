"""The dates of SOFR overnight index swaps, and the discount factors that price them at par.

A swap starts two business days after the trade. Both legs pay yearly, Actual/360, two business
days after each period. Periods are counted back from the end, and move by modified following.
"""

import datetime
import functools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from vagpu.economy.curves import LONGEST_TENOR, whole_weeks

_SPOT_DAYS = _PAYMENT_DAYS = 2
_NEWTON_STEPS = 8
_MONTHS = 12 * LONGEST_TENOR


@functools.cache
def _calendar(year: int) -> np.busdaycalendar:
    """The days on which SOFR is published: the federal holidays and Good Friday are out."""
    from pandas.tseries import holiday

    # The bond market opens on the Friday before a Saturday's New Year's Day or Veterans Day.
    not_on_friday = {(1, 1), (11, 11)}
    rules = [
        holiday.Holiday(it.name, month=it.month, day=it.day, observance=holiday.sunday_to_monday)
        if (it.month, it.day) in not_on_friday and it.observance
        else it
        for it in (*holiday.USFederalHolidayCalendar.rules, holiday.GoodFriday)
    ]
    span = pd.Timestamp(year - 1, 1, 1), pd.Timestamp(year + LONGEST_TENOR + 1, 12, 31)
    days = np.concatenate([rule.dates(*span).to_numpy("M8[D]") for rule in rules])
    return np.busdaycalendar(holidays=days)


def months_after(day: Any, months: Any, to_month_end: bool | None = None) -> np.ndarray:
    """The same day of later months. By default, a month's last day leads to their last."""
    day = np.datetime64(day, "D")
    month = day.astype("M8[M]")
    if to_month_end is None:
        to_month_end = (day + 1).astype("M8[M]") != month
    last = (month + months + 1).astype("M8[D]") - 1
    return last if to_month_end else np.minimum(last, (month + months) + (day - month))


def _periods(date: datetime.date, tenor: float) -> np.ndarray:
    """Days from `date` to each period's start, end and payment."""
    move = functools.partial(np.busday_offset, busdaycal=_calendar(date.year))
    spot = move(np.datetime64(date), _SPOT_DAYS, "forward")
    if weeks := whole_weeks(tenor):
        ends = np.array([spot + 7 * weeks])
    else:
        is_month_end = move(spot, 1).astype("M8[M]") != spot.astype("M8[M]")
        ends = months_after(spot, np.arange(round(12 * tenor), 0, -12)[::-1], is_month_end)
    moved: Any = move(ends, 0, "modifiedfollowing")
    dates = np.append(spot, moved[:-1]), moved, move(moved, _PAYMENT_DAYS)
    return (np.array(dates) - np.datetime64(date)).astype(float)


class SofrSwaps(eqx.Module):
    """Log discount factors are linear in days between the swaps' last payments, and beyond them.

    `offsets` are added to those of whole months, where the factors themselves were given.
    """

    periods: Float[Any, "swap 3 period"]  # a short swap is padded with periods of no length
    month_days: Float[Any, " month"]
    offsets: Float[Any, " month"]

    @classmethod
    def on(cls, date: datetime.date, tenors: Sequence[float]) -> "SofrSwaps":
        swaps = [_periods(date, tenor) for tenor in tenors]
        longest = swaps[-1].shape[1]
        periods = np.array([np.pad(it, ((0, 0), (longest - it.shape[1], 0))) for it in swaps])
        days = (months_after(date, np.arange(_MONTHS + 1)) - np.datetime64(date)).astype(float)
        return cls(periods, days, np.zeros_like(days))

    def par_rates(self, log_price: Any) -> Float[np.ndarray, " swap"]:
        """From log discount factors, as a function of days."""
        floating, annuity = _legs(np, self.periods, log_price(self.periods))
        return floating / annuity

    @property
    def node_days(self) -> Float[Any, " swap"]:
        return self.periods[:, 2, -1]

    def at_nodes(self, rates: Float[Array, " swap"]) -> Float[Array, " swap+1"]:
        """Log discount factors today and on each swap's last payment, each solved in turn."""
        days = jnp.append(0.0, self.node_days)

        def solve(known: Array, swap: tuple[Array, ...]) -> tuple[Array, None]:
            node, periods, rate = swap
            unit = (jnp.arange(len(days)) == node).astype(known.dtype)
            fixed, share = (jnp.interp(periods, days, it) for it in (known, unit))

            def value(last: Array) -> Array:
                floating, annuity = _legs(jnp, periods, fixed + share * last)
                return floating - rate * annuity

            def improved(_: int, last: Array) -> Array:
                excess, slope = jax.jvp(value, (last,), (jnp.ones_like(last),))
                return last - excess / slope

            guess = known[node - 1] - rate * (days[node] - days[node - 1]) / 360
            return known + unit * jax.lax.fori_loop(0, _NEWTON_STEPS, improved, guess), None

        swaps = jnp.arange(1, len(days)), jnp.asarray(self.periods), jnp.asarray(rates)
        return jax.lax.scan(solve, jnp.zeros_like(days * rates[0]), swaps)[0]

    def by_day(self, rates: Float[Array, " swap"]) -> tuple[Array, Array]:
        """The days on which the forward rate may change, and their log discount factors."""
        days = jnp.sort(jnp.concatenate([self.month_days, self.node_days]))
        logs = log_linear(jnp, days, jnp.append(0.0, self.node_days), self.at_nodes(rates))
        return days, logs + jnp.interp(days, self.month_days, self.offsets)

    def log_prices(self, rates: Float[Array, " swap"], months: int) -> Float[Array, " month+1"]:
        days, logs = jnp.append(0.0, self.node_days), self.at_nodes(rates)
        known = log_linear(jnp, self.month_days, days, logs) + self.offsets
        beyond = known[-1] + (known[-1] - known[-13]) / 12 * np.arange(1, months - _MONTHS + 1)
        return jnp.concatenate([known, beyond])[: months + 1]


def log_linear(xp: Any, wanted: Any, days: Any, logs: Any) -> Any:
    """The last forward rate goes on."""
    slope = (logs[-1] - logs[-2]) / (days[-1] - days[-2])
    return xp.interp(wanted, days, logs) + slope * xp.maximum(wanted - days[-1], 0)


def _legs(xp: Any, periods: Any, log_prices: Any) -> tuple[Any, Any]:
    """The value of the compounded overnight leg, and of a fixed rate of 1."""
    start, end, paid = (log_prices[..., row, :] for row in range(3))
    accrued, discount = (periods[..., 1, :] - periods[..., 0, :]) / 360, xp.exp(paid)
    return (xp.expm1(start - end) * discount).sum(axis=-1), (accrued * discount).sum(axis=-1)
