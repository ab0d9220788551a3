"""A variable payout annuity, and the floor under its payments (GPAF)."""

from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from vagpu.assumptions.lives import alive_at_starts
from vagpu.assumptions.mortality import Mortality
from vagpu.contracts.rider import Rider
from vagpu.core.arrays import Value, safe_ratio
from vagpu.core.parameters import Amount, Date, Rate, Share, column
from vagpu.core.period import OLDEST_AGE, Calendar, Period
from vagpu.core.usual import Usual


class PayoutSchedule(NamedTuple):
    payment_rate: Value  # the new yearly payment for each unit of the grown account
    years_paid: Value  # the step's expected payments of 1 a year, with the assumed return
    closing_factor: Value


class VariablePayout(eqx.Module):
    """Monthly payments that move with the funds, against an assumed investment return.

    The account is the Working Reserve of AG 43 Section III B)5). The valuation interest rate drops
    out of it, because payments are projected at that rate less charges and discounted at it.
    """

    assumed_return: Annotated[Rate, Usual(0, 0.08)]
    payment: Amount = column("payment")
    certain_until: Date = column("certain_until", blank=0.0)
    for_life: bool = True
    valuation_mortality: Mortality | None = None
    lives: Literal["single", "last_survivor"] = "single"
    survivor_share: Share = 1.0
    share_alive: Share = None  # of those who are being paid, within the years certain

    def __check_init__(self) -> None:
        if self.for_life != (self.valuation_mortality is not None):
            raise ValueError("valuation_mortality is required for life, and only then")
        if self.lives != "single" and not self.for_life:
            raise ValueError("lives needs for_life = true")

    def idle_keys(self) -> dict[str, str]:
        return {"survivor_share": "on a single life"} if self.lives == "single" else {}

    def continuing(self, mortality: Mortality, calendar: Calendar) -> Array:
        """The chance that payments go on past each month, from month 0."""
        months = jnp.arange(12 * OLDEST_AGE + 1, dtype=self.payment.dtype)
        is_paid = months <= self.certain_until
        if self.for_life:
            is_paid = jnp.where(is_paid, 1.0, self._for_life(mortality, calendar, months))
        return jnp.where(months <= calendar.months_to_maturity, is_paid, 0.0)

    def _for_life(self, mortality: Mortality, calendar: Calendar, months: Array) -> Array:
        def of(life: Calendar) -> Array:
            return alive_at_starts(
                jax.vmap(lambda t: mortality.death_probability(Period(life, t, 1)))(months)
            )

        alive = of(calendar)
        if calendar.joint is not None:
            alive = calendar.joint.of_those_in_force(alive, of(calendar.of_second_life))
        return alive if self.share_alive is None else self.share_alive * alive

    def carried(
        self, reserve: Value, month: int, calendar: Calendar, charge: Value, mortality: Mortality
    ) -> dict[str, Value]:
        """The keys that would start it, in this month of the projection, with this reserve."""
        keys = {"payment": safe_ratio(reserve, self.reserve_factors(calendar, charge)[month])}
        if self.for_life:
            months = jnp.arange(month + 1, dtype=self.payment.dtype)
            alive = self._for_life(mortality, calendar, months)[-1]
            keys["share_alive"] = jnp.where(month <= self.certain_until, alive, 1.0)
        return keys

    def reserve_factors(self, calendar: Calendar, yearly_charge: Value) -> Array:
        """The Working Reserve for 1 a year, at the end of each month from month 0."""
        mortality: Any = self.valuation_mortality
        paid = self.continuing(mortality, calendar)
        force = jnp.log1p(self.assumed_return) + yearly_charge
        discounted = paid * jnp.exp(-force * jnp.arange(len(paid)) / 12)
        later = jnp.append(jnp.cumsum(discounted[:0:-1])[::-1], 0.0)
        return safe_ratio(later, discounted) / 12

    def schedules(
        self,
        calendar: Calendar,
        yearly_charge: Value,
        mortality: Mortality,
        months: int,
        steps: int,
    ) -> tuple[PayoutSchedule, Array]:
        """For every step: the schedule, and the share whose payments stop."""
        ends = slice(0, months * steps + 1, months)
        factors = self.reserve_factors(calendar, yearly_charge)[ends]
        continuing = self.continuing(mortality, calendar)
        paid, by_month = continuing[ends], continuing[1 : ends.stop].reshape(steps, months)
        growth = jnp.exp(jnp.log1p(self.assumed_return) * jnp.arange(months, -1, -1) / 12)
        schedule = PayoutSchedule(
            payment_rate=safe_ratio(factors[:-1] > 0, factors[:-1] * growth[0]),
            years_paid=safe_ratio((by_month * growth[1:]).sum(axis=1), paid[:-1]) / 12,
            closing_factor=factors[1:],
        )
        return schedule, 1 - safe_ratio(paid[1:], paid[:-1])


class PaymentFloor(Rider):
    """The company makes up what a variable payment falls short of `floor`, a yearly amount."""

    benefit_type: ClassVar[str] = "gpaf"

    floor: Amount = column("{name}_floor")

    def schedule(self, period: Period) -> None:
        return None

    def benefit_base(self, state: Any) -> Value:
        return self.floor

    def guarantee(self, state: Any) -> Value:
        return 0.0

    def payment_floor(self, state: Any, now: None) -> Value:
        return self.floor
