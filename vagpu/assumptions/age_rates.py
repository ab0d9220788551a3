"""A table's rates as one contract meets them: by attained age, select, or by calendar year."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from vagpu.core.arrays import Value, look_up
from vagpu.core.period import NEVER, Calendar, whole_years

At = Callable[[Array], Array]
"""Picks the wanted ages from a table whose first axis is age."""


class AgeRates(eqx.Module):
    by_sex: Float[Any, "sex age"]
    age_offset_months: Any  # 6 makes an age nearest birthday

    def of(self, calendar: Calendar) -> Float[Array, " age"]:
        return _of_sex(self.by_sex, calendar)

    def in_year(self, calendar: Calendar, at: At, year: Value) -> Array:
        return at(self.of(calendar))

    def log_improvement(self, calendar: Calendar, at: At, since: Value, until: Value) -> Array:
        """As a scale: the logarithm of what is left of a rate of death."""
        return (until - since) * jnp.log1p(-at(self.of(calendar)))


class SelectRates(AgeRates):
    """A duration is the attained age less the age at issue, both on the table's basis."""

    select: Float[Any, "sex issue_age duration"]

    def of(self, calendar: Calendar) -> Float[Array, " age"]:
        at_issue = calendar.age_months - calendar.duration_months + self.age_offset_months
        issue_age, ultimate = whole_years(at_issue), super().of(calendar)
        own = look_up(_of_sex(self.select, calendar), issue_age)
        duration = jnp.arange(len(ultimate)) - issue_age
        early = own[jnp.clip(duration, 0, len(own) - 1).astype(jnp.int32)]
        return jnp.where((duration >= 0) & (duration < len(own)), early, ultimate)


class YearRates(AgeRates):
    """The first and the last year's rates carry on, backwards and forwards."""

    by_year: Float[Any, "sex age year"]
    first_year: Any

    def in_year(self, calendar: Calendar, at: At, year: Value) -> Array:
        return jnp.sum(at(_of_sex(self.by_year, calendar)) * self._years(year - 1, year), axis=-1)

    def log_improvement(self, calendar: Calendar, at: At, since: Value, until: Value) -> Array:
        """A year's rate takes mortality from the year before to that year."""
        logs = jnp.log1p(-at(_of_sex(self.by_year, calendar)))
        return jnp.sum(logs * self._years(since, until), axis=-1)

    def _years(self, since: Value, until: Value) -> Float[Array, "*age year"]:
        """How much of the time between two years falls to each column."""
        columns = jnp.arange(self.by_year.shape[-1])
        low = jnp.where(columns == 0, -NEVER, 0)
        high = jnp.where(columns == len(columns) - 1, NEVER, 1)
        start, end = (
            jnp.clip(jnp.asarray(year)[..., None] - (self.first_year - 1 + columns), low, high)
            for year in (since, until)
        )
        return end - start


def _of_sex(table: Array, calendar: Calendar) -> Array:
    return jnp.where(calendar.female, table[1], table[0])
