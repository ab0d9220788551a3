"""The prescribed mortality of the projection (VM-21 6.C.9) and of the GAPV (6.C.3.h)."""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from vagpu.assumptions.age_rates import AgeRates
from vagpu.assumptions.mortality import Mortality
from vagpu.assumptions.mortality_tables import load_improvement, load_table
from vagpu.core.arrays import Value, look_up, map_arrays
from vagpu.core.parameters import TABLE_LENGTH
from vagpu.core.period import NEVER, Calendar
from vagpu.reserves.vm21.prescribed.edition import edition

_NEAREST_BIRTHDAY = 6.0
COLUMNS = ("other", "roll_up", "living_benefit")


class FactoredRates(AgeRates):
    """`by_sex` has a leading axis of Table 6.9's columns, so that contracts can share it."""

    column: Value

    def of(self, calendar: Calendar) -> Array:
        male, female = look_up(self.by_sex, self.column)
        return jnp.where(calendar.female, female, male)


@functools.cache
def _tables(standard: str) -> tuple[np.ndarray, np.ndarray]:
    names = edition(standard)["mortality"]
    return load_table(names["table"]).rates, load_improvement(names["improvement"]).rates


def gapv_mortality(standard: str, by_whole_age: bool) -> Mortality:
    """`by_whole_age` takes an age last birthday as the table's own age."""
    rule, (rates, improvement) = edition(standard)["mortality"], _tables(standard)
    improved = rates * (1 - improvement) ** (rule["gapv_year"] - rule["table_year"])
    return Mortality(AgeRates(jnp.asarray(improved), 0.0 if by_whole_age else _NEAREST_BIRTHDAY))


def projection_mortality(standard: str, has_living: np.ndarray, has_roll_up: Value) -> Mortality:
    """For each contract, by whether it has a living benefit or else a roll-up death benefit."""
    rule, (rates, improvement) = edition(standard)["mortality"], _tables(standard)
    factors = np.stack([_factors(rule["factors"], name) for name in COLUMNS])
    shared = Mortality(
        table=AgeRates(rates * factors, np.array(_NEAREST_BIRTHDAY)),
        multiplier=np.ones(TABLE_LENGTH),
        improvement=AgeRates(improvement, np.array(_NEAREST_BIRTHDAY)),
        table_year=np.array(float(rule["table_year"])),
        improve_until=np.array(NEVER),
    )
    each = map_arrays(lambda leaf: np.broadcast_to(leaf, (len(has_living), *leaf.shape)), shared)
    column = np.where(has_living, 2.0, 1.0 * has_roll_up)
    table = FactoredRates(each.table.by_sex, each.table.age_offset_months, column)
    return dataclasses.replace(each, table=table)


def reference_table(standard: str, column: str) -> tuple[np.ndarray, np.ndarray, int]:
    """Table 11.1 is Table 6.9 again: its rates and their scale by sex and age, and their year."""
    rule, (rates, improvement) = edition(standard)["mortality"], _tables(standard)
    return rates * _factors(rule["factors"], column), improvement, rule["table_year"]


def _factors(table: dict[str, Any], name: str) -> np.ndarray:
    """[sex, age]. The 2024 edition is unisex, and has no column for roll-ups."""
    column = table.get(name, table["other"])
    percent = np.array([column["male"], column["female"]] if "male" in column else [column] * 2)
    rows = np.clip(np.arange(TABLE_LENGTH) - table["first_age"], 0, percent.shape[1] - 1)
    return percent[:, rows] / 100
