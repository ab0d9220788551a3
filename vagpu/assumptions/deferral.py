"""When owners start to withdraw: a yearly rate, as weights on a few cohorts."""

import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from vagpu.assumptions.rate_tables import RateTable
from vagpu.core import usual
from vagpu.core.arrays import Value, look_up, safe_hazard
from vagpu.core.parameters import Context, Kind
from vagpu.core.period import NEVER, OLDEST_AGE, Calendar, whole_years

COHORT_YEARS = (0, 2, 5, 9, 15, 24, 40)
UNSPLIT = -1
"""The cohort of an owner who has begun. The others count from 0, and the last never starts."""


class CohortYears(Kind):
    """They shape the kernel, so they stay plain numbers."""

    def parse(self, value: Any, context: Context, key: str) -> tuple[int, ...]:
        years = tuple(value) if isinstance(value, list | tuple) else ()
        is_whole = all(type(year) is int and year <= OLDEST_AGE for year in years)
        if not is_whole or years[:1] != (0,) or any(a >= b for a, b in itertools.pairwise(years)):
            raise ValueError(
                f"should list whole years that rise from 0 to at most {OLDEST_AGE}: [0, 5, 10, 30]"
            )
        usual.TERM.check(key, years)
        return years


class SetByEngine(Kind):
    def parse(self, value: Any, context: Context, key: str) -> None:
        raise ValueError("is not a key of the run file; did you mean 'cohort_years'?")


def start_month(calendar: Calendar, wait: Value, years: tuple[int, ...], cohort: Value) -> Array:
    """The months since issue at which a cohort starts. Nobody starts within `wait` months."""
    first = whole_years(calendar.duration_months + wait)
    later = sum(jnp.where(cohort == n, it, 0) for n, it in enumerate((*years, NEVER)))
    return 12 * (first + later)


def cohort_share(
    rate: Any, calendar: Calendar, wait: Value, years: tuple[int, ...], cohort: Value
) -> Array:
    """A year's starters go to the cohorts on either side, in shares that keep their mean start."""
    ahead = jnp.arange(years[-1] + 1, dtype=jnp.result_type(wait))
    completed = whole_years(calendar.duration_months + wait) + ahead
    opens = jnp.maximum(12 * completed - calendar.duration_months, wait)
    exposure = (12 * (completed + 1) - calendar.duration_months - opens) / 12
    if isinstance(rate, RateTable):
        yearly = rate.at(whole_years(calendar.age_months + opens), completed)
    else:
        yearly = jnp.vectorize(lambda year: look_up(rate, year))(completed)
    waiting = jnp.exp(-jnp.cumsum(exposure * safe_hazard(yearly)))
    constant, weights = _on_those_waiting(years)
    own = jnp.arange(len(constant)) == cohort
    share = jnp.sum(jnp.where(own, constant + jnp.sum(weights * waiting, axis=1), 0.0))
    return jnp.where(cohort == UNSPLIT, 1.0, share)


def _on_those_waiting(
    years: tuple[int, ...],
) -> tuple[Float[np.ndarray, " cohort"], Float[np.ndarray, "cohort year"]]:
    """Each cohort's share is linear in the shares who still wait at the end of each year."""
    each, count = np.arange(years[-1] + 2), len(years) + 1
    places = (*years, years[-1] + 1)
    by_start = np.array([np.interp(each, places, unit) for unit in np.eye(count)])
    return by_start[:, 0], np.diff(by_start, axis=1)
