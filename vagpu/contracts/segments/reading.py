"""Each contract's segments, from columns of the inforce or from a file with a row for each."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from vagpu.contracts.columns import bounded_numbers, listed_rows
from vagpu.contracts.extract.long_files import Joined
from vagpu.contracts.segments.designs import Segment
from vagpu.contracts.segments.menu import SegmentMenu
from vagpu.contracts.segments.positions import NOT_GIVEN
from vagpu.core.errors import setting_error
from vagpu.core.parameters import AMOUNT, Bounded
from vagpu.core.parts import kinds_of
from vagpu.core.period import months_since
from vagpu.core.usual import YIELD, Usual
from vagpu.core.warning import warn
from vagpu.files import Table

_OPTIONAL = {
    "start_yield": Bounded(-0.05, 0.3, is_rate=True, ceiling=0.2, usual=YIELD),
    "option_cost": Bounded(-0.9, 1, is_rate=True, ceiling=0.9, usual=Usual(-0.2, 0.5)),
    "locked_credit": Bounded(-1, 10, is_rate=True, ceiling=3, usual=Usual(-0.8, 3)),
}
# No index moves this far in a term. A level in other units does.
_FAR = 6
_APART = 0.1
_RATES = ("cap", "participation", "step_rate", "upper_participation")


def read_segments(
    table: Table, long: Joined | None, menu: SegmentMenu, valuation_date: np.datetime64
) -> pd.DataFrame | None:
    """A row for each holding, with its `record` in the inforce and its `segment`."""
    found = []
    if long is not None and not menu.segments:
        raise setting_error("inforce.segments", "needs a table [segments.NAME] for each segment")
    if long is not None:
        names = long.table.choice("segment", {name: n for n, name in enumerate(menu.segments)})
    for number, name in enumerate(menu.segments):
        if table.has(f"{name}_base"):
            base = bounded_numbers(table, f"{name}_base", AMOUNT, required=False)
            rows = _holdings(table, f"{name}_", base, name, menu, valuation_date)
            found.append(rows.assign(record=rows.index))
        if long is not None:
            base = np.where(names == number, bounded_numbers(long.table, "base", AMOUNT), 0.0)
            rows = _holdings(long.table, "", base, name, menu, valuation_date)
            found.append(rows.assign(record=long.record[rows.index]))
    if long is not None:
        table.problems.extend(long.table.faults)
    if not found:
        return None
    held = pd.concat(found, ignore_index=True)
    if len(twice := np.unique(held["record"][held.duplicated()])):
        warn(
            f"{table.name}, {listed_rows(table, twice)}: the contract has two holdings in a "
            "segment that are alike in every column. Both are valued."
        )
    return held


def _holdings(
    table: Table, prefix: str, base: np.ndarray, name: str, menu: SegmentMenu, today: np.datetime64
) -> pd.DataFrame:
    segment, is_held = menu.segments[name], base > 0
    started = table.dates(date := f"{prefix}start_date", required=is_held)
    table.report(is_held & (started > today), date, f"is after the valuation date {today}")
    months_left = 12.0 * segment.term_years - months_since(started, today)
    cause = f"begins a term of {name} that has ended; give the date of its renewal"
    table.report(is_held & ~np.isnat(started) & (months_left <= 0), date, cause)
    first = bounded_numbers(table, f"{prefix}start_level", Bounded(1e-9), is_held)
    level = menu.indices[segment.index].level / np.where(first > 0, first, np.nan)
    cause = f"is far from indices.{segment.index}.level, which should be today's in the same units"
    table.report(is_held & ((level > _FAR) | (level < 1 / _FAR)), f"{prefix}start_level", cause)
    columns = {"base": base, "months_left": months_left, "level": level}
    for key, kind in _keys(segment):
        columns[key] = np.full(len(table), np.nan)
        if table.has(prefix + key):
            columns[key] = bounded_numbers(table, prefix + key, kind, required=False)
            outside = (columns[key] < kind.low) | (columns[key] > kind.high)
            table.report(outside, prefix + key, "is out of range")
    has_run = is_held & (months_left < 12 * segment.term_years)
    if segment.annual_lock:
        is_due = is_held & (months_left <= 12 * (segment.term_years - 1))
        table.numbers(f"{prefix}locked_credit", required=is_due, rate=True, ceiling=3)

    def doubt(is_found: np.ndarray, cause: str) -> None:
        if len(found := np.flatnonzero(is_found)):
            warn(f"{table.name}, {listed_rows(table, found)}: {name} {cause}.")

    def is_written(key: str) -> np.ndarray:
        if not table.has(prefix + key):
            return np.zeros(len(table), bool)
        return (table.peek_text(prefix + key) != "").to_numpy(dtype=bool)

    if segment.moves_with_yields:
        cause = "so today's yield stands for it, and there is no market value adjustment today"
        doubt(has_run & ~is_written("start_yield"), f"has no {prefix}start_yield, {cause}")
    for key in (key for key in _RATES if key not in segment.declared_keys()):
        cause = f"does not read {prefix}{key}; its rates are {', '.join(segment.declared_keys())}"
        doubt(is_held & is_written(key), cause)
    if not segment.annual_lock:
        doubt(
            is_held & (np.nan_to_num(columns["locked_credit"]) != 0),
            "has no annual_lock, so its locked credit is not read",
        )
        usual = pd.Series(first).where(is_held).groupby(started).transform("median").to_numpy()
        doubt(
            is_held & (np.abs(first - usual) > _APART * usual),
            "has a starting level far from others of the same date",
        )
    rows = pd.DataFrame(columns)[is_held]
    blanks = {"start_yield": NOT_GIVEN, "option_cost": NOT_GIVEN, "locked_credit": 0.0}
    return rows.fillna(blanks).assign(segment=name)


def _keys(segment: Segment) -> Iterator[tuple[str, Any]]:
    yield from _OPTIONAL.items()
    yield from ((key, kinds_of(type(segment))[key]) for key in segment.declared_keys())
