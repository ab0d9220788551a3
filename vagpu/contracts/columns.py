"""Gives each contract its own value of every parameter, from the inforce where one is named."""

import datetime
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from vagpu.contracts.table_keys import Keys, bound
from vagpu.core.arrays import Tree
from vagpu.core.parameters import (
    TABLE_LENGTH,
    Bounded,
    ByAge,
    ByYear,
    Column,
    Months,
    RateFile,
    YesOrNo,
)
from vagpu.core.warning import warn
from vagpu.files import Table

_LISTED = 5
_ANSWERS = dict.fromkeys(("yes", "y", "true", "t", "1"), 1) | dict.fromkeys(
    ("no", "n", "false", "f", "0"), 0
)


def bounded_numbers(
    table: Table, header: str, kind: Bounded, required: bool | np.ndarray = True
) -> np.ndarray:
    ceiling = min(kind.ceiling, kind.high)
    values = table.numbers(header, required=required, rate=kind.is_rate, ceiling=ceiling)
    outside = (values < kind.low) | (values > kind.high)
    if isinstance(required, np.ndarray):
        outside &= required
    table.report(outside, header, lambda record: kind.fault(values[record]))
    if kind.usual is not None:
        is_used = required if isinstance(required, np.ndarray) else True
        if len(rows := np.flatnonzero(kind.usual.excludes(values) & is_used & ~outside)):
            place = f"{table.name}, {listed_rows(table, rows)}, column {table.header(header)}"
            warn(f"{place}: the first {kind.usual.doubt(values[rows[0]])}")
    return values


def listed_rows(table: Table, records: np.ndarray) -> str:
    """As the file numbers them: the first few, and how many more."""
    more = f" and {len(records) - _LISTED:,} more" * (len(records) > _LISTED)
    return (
        f"row{'s' * (len(records) > 1)} {', '.join(map(str, table.rows[records[:_LISTED]]))}{more}"
    )


def per_contract(
    part: Tree, table: Table, positions: np.ndarray, valuation_date: datetime.date
) -> Tree:
    """A value shared by the contracts at `positions` is a view, and takes no memory."""
    rows = np.zeros(len(table), dtype=bool)
    rows[positions] = True

    def read(source: Column) -> np.ndarray:
        if source.blank is not None and not table.has(source.header):
            return np.broadcast_to(source.blank, len(positions))
        required = rows if source.blank is None else False
        if isinstance(source.kind, Months):
            dates = table.dates(source.header, required=required)[positions]
            values = np.where(np.isnat(dates), np.nan, source.kind.of(dates, valuation_date))
        elif isinstance(source.kind, YesOrNo):
            answers = table.choice(source.header, _ANSWERS, required)[positions]
            values = np.where(answers < 0, np.nan, answers)
        else:
            kind: Any = getattr(source.kind, "entry", source.kind)
            values = bounded_numbers(table, source.header, kind, required)[positions]
        return values if source.blank is None else np.where(np.isnan(values), source.blank, values)

    def tax_status() -> np.ndarray:
        """The product's own term. A table by it must not take a missing column for `no`."""
        found = jax.tree.leaves(part, lambda it: hasattr(it, "tax_qualified"))
        terms = (it.tax_qualified for it in found if hasattr(it, "tax_qualified"))
        source = next(terms, Column("tax_qualified", kind=YesOrNo()))
        if isinstance(source, Column) and not table.has(source.header):
            source = replace(source, blank=None)
        elif isinstance(source, Column):  # One of several files may lack it.
            table.choice(source.header, _ANSWERS, rows & ~table.holds(source.header))
        return expand(source)

    def expand(leaf: Any) -> Any:
        if isinstance(leaf, RateFile):
            return bound(leaf, Keys(table, positions, valuation_date, tax_status))
        if isinstance(leaf, Column):
            if isinstance(leaf.kind, ByAge | ByYear):
                return np.broadcast_to(read(leaf)[:, None], (len(positions), TABLE_LENGTH))
            return read(leaf)
        if isinstance(leaf, np.ndarray):
            return np.broadcast_to(leaf, (len(positions), *leaf.shape))
        return leaf

    return jax.tree.map(expand, part)
