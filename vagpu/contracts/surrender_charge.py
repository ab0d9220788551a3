"""The charge on a surrender or a withdrawal, and the amounts that are free of it."""

import itertools
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from vagpu.contracts.rider import WITHDRAWN
from vagpu.core.arrays import Value, look_up, positive_part, total, without_repeats
from vagpu.core.parameters import RATE, TABLE_LENGTH, Amount, ByYear, Context, Kind, Rate, column
from vagpu.core.period import Calendar, Period, whole_years
from vagpu.core.usual import Usual

Rates = Any
"""One rate, or a tuple with one for each premium layer."""


class Layers(NamedTuple):
    """A contract's premiums, oldest first."""

    amount: Float[Any, " layer"]
    age_months: Float[Any, " layer"]

    def left_after(self, taken: np.ndarray | None) -> Float[np.ndarray, "contract layer"]:
        """For contracts along a leading axis. The oldest premium is withdrawn first."""
        if taken is None:
            return self.amount
        return np.clip(self.amount.cumsum(axis=1) - taken[:, None], 0, self.amount)


class _FromHistory(Kind):
    def parse(self, value: Any, context: Context, key: str) -> None:
        raise ValueError("come from the file inforce.premiums")


class Taken(NamedTuple):
    """What withdrawals have used."""

    premium: Value  # since the valuation date
    this_year: Value


