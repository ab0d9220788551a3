"""Rates from a table whose keys move during the projection."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from vagpu.assumptions.behaviour import ElectionRule, Rule, Situation
from vagpu.core.arrays import Tree, Value, look_up, total
from vagpu.core.jumps import switch
from vagpu.core.parameters import (
    AGE,
    DURATION,
    FROM_CHARGE_END,
    MONEYNESS,
    SEX,
    TABLE_LENGTH,
    ByAge,
    ByYear,
)
from vagpu.core.parts import kinds_of
from vagpu.core.period import Period, whole_years


class Axis(NamedTuple):
    """A key's bands. Each edge starts one, and the first band lies below them all."""

    key: str
    edges: tuple[float, ...]

    def band(self, value: Value) -> Array:
        edges = self.edges
        if self.key != MONEYNESS and edges[-1] - edges[0] == len(edges) - 1:
            return jnp.clip(value - (edges[0] - 1), 0, len(edges)).astype(jnp.int32)
        return total(jnp.asarray(value >= edge, jnp.int32) for edge in edges)


class RateTable(eqx.Module):
    """The contracts of a product share `values`, which are flat, and each has a cell of them."""

    values: Float[Any, " entry"]
    cell: Int[Any, ""]
    axes: tuple[Axis, ...]
    charge_years: Any = None  # whole years from issue; `with_charge_years` supplies them

    def edges(self, key: str) -> tuple[float, ...]:
        return next((axis.edges for axis in self.axes if axis.key == key), ())

    @property
    def is_by_year(self) -> bool:
        return bool(self.edges(DURATION) or self.edges(FROM_CHARGE_END))

    def at(
        self, age: Value, completed_years: Value, female: Value = None, moneyness: float = 0.0
    ) -> Array:
        """Of one contract. The ages and the years may be arrays."""
        keys = {AGE: age, DURATION: completed_years + 1, SEX: female, MONEYNESS: moneyness}
        if self.charge_years is not None:
            keys[FROM_CHARGE_END] = completed_years - self.charge_years
        place = self.cell.astype(jnp.int32)
        for axis in self.axes:
            place = place * (len(axis.edges) + 1) + axis.band(keys[axis.key] * 1.0)
        return jnp.vectorize(functools.partial(look_up, self.values))(place)


def is_table(value: Any) -> bool:
    return isinstance(value, RateTable)


def map_rates(function: Callable[[np.ndarray], np.ndarray], parameter: Any) -> Any:
    """A parameter with other values, whether it is an array, a table or None."""
    if is_table(parameter):
        return replace(parameter, values=function(parameter.values))
    return jax.tree.map(function, parameter)


def rates_of(parameter: Any) -> Any:
    return parameter.values if is_table(parameter) else parameter


def highest(parameter: Any) -> np.ndarray:
    """Each contract's greatest value of a number that may be a table."""
    if not is_table(parameter):
        return parameter
    entries = math.prod(len(axis.edges) + 1 for axis in parameter.axes)
    return parameter.values[0].reshape(-1, entries).max(axis=1)[parameter.cell]


def with_charge_years(assumptions: Tree, charge_years: np.ndarray) -> Tree:
    """Tells each table when each contract's surrender charge ends, in years from issue."""

    def told(leaf: Any) -> Any:
        if not is_table(leaf) or not callable(leaf.charge_years):
            return leaf
        # Until now the field has held the check for gaps, which needs these years.
        years = np.broadcast_to(np.ceil(charge_years - 1e-9), leaf.cell.shape)
        leaf.charge_years(years)
        return replace(leaf, charge_years=years)

    return jax.tree.map(told, assumptions, is_leaf=is_table)


class Banded(NamedTuple):
    """One value for each band of moneyness."""

    each: tuple[Any, ...]


class Planned(NamedTuple):
    """For a rule with tables: their values in this step, by field, and the rule's own schedule."""

    fields: dict[str, Any]
    own: Any


def planned(part: Any, period: Period) -> Any:
    """The schedule of a rule or of expenses, with its tables read for this period."""
    if part is None:
        return None
    if not (tables := _tables_of(part)):
        return part.schedule(period)
    kinds = kinds_of(part.__class__)

    @functools.cache
    def value(name: str, edge: float) -> Array:
        return _in_step(tables[name], kinds[name], period, edge, isinstance(part, ElectionRule))

    def plan(moneyness: float) -> Planned:
        fields = {
            name: value(name, max(e for e in (0.0, *table.edges(MONEYNESS)) if e <= moneyness))
            for name, table in tables.items()
        }
        return Planned(fields, _with_fields(part, fields).schedule(period))

    def merged(first: Any, *others: Any) -> Any:
        is_same = not eqx.is_array(first) or all(it is first for it in others)
        return first if is_same else Banded((first, *others))

    found = jax.tree.map(merged, *map(plan, (0.0, *_moneyness_edges(part))))
    return found if isinstance(part, Rule) else found.own


def applied(rule: Any, now: Any, situation: Situation, option: Any = None) -> tuple[Any, Any]:
    """The rule with this step's values in its fields, and its own schedule."""
    if not isinstance(now, Planned):
        return rule, now
    if edges := _moneyness_edges(rule):
        ratio = situation.moneyness if option is None else rule.option_moneyness(situation, option)
        now = jax.tree.map(
            lambda it: _picked(it.each, edges, ratio) if isinstance(it, Banded) else it,
            now,
            is_leaf=lambda it: isinstance(it, Banded),
        )
    return _with_fields(rule, now.fields), now.own


def _tables_of(part: Any) -> dict[str, RateTable]:
    values = {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}
    return {name: value for name, value in values.items() if is_table(value)}


def _moneyness_edges(part: Any) -> list[float]:
    return sorted({edge for it in _tables_of(part).values() for edge in it.edges(MONEYNESS)})


def _with_fields(part: Tree, fields: dict[str, Any]) -> Tree:
    return eqx.tree_at(lambda it: [getattr(it, n) for n in fields], part, list(fields.values()))


def _in_step(
    table: RateTable, kind: Any, period: Period, moneyness: float, is_at_event: bool
) -> Array:
    """In the field's own shape, so that a rule treats it as it does a list or bands."""
    age = whole_years(period.age_months + period.months_to_event) if is_at_event else period.age
    every = jnp.arange(TABLE_LENGTH, dtype=period.age.dtype)
    if isinstance(kind, ByYear):
        return jnp.broadcast_to(table.at(age, every, moneyness=moneyness), every.shape)
    ages, year = every if isinstance(kind, ByAge) else age, period.completed_years
    value = table.at(ages, year, moneyness=moneyness)
    is_averaged = table.is_by_year and getattr(kind, "is_continuous", True) and not is_at_event
    if is_averaged and period.months > 1:
        share = jnp.minimum(period.months_to_anniversary, period.months) / period.months
        value = share * value + (1 - share) * table.at(ages, year + 1, moneyness=moneyness)
    return jnp.broadcast_to(value, ages.shape)


def _picked(each: Sequence[Array], edges: Sequence[float], moneyness: Array) -> Array:
    """An entry that is itself a table by age or year keeps that axis first."""
    picked, *later = (it[(..., *[None] * jnp.ndim(moneyness))] if it.ndim else it for it in each)
    for edge, value in zip(edges, later, strict=True):
        if eqx.is_inexact_array(value):
            picked = switch(moneyness, edge, picked, value)
        else:
            picked = jnp.where(moneyness >= edge, value, picked)
    return picked
