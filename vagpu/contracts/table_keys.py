"""Finds each contract's place in a table of rates, and refuses the gaps that it would meet."""

import datetime
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vagpu.assumptions.key_bands import Bands, Codes
from vagpu.assumptions.rate_files import ISSUE_AGE, ISSUE_DATE, ISSUE_YEAR, TAX_STATUS, read_rates
from vagpu.assumptions.rate_grids import Grid, ending_in_zero, grid_of, shown
from vagpu.assumptions.rate_tables import Axis, RateTable
from vagpu.core.errors import InputError, Problem, setting_error
from vagpu.core.parameters import (
    AGE,
    DURATION,
    FROM_CHARGE_END,
    IN_TIME,
    MONEYNESS,
    SEX,
    TABLE_LENGTH,
    ByAge,
    ByYear,
    RateFile,
)
from vagpu.core.period import OLDEST_AGE, months_since
from vagpu.core.warning import warn
from vagpu.files import Table

SEXES = {"m": 0, "male": 0, "f": 1, "female": 1}
_LISTED_GAPS = 5


@dataclass(frozen=True)
class Keys:
    """The keys of the contracts at `positions`, on the valuation date."""

    table: Table
    positions: np.ndarray
    valuation_date: datetime.date
    tax_status: Callable[[], np.ndarray]

    @property
    def _rows(self) -> np.ndarray:
        return np.bincount(self.positions, minlength=len(self.table)) > 0

    def _years(self, since: str, until: Any = None, required: bool = True) -> np.ndarray:
        dates = self.table.dates(since, required)[self.positions]
        until = np.datetime64(self.valuation_date, "D") if until is None else until
        return np.where(np.isnat(dates), np.nan, months_since(dates, until) // 12)

    def holds_numbers(self, column: str) -> bool:
        is_blank = (self.table.text(column, False) == "").to_numpy(dtype=bool)
        return bool((is_blank | ~np.isnan(self.table.peek(column))).all())

    def numbers(self, key: str) -> np.ndarray:
        issued = self.table.dates("issue_date")[self.positions]
        if key == ISSUE_AGE:
            return self._years("birth_date", issued)
        if key == ISSUE_YEAR:
            return issued.astype("datetime64[Y]").astype(float) + 1970
        if key == ISSUE_DATE:
            return issued.astype(float)
        if key == DURATION:
            return self._years("issue_date") + 1
        if key == AGE:
            return self._years("birth_date")
        return self.table.numbers(key, self._rows)[self.positions]

    def youngest(self) -> np.ndarray:
        """The age of the younger life."""
        if not self.table.has("joint_birth_date"):
            return self.numbers(AGE)
        return np.fmin(self.numbers(AGE), self._years("joint_birth_date", required=False))

    def places(self, key: str, axis: Codes | Bands) -> tuple[np.ndarray, np.ndarray]:
        """Along the axis, and as a message names them."""
        if isinstance(axis, Bands):
            values = self.numbers(key)
            return axis.places(values), values
        if key in (SEX, TAX_STATUS):
            found = self.table.choice(SEX, SEXES)[self.positions] if key == SEX else None
            places = (self.tax_status() if found is None else found) == 1
            return places.astype(np.intp), np.array(axis.names)[places.astype(np.intp)]
        codes, texts = pd.factorize(self.table.text(key, self._rows).iloc[self.positions])
        distinct = texts.to_numpy(dtype=object)
        return axis.places(distinct)[codes], distinct[codes]


def bound(source: RateFile, keys: Keys) -> np.ndarray | RateTable:
    """An array with a value for each contract where that says all, and else a `RateTable`."""
    if keys.table.name not in source.read:
        rates = read_rates(source, keys.table.has)
        source.read[keys.table.name] = grid_of(rates, source.key, keys.holds_numbers)
    grid: Grid = source.read[keys.table.name]
    own = AGE if isinstance(source.kind, ByAge) else None
    if isinstance(source.kind, ByYear):
        own, grid = DURATION, ending_in_zero(grid) if source.kind.ends_in_zero else grid
    moving = [key for key in grid.axes if key in (*IN_TIME, MONEYNESS, *source.moving)]
    _refuse_keys(source, grid, moving, own)
    fixed = {key: keys.places(key, it) for key, it in grid.axes.items() if key not in moving}
    count, shape = len(keys.positions), [len(grid.axes[key]) for key in fixed]
    places = np.zeros(count, np.intp)
    for (place, _), size in zip(fixed.values(), shape, strict=True):
        places = places * size + place
    used, cell = np.unique(places, return_inverse=True)
    order = [list(grid.axes).index(key) for key in (*fixed, *moving)]
    values = grid.values.transpose(order)
    values = values.reshape(-1, *values.shape[len(fixed) :])[used]
    cells = _Cells(source, grid, keys, {key: it[1] for key, it in fixed.items()}, moving, cell)
    if FROM_CHARGE_END not in moving:
        cells.refuse_gaps(values)
    filled, axes = _without_ends(values, grid, moving)
    if not moving or (moving == [own] and (len(used) == 1 or not source.moving)):
        return _as_array(filled, cell, axes, own)
    check = functools.partial(cells.refuse_gaps, values) if FROM_CHARGE_END in moving else None
    return RateTable(np.broadcast_to(filled.ravel(), (count, filled.size)), cell, axes, check)


def _refuse_keys(source: RateFile, grid: Grid, moving: list[str], own: str | None) -> None:
    allowed = dict.fromkeys(key for key in (own, *source.moving) if key not in (None, SEX))
    if isinstance(source.kind, ByYear) and not source.kind.counts_from_issue:
        del allowed[DURATION]
    if "assumptions" not in source.key.split("."):
        allowed.pop(FROM_CHARGE_END, None)
    for key in (key for key in moving if key not in (*allowed, SEX)):
        cause = (
            f"cannot vary by {key}, as {grid.file} has it. Its keys may be "
            f"{''.join(f'{it}, ' for it in allowed)}product, sex, tax_qualified, issue_age, "
            "issue_year, issue_date and columns of the inforce"
        )
        raise setting_error(source.key, cause)


def _top(grid: Grid, key: str) -> int:
    """The last band that must be there. In time, the table's last row goes on."""
    if key == SEX:
        return 1
    axis = grid.axes[key]
    ends = (it.start if it.stop == len(axis) else it.stop - 1 for it in axis.spans.values())
    return len(axis) - 1 if key == MONEYNESS else max(ends)


def _without_ends(
    values: np.ndarray, grid: Grid, moving: list[str]
) -> tuple[np.ndarray, tuple[Axis, ...]]:
    """The bands that rows cover. What is still missing comes before any contract's keys."""
    axes = []
    for number, key in enumerate(moving, 1):
        axis, top = grid.axes[key], _top(grid, key)
        first, edges = 0, np.ones(1)
        if isinstance(axis, Bands):
            first, edges = min(it.start for it in axis.spans.values()), axis.edges
            first = int(axis.places(np.zeros(()))) if key == MONEYNESS else first
        values = values.take(range(first, top + 1), number)
        for band in reversed(range(top - first)):
            here, after = np.moveaxis(values, number, 0)[band : band + 2]
            np.copyto(here, after, where=np.isnan(here))
        if top > first:
            axes.append(Axis(key, tuple(edges[first:top].tolist())))
    return np.nan_to_num(values), tuple(axes)


def _as_array(
    values: np.ndarray, cell: np.ndarray, axes: tuple[Axis, ...], own: str | None
) -> np.ndarray:
    by_cell = values.reshape(len(values), -1)
    if axes:
        keys = np.arange(TABLE_LENGTH) + (own == DURATION)
        by_cell = by_cell[:, np.searchsorted(axes[0].edges, keys, "right")]
    each = by_cell if len(by_cell) == 1 else by_cell[cell]
    if own is None:
        return np.broadcast_to(each[:, 0], len(cell))
    return np.broadcast_to(each, (len(cell), TABLE_LENGTH))


@dataclass(frozen=True)
class _Cells:
    """The combinations of fixed keys that the contracts have."""

    source: RateFile
    grid: Grid
    keys: Keys
    fixed: dict[str, np.ndarray]
    moving: list[str]
    cell: np.ndarray

    def refuse_gaps(self, values: np.ndarray, charge_years: np.ndarray | None = None) -> None:
        """A cell needs every band from its first row, or its contracts' keys today, to the last."""
        if self.keys.table.problems:  # A faulty key is no gap.
            return
        is_given, is_needed = ~np.isnan(values), np.ones(values.shape, dtype=bool)
        today = {key: self._today(key, charge_years) for key in self.moving}
        for number, key in enumerate(self.moving, 1):
            others = tuple(n for n in range(1, values.ndim) if n != number)
            bands = np.arange(values.shape[number])
            # The band below every edge is needed only by a contract that is in it.
            first = np.where(is_given.any(axis=others) & (bands > 0), bands, len(bands)).min(axis=1)
            top = _top(self.grid, key)
            np.minimum.at(first, self.cell, np.minimum(today[key], top))
            is_needed &= np.expand_dims((bands >= first[:, None]) & (bands <= top), others)
        gaps = np.argwhere(is_needed & ~is_given)
        # Where a whole cell is missing, its fixed keys say so.
        is_empty = ~is_given.reshape(len(values), -1).any(axis=1)
        missing: list[Any] = [(cell,) for cell in np.flatnonzero(is_empty)]
        missing += map(tuple, gaps[~is_empty[gaps[:, 0]]])
        if missing:
            problems = [self._problem(*gap) for gap in missing[:_LISTED_GAPS]]
            if (more := len(missing) - _LISTED_GAPS) > 0:
                problems.append(Problem(self.grid.file, f"and {more:,} more gaps"))
            raise InputError(*problems)
        self._doubt_last_age()

    def _today(self, key: str, charge_years: np.ndarray | None) -> np.ndarray:
        axis, keys = self.grid.axes[key], self.keys
        if key == SEX:
            return np.zeros_like(self.cell)
        if key == FROM_CHARGE_END:
            return axis.places(keys.numbers(DURATION) - 1 - charge_years)
        if key == AGE and SEX in self.source.moving:
            return axis.places(keys.youngest())
        return axis.places(np.zeros(len(self.cell)) if key == MONEYNESS else keys.numbers(key))

    def _problem(self, cell: int, *bands: int) -> Problem:
        contract = int(np.argmax(self.cell == cell))
        named = [f"{key} {shown(key, it[contract])}" for key, it in self.fixed.items()]
        pairs = zip(self.moving, bands, strict=False)
        named += [f"{key} {self.grid.axes[key].shown(band)}" for key, band in pairs]
        cause = f"{self.source.key} has no value for {', '.join(named)}"
        if bands:
            return Problem(self.grid.file, f"{cause}; add it, or write a band such as 5-9 or 10+")
        table = self.keys.table
        row = table.rows[self.keys.positions[contract]]
        return Problem(self.grid.file, f"{cause}, which {table.name} needs in row {row}")

    def _doubt_last_age(self) -> None:
        axis = self.grid.axes.get(AGE)
        if not isinstance(axis, Bands):
            return
        if (last := np.append(axis.edges, np.inf)[_top(self.grid, AGE)] - 1) < OLDEST_AGE:
            warn(
                f"{self.grid.file} ends at age {last:g}, so {self.source.key} keeps that value "
                f"at every later age. If that is right, end the table with {last:g}+."
            )
