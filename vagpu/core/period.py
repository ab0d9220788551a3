"""Where one contract stands on the calendar during one step. Time is counted in whole months."""

from dataclasses import replace
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from vagpu.core.arrays import Value, look_up, safe_ratio

OLDEST_AGE = 120
NEVER = 1e6

Lives = Literal["single", "first_death", "last_survivor"]
AgeOf = Literal["primary", "younger", "older"]


def months_since(dates: np.ndarray, valuation_date: np.datetime64) -> np.ndarray:
    """Whole months from each date to the valuation date; negative for later dates.

    A valuation at a month's end completes that month, whatever day a contract is dated.
    """
    month = valuation_date.astype("datetime64[M]")
    months = dates.astype("datetime64[M]")
    is_month_end = (valuation_date + np.timedelta64(1, "D")).astype("datetime64[M]") != month
    day_not_reached = (dates - months > valuation_date - month) & ~is_month_end
    return (month - months).astype(np.int64) - day_not_reached


class SecondLife(eqx.Module):
    """Beside a calendar's own life. The two die independently."""

    age_months: Value
    female: Value
    is_present: Value  # a product for two lives may have contracts on one
    is_primary: Value  # True where the calendar's own life is the joint one
    alone: Value  # the share that goes on while only the calendar's own life is alive
    other_alone: Value
    alive: tuple[Value, Value] | None = None  # each life's chance today, after a roll

    def since_known(self, own_alive: Value, other_alive: Value) -> tuple[Value, Value]:
        """From chances that count from today, to those from when both were known to be alive."""
        if self.alive is None:
            return own_alive, other_alive
        return self.alive[0] * own_alive, self.alive[1] * other_alive

    def of_those_in_force(self, own_alive: Value, other_alive: Value) -> Value:
        going_on = self.going_on(own_alive, other_alive)
        return going_on if self.alive is None else safe_ratio(going_on, self.going_on(1.0, 1.0))

    def going_on(self, own_alive: Value, other_alive: Value) -> Value:
        own_alive, other_alive = self.since_known(own_alive, other_alive)
        both = own_alive * other_alive
        return both + self.alone * (own_alive - both) + self.other_alone * (other_alive - both)


class Calendar(eqx.Module):
    """A contract's dates, in months counted from the valuation date."""

    age_months: Value
    duration_months: Value
    months_to_maturity: Value
    first_month: Value  # 12 x year + month - 1, for the projection's first month
    female: Value
    joint: SecondLife | None = None
    first_step_share: Value = None  # in a fair value, what is left of the first monthly step

    @property
    def of_second_life(self) -> "Calendar":
        assert self.joint is not None
        return replace(self, age_months=self.joint.age_months, female=self.joint.female, joint=None)

    def lasting_until(self, lives: Lives | None) -> "Calendar":
        """For what ends at that death. None leaves it as it is."""
        if (joint := self.joint) is None or lives is None:
            return self
        is_last = lives == "last_survivor"
        if lives == "single":
            alone, other = ~joint.is_primary, joint.is_primary
        else:
            alone, other = ~joint.is_present | is_last, joint.is_present & is_last
        return replace(self, joint=replace(joint, alone=1.0 * alone, other_alone=1.0 * other))

    def led_by(self, life: AgeOf) -> "Calendar":
        """With that life as its own, so that ages are that life's."""
        if (joint := self.joint) is None:
            return self
        gap = joint.age_months - self.age_months
        by_life = {"primary": joint.is_primary, "younger": gap < 0, "older": gap > 0}
        swaps = by_life[life] & joint.is_present
        where: Any = np.where if isinstance(swaps, np.ndarray) else jnp.where

        def swapped(own: Value, other: Value) -> tuple[Value, Value]:
            return where(swaps, other, own), where(swaps, own, other)

        ages, sexes = swapped(self.age_months, joint.age_months), swapped(self.female, joint.female)
        shares = swapped(joint.alone, joint.other_alone)
        alive, is_primary = joint.alive and swapped(*joint.alive), joint.is_primary ^ swaps
        joint = SecondLife(ages[1], sexes[1], joint.is_present, is_primary, *shares, alive)
        return replace(self, age_months=ages[0], female=sexes[0], joint=joint)


