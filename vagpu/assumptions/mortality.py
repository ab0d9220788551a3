"""Mortality: a table, a multiplier and improvement."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from vagpu.assumptions import mortality_tables
from vagpu.assumptions.age_rates import AgeRates, At, SelectRates, YearRates
from vagpu.assumptions.rate_tables import RateTable
from vagpu.core.arrays import Value, look_up, safe_hazard
from vagpu.core.errors import suggestion
from vagpu.core.parameters import IN_TIME, SEX, TABLE_LENGTH, Bounded, ByAge, Context, Kind, Year
from vagpu.core.period import OLDEST_AGE, Calendar, Period, whole_years
from vagpu.core.settings import InputPath, Settings, validate
from vagpu.core.usual import Usual
from vagpu.files import ReadOptions


class TableFile(ReadOptions):
    file: InputPath
    female_file: InputPath | None = None
    unisex: bool = False
    select: bool = True
    age_basis: Literal["last_birthday", "nearest_birthday"] | None = None


class BundledTable(Settings):
    name: str
    age_basis: Literal["last_birthday", "nearest_birthday"] | None = None


@functools.cache
def _bundled(
    load: Callable[[str], mortality_tables.AgeTable], name: str
) -> mortality_tables.AgeTable:
    """Read once: every product names its tables again, and so does every point of a sweep."""
    table = load(name)
    table.rates.setflags(write=False)
    return table


@dataclass(frozen=True)
class NamedTable(Kind):
    """A bundled table's name, a path, or a sub-table with `name` or `file` and how to read it."""

    is_improvement: bool = False

    def parse(self, value: Any, context: Context, key: str) -> AgeRates:
        bundled: tuple[str, ...]
        if self.is_improvement:
            load, bundled = mortality_tables.load_improvement, mortality_tables.BUNDLED_SCALES
        else:
            load, bundled = mortality_tables.load_table, mortality_tables.BUNDLED_TABLES
        basis, uses_select = None, True
        if isinstance(value, Mapping) and "name" in value:
            named = validate(BundledTable, value, context.folder, key)
            value, basis = named.name, named.age_basis
        if isinstance(value, str) and not Path(value).suffix:
            if value not in bundled:
                raise ValueError(
                    f"no bundled table is named {value!r}; {suggestion(value, bundled)}"
                )
            table = _bundled(load, value)
        else:
            given = value if isinstance(value, Mapping) else {"file": value}
            source = validate(TableFile, given, context.folder, key)
            table = load(source.file, source.female_file, source, key=key, unisex=source.unisex)
            uses_select = source.select
            context.files.update(filter(None, (source.file, source.female_file)))
            basis = source.age_basis or basis
        basis = basis or table.age_basis
        if basis is None and not self.is_improvement:
            raise ValueError(
                "the file does not say how it counts ages; write "
                '{file = "...", age_basis = "last_birthday"} or "nearest_birthday"'
            )
        by_age = table.rates, np.array(6.0 if basis == "nearest_birthday" else 0.0)
        if table.by_year is not None:
            return YearRates(*by_age, table.by_year, np.array(float(table.first_year)))
        if table.select is not None and uses_select:
            return SelectRates(*by_age, table.select)
        return AgeRates(*by_age)


class Mortality(eqx.Module):
    """q = table x multiplier x (1 - improvement) ^ (calendar year - table_year), at most 1."""

    table: Annotated[Any, NamedTable()]
    multiplier: Annotated[Any, ByAge(Bounded(0, 10, is_rate=True)), Usual(0, 3)] = 1.0
    improvement: Annotated[Any, NamedTable(is_improvement=True)] = None
    table_year: Year = None
    improve_until: Year = 2300

    def __check_init__(self) -> None:
        if (self.improvement is None) != (self.table_year is None):
            raise ValueError("improvement and table_year (the year it starts from) go together")

    @classmethod
    def moving_keys(cls, field: str) -> tuple[str, ...]:
        """Sex is among them because a second life brings its own calendar."""
        return (*IN_TIME, SEX) if field == "multiplier" else ()

    def idle_keys(self) -> dict[str, str]:
        return {"improve_until": "without improvement"} if self.improvement is None else {}

    def table_age(self, age_months: Value) -> Array:
        return whole_years(age_months + self.table.age_offset_months)

    def _rate(self, calendar: Calendar, at: At, year: Value, multiplier: Value) -> Array:
        tabulated = self.table.in_year(calendar, at, year)
        rate = tabulated * multiplier
        if self.improvement is not None:
            until = jnp.minimum(year, self.improve_until)
            rate *= jnp.exp(self.improvement.log_improvement(calendar, at, self.table_year, until))
        return jnp.where(tabulated < 1, jnp.minimum(rate, 1.0), 1.0)

    def death_probability(self, period: Period) -> Array:
        """Over the step, at a constant force within each year of age."""

        def hazard(age: Value, later: int = 0) -> Array:
            if isinstance(table, RateTable):
                multiplier = table.at(age, period.completed_years + later, calendar.female)
            else:
                multiplier = look_up(table, age)
            rate = self._rate(calendar, lambda by_age: look_up(by_age, age), year, multiplier)
            return safe_hazard(rate)

        def over(age: Value, start: Value, end: Value) -> Array:
            """Between these months of the step."""
            if period.months == 1 or not (isinstance(table, RateTable) and table.is_by_year):
                return (end - start) * hazard(age)
            anniversary = jnp.clip(period.months_to_anniversary, start, end)
            return (anniversary - start) * hazard(age) + (end - anniversary) * hazard(age, 1)

        table, calendar, year = self.multiplier, period.calendar, period.calendar_year
        age = self.table_age(period.age_months)
        months_to_birthday = 12 * (age + 1) - period.age_months - self.table.age_offset_months
        months = jnp.minimum(months_to_birthday, period.months)
        exposure = over(age, 0, months)
        if period.months > 1:
            exposure += over(age + 1, months, period.months)
        return -jnp.expm1(-period.shortened(exposure) / 12)

    def survivors(self, calendar: Calendar) -> Float[Array, " age"]:
        """Lives at each whole age, out of one at today's age; zeros follow the oldest age."""
        ages = jnp.arange(TABLE_LENGTH)
        years_ahead = ages - self.table_age(calendar.age_months)
        year = whole_years(calendar.first_month) + years_ahead
        multiplier = self.multiplier
        if isinstance(multiplier, RateTable):
            completed_years = whole_years(calendar.duration_months) + years_ahead
            multiplier = multiplier.at(ages, completed_years, calendar.female)
        rates = self._rate(calendar, lambda by_age: by_age, year, multiplier)
        alive = jnp.cumprod(jnp.where(years_ahead >= 0, 1 - rates, 1.0))
        return jnp.concatenate([jnp.ones(1), alive[:OLDEST_AGE], jnp.zeros(TABLE_LENGTH)])
