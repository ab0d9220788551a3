"""Survival of what a calendar stands for: one life, or two that die independently."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from vagpu.assumptions.mortality import Mortality
from vagpu.core.arrays import Value, look_up, safe_ratio
from vagpu.core.period import Calendar, Period, SecondLife


def survivors(mortality: Mortality, calendar: Calendar) -> Float[Array, " age"]:
    """At each whole age of the calendar's own life, out of one today. Two lives age together."""
    own = mortality.survivors(calendar)
    if (joint := calendar.joint) is None:
        return own
    gap = mortality.table_age(joint.age_months) - mortality.table_age(calendar.age_months)
    ages = jnp.clip(jnp.arange(len(own)) + gap, 0, len(own) - 1).astype(jnp.int32)
    return joint.of_those_in_force(own, mortality.survivors(calendar.of_second_life)[ages])


def survival(mortality: Mortality, period: Period, months: Value) -> Value:
    """For this many months from the period's start, at a constant force within each age."""
    calendar = period.calendar
    lives = [calendar] if calendar.joint is None else [calendar, calendar.of_second_life]
    tables = [mortality.survivors(life) for life in lives]

    def alive(table: Array, age_months: Value) -> Value:
        age = mortality.table_age(age_months)
        part_year = (age_months + mortality.table.age_offset_months - 12 * age) / 12
        at_birthday = look_up(table, age)
        return at_birthday * safe_ratio(look_up(table, age + 1), at_birthday) ** part_year

    def going_on(elapsed: Value) -> Value:
        if calendar.joint is None:
            return alive(tables[0], calendar.age_months + elapsed)
        each = (
            safe_ratio(alive(table, life.age_months + elapsed), alive(table, life.age_months))
            for table, life in zip(tables, lives, strict=True)
        )
        return calendar.joint.going_on(*each)

    start = period.elapsed_months
    return jnp.where(months > 0, safe_ratio(going_on(start + months), going_on(start)), 1.0)


class TwoLives(NamedTuple):
    """Each life's chance of dying in each step, if it is alive at the step's start."""

    own: Float[Array, " step"]
    other: Float[Array, " step"]

    def going_on(self, status: SecondLife) -> Float[Array, " step"]:
        """At each step's start, out of one today."""
        return status.going_on(*map(alive_at_starts, self))

    def ending(self, status: SecondLife) -> Float[Array, " step"]:
        """Within each step. A difference of `going_on` would lose its digits in float32."""
        own, other = self
        own_alive, other_alive = status.since_known(*map(alive_at_starts, self))
        both = own_alive * other_alive
        of_both = (
            own * other
            + own * (1 - other) * (1 - status.other_alone)
            + other * (1 - own) * (1 - status.alone)
        )
        return (
            both * of_both
            + status.alone * (own_alive - both) * own
            + status.other_alone * (other_alive - both) * other
        )


def alive_at_starts(dying: Float[Array, " step"]) -> Float[Array, " step"]:
    return jnp.concatenate([jnp.ones(1, dying.dtype), jnp.cumprod(1 - dying)[:-1]])