class SurrenderCharge(eqx.Module):
    """A rate on premium or account value, by contract year or by the age of each premium."""

    rates: Annotated[Any, ByYear(RATE, ends_in_zero=True), Usual(0, 0.2)]
    basis: Literal["premium", "account_value", "premium_layers"] = "premium"
    free_amount: Annotated[Rate, Usual(0, 0.3)] = 0.0
    premium: Amount = column("premium", only_if=lambda terms: terms.basis != "account_value")
    free_basis: Literal["account_value", "premium", "chargeable_premium"] = "account_value"
    earnings_first: bool = False
    on_withdrawals: bool = False
    withdrawn: Amount = column(WITHDRAWN, 0.0, lambda terms: terms.on_withdrawals)
    layers: Annotated[Any, _FromHistory()] = None

    def __check_init__(self) -> None:
        if self.basis == "account_value" and self.free_varies:
            raise ValueError("free_basis and earnings_first need a basis of premium")

    @property
    def free_varies(self) -> bool:
        """Whether what is free is anything but a share of the account."""
        return self.free_basis != "account_value" or self.earnings_first

    def start(self) -> Taken | None:
        return Taken(0.0, self.withdrawn) if self.on_withdrawals else None

    def carried(self, taken: Taken | None) -> dict[str, Value]:
        """The keys that hold what withdrawals have used. Layers have a file of their own."""
        if taken is None:
            return {}
        premium = {"premium": self.premium - taken.premium} if self.basis == "premium" else {}
        return {"withdrawn": taken.this_year} | premium

    def rates_at(self, calendar: Calendar, elapsed_months: Value) -> Rates:
        """Just after this many months, an anniversary included."""
        ages = self._ages(calendar)
        return jax.tree.map(
            lambda age: look_up(self.rates, whole_years(age + elapsed_months)), ages
        )

    def rates_within(self, period: Period) -> Rates:
        def of(age: Value) -> Value:
            paid = replace(period, calendar=replace(period.calendar, duration_months=age))
            return paid.average_by_year(self.rates)

        return jax.tree.map(of, self._ages(period.calendar))

    def _ages(self, calendar: Calendar) -> Any:
        return calendar.duration_months if self.layers is None else tuple(self.layers.age_months)

    def amount(self, rate: Rates, account_value: Value, taken: Taken | None = None) -> Value:
        """On a surrender."""
        free = self._free_of_the_year(rate, account_value, taken)
        if self.basis == "account_value":
            share = 1 - self.free_amount
            return rate * share * account_value if taken is None else rate * (account_value - free)
        start = total(
            [self._uncharged(rate, taken), self._beyond_earnings(free, account_value, taken)]
        )
        return jnp.minimum(self._charge_beyond(rate, start), account_value)

    def on_withdrawal(
        self, rate: Rates, account_value: Value, taken: Taken, amount: Value, exempt: Value
    ) -> tuple[Value, Taken]:
        """It comes out of `amount`, of which the first `exempt` bears none."""
        free = self._free_of_the_year(rate, account_value, taken)
        after = taken._replace(this_year=taken.this_year + amount)
        if self.basis == "account_value":
            return rate * positive_part(amount - jnp.maximum(free, exempt)), after
        free, exempt, premium = (
            self._beyond_earnings(it, account_value, taken) for it in (free, exempt, amount)
        )
        uncharged = self._uncharged(rate, taken)
        if self.layers is not None:  # Premium past its charge is free besides the free amount.
            aged = jnp.minimum(premium, uncharged - taken.premium)
            after = after._replace(this_year=after.this_year - aged)
        first = jnp.maximum(uncharged + free, taken.premium + exempt)
        last = jnp.minimum(taken.premium + premium, self._premium)
        charge = self._charge_beyond(rate, first) - self._charge_beyond(rate, last)
        return positive_part(charge), after._replace(premium=last)

    def yearly_free(self, rate: Rates, account_value: Value, taken: Taken | None = None) -> Value:
        """The free amount of a whole contract year, without earnings or aged premium."""
        if self.free_basis == "account_value":
            return self.free_amount * account_value
        used = self._uncharged(rate, taken) if self.free_basis != "premium" else _premium(taken)
        return jnp.minimum(self.free_amount * (self._premium - used), account_value)

    def uncharged_withdrawal(self, rate: Rates, account_value: Value, taken: Taken | None) -> Value:
        """The most that a contract year's withdrawals can be without a charge."""
        free = self.yearly_free(rate, account_value, taken)
        if self.basis == "account_value":
            return free
        aged = self._uncharged(rate, taken) - _premium(taken)
        return aged + jnp.maximum(free, self._earnings(account_value, taken))

    def _free_of_the_year(self, rate: Rates, account_value: Value, taken: Taken | None) -> Value:
        free = self.yearly_free(rate, account_value, taken)
        return free if taken is None else positive_part(free - taken.this_year)

    def _earnings(self, account_value: Value, taken: Taken | None) -> Value:
        if not self.earnings_first:
            return 0.0
        return positive_part(account_value - (self._premium - _premium(taken)))

    def _beyond_earnings(self, amount: Value, account_value: Value, taken: Taken | None) -> Value:
        if not self.earnings_first:
            return amount
        return positive_part(amount - self._earnings(account_value, taken))

    @property
    def _amounts(self) -> list[Value]:
        return [self.premium] if self.layers is None else list(self.layers.amount)

    @property
    def _premium(self) -> Value:
        return total(self._amounts)

    def _uncharged(self, rate: Rates, taken: Taken | None) -> Value:
        """The oldest premium, as far as it is withdrawn or past its charge."""
        if self.layers is None:
            return _premium(taken)
        aged = total(jnp.where(it > 0, 0.0, a) for it, a in zip(rate, self._amounts, strict=True))
        return aged if taken is None else jnp.maximum(aged, taken.premium)

    def _charge_beyond(self, rate: Rates, start: Value) -> Value:
        """On all the premium but the oldest `start` of it."""
        if self.layers is None:
            return rate * positive_part(self.premium - start)
        each = zip(rate, self._amounts, itertools.accumulate(self._amounts), strict=True)
        return total(it * jnp.minimum(positive_part(end - start), size) for it, size, end in each)

    def years_charged(self, calendar: Calendar) -> Float[np.ndarray, " contract"]:
        """The last contract year with a charge, for contracts along a leading axis."""
        charged = without_repeats(self.rates) > 0
        if charged.shape[1] == 1:
            charged = np.broadcast_to(charged, (len(charged), TABLE_LENGTH))
        years = np.where(charged.any(axis=1), TABLE_LENGTH - charged[:, ::-1].argmax(axis=1), 0.0)
        if self.layers is not None:
            latest = calendar.duration_months - self.layers.age_months.min(axis=1)
            years = np.where(years > 0, years + np.ceil(latest / 12), 0.0)
        return np.broadcast_to(years, len(self.rates))


def _premium(taken: Taken | None) -> Value:
    return 0.0 if taken is None else taken.premium
