"""The cost of a yearly income in advance."""

from typing import Annotated, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from vagpu.assumptions import lives
from vagpu.assumptions.mortality import Mortality
from vagpu.core.arrays import Unchanging, Value, look_up, safe_ratio
from vagpu.core.parameters import SIGNED_RATE, TABLE_LENGTH, Context, Interest, Kind, Tenor
from vagpu.core.period import OLDEST_AGE, Calendar

# Terms of the annuity's polynomial that XLA compiles as one expression.
_TERMS_AT_ONCE = 11


class FromRider(Kind):
    def parse(self, value: Any, context: Context, key: str) -> None:
        raise ValueError("is set on the rider, as certain_years")


class AdjustedSpread(Kind):
    """Where interest rates are a point estimate, A1.5 A) takes a margin off purchase rates."""

    def parse(self, value: Any, context: Context, key: str) -> np.ndarray:
        return np.asarray(SIGNED_RATE.parse(value, context, key) - context.annuity_rate_adjustment)


class StatutoryBasis(eqx.Module):
    """For the reserve of a fixed payout annuity that stays in force: AG 43 A1.5 B)2).

    The annuitants die by `experience`, or else by the mortality of the purchase basis.
    """

    interest: Interest
    mortality: Mortality | None = None
    years_certain: Annotated[Any, FromRider()] = None
    experience: Mortality | None = None
    bears_expenses: bool = False


class PurchaseBasis(eqx.Module):
    """Market annuity rates, AG 43 A1.5 A): the scenario's Treasury yield plus a spread."""

    tenor: Tenor = 7
    spread: Annotated[Any, AdjustedSpread()] = 0.0
    mortality: Mortality | None = None
    stay_in_force: StatutoryBasis | None = None


def annuity_due(
    mortality: Mortality | None,
    calendar: Calendar,
    age_months: Value,
    interest: Value,
    years_certain: Value,
) -> Array:
    """At one rate of interest, by commutation: the sums are shared by all of a contract's steps."""
    years = jnp.arange(2 * TABLE_LENGTH)
    discount = jnp.exp(-years * jnp.log1p(interest))
    certain = jnp.sum(jnp.where(years < years_certain, discount, 0.0))
    if mortality is None:
        return certain
    discounted = lives.survivors(mortality, calendar) * discount
    remaining = jnp.cumsum(discounted[::-1])[::-1]
    age = mortality.table_age(age_months)
    deferred = look_up(remaining, age + jnp.ceil(years_certain))
    return certain + safe_ratio(deferred, look_up(discounted, age))


class TemporaryAnnuity(NamedTuple):
    """1 a year in advance while alive, for a number of years that may differ by scenario."""

    remaining: Unchanging  # by age: the discounted lives from that age on
    age: Value
    from_age: Value
    per_life: Value

    @classmethod
    def of(
        cls, mortality: Mortality, calendar: Calendar, age_months: Value, interest: Value
    ) -> "TemporaryAnnuity":
        alive = lives.survivors(mortality, calendar)
        alive = alive[: TABLE_LENGTH + 1] if calendar.joint is None else alive
        discounted = alive * jnp.exp(-jnp.arange(len(alive)) * jnp.log1p(interest))
        remaining, age = jnp.cumsum(discounted[::-1])[::-1], mortality.table_age(age_months)
        first = look_up(discounted, age)
        return cls(
            Unchanging(remaining), age, look_up(remaining, age), safe_ratio(first > 0, first)
        )

    def for_years(self, years: Value) -> Value:
        """A part of a year is that part of the next payment."""
        remaining = self.remaining.array
        end = jnp.minimum(self.age + years, len(remaining) - 1)
        whole = jnp.minimum(jnp.floor(end), len(remaining) - 2)
        unpaid, later = (remaining[whole.astype(jnp.int32) + n] for n in (0, 1))
        return (self.from_age - unpaid + (end - whole) * (unpaid - later)) * self.per_life


def annuity_due_by_scenario(
    survivors: Float[Array, " age"] | None, age: Value, discount: Value, years_certain: Value
) -> Array:
    """At each scenario's own yearly discount factor, by Horner's rule. No survivors: certain."""
    is_certain, first = jnp.arange(TABLE_LENGTH) < years_certain, jnp.ones((), discount.dtype)
    alive = jnp.zeros(TABLE_LENGTH, discount.dtype)
    if survivors is not None:
        start = jnp.minimum(age, OLDEST_AGE).astype(jnp.int32)
        alive = jax.lax.dynamic_slice_in_dim(survivors, start, TABLE_LENGTH)
        first = jnp.where(alive[0] > 0, alive[0], 1.0)

    def add_earlier_year(value: Array, paid: Array) -> tuple[Array, None]:
        return paid + discount * value, None

    paid, nothing = jnp.where(is_certain, first, alive), jnp.zeros_like(discount)
    value, _ = jax.lax.scan(add_earlier_year, nothing, paid, reverse=True, unroll=_TERMS_AT_ONCE)
    return value / first