class Period(eqx.Module):
    """One step of one contract. Ages and durations are in years, at the step's start."""

    calendar: Calendar
    elapsed_months: Array
    months: int = eqx.field(static=True)

    @property
    def share(self) -> Value:
        """Of a whole step. None if every step is whole."""
        first = self.calendar.first_step_share
        return None if first is None else jnp.where(self.elapsed_months == 0, first, 1.0)

    def shortened(self, over_whole_step: Value) -> Value:
        return over_whole_step if self.share is None else over_whole_step * self.share

    @property
    def years(self) -> Value:
        """The length of the step."""
        return self.shortened(self.months / 12)

    @property
    def elapsed_years(self) -> Value:
        if (first := self.calendar.first_step_share) is None:
            return self.elapsed_months / 12
        return jnp.maximum(self.elapsed_months - 1 + first, 0) / 12

    @property
    def age_months(self) -> Array:
        return self.calendar.age_months + self.elapsed_months

    @property
    def duration_months(self) -> Array:
        return self.calendar.duration_months + self.elapsed_months

    @property
    def age(self) -> Array:
        """Age last birthday."""
        return whole_years(self.age_months)

    @property
    def completed_years(self) -> Array:
        """Whole contract years since issue."""
        return whole_years(self.duration_months)

    @property
    def projection_year(self) -> Array:
        """1 in the first twelve months from the valuation date."""
        return whole_years(self.elapsed_months) + 1

    @property
    def calendar_year(self) -> Array:
        """The year in which the middle of the step falls."""
        return whole_years(self.calendar.first_month + self.elapsed_months + self.months // 2)

    @property
    def months_to_anniversary(self) -> Array:
        return 12 * (self.completed_years + 1) - self.duration_months

    @property
    def has_anniversary(self) -> Array:
        return self.months_to_anniversary <= self.months

    @property
    def matures(self) -> Array:
        return self.contains(self.calendar.months_to_maturity)

    @property
    def months_to_event(self) -> Array:
        """From the step's start to maturity if that is in the step, else to the anniversary."""
        to_maturity = self.calendar.months_to_maturity - self.elapsed_months
        return jnp.where(self.matures, to_maturity, self.months_to_anniversary)

    @property
    def months_to_end(self) -> Array:
        """From the step's start to its event if it has one, else to its end."""
        return jnp.minimum(self.months_to_event, self.months)

    @property
    def following(self) -> "Period":
        return Period(self.calendar, self.elapsed_months + self.months, self.months)

    def dates_every(self, months: int) -> Array:
        """How many dates fall in the step, of those this many months apart from issue."""
        start = self.duration_months + 0.5
        return jnp.floor((start + self.months) / months) - jnp.floor(start / months)

    def contains(self, month: Value) -> Array:
        """Whether this month of the projection, counted from 1, is in the step."""
        return (month > self.elapsed_months) & (month <= self.elapsed_months + self.months)

    def years_before(self, month: Value) -> Array:
        """How much of the step passes before this month of the projection ends."""
        return self.shortened(jnp.clip(month - self.elapsed_months, 0, self.months) / 12)

    def average_by_year(self, table: Array) -> Array:
        """A table by contract year, averaged over the step's months."""
        share = jnp.minimum(self.months_to_anniversary, self.months) / self.months
        year = self.completed_years
        return share * look_up(table, year) + (1 - share) * look_up(table, year + 1)


def whole_years(months: Value) -> Array:
    # The half month keeps an inexact division from falling short of a whole year.
    return jnp.floor((months + 0.5) / 12)
