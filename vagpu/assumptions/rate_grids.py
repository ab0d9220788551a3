"""A table of rates laid out with an axis for each key, where gaps and repeats can be seen."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from vagpu.assumptions.key_bands import BadLabel, Bands, Codes
from vagpu.assumptions.rate_files import (
    ISSUE_AGE,
    ISSUE_DATE,
    ISSUE_YEAR,
    PRODUCT,
    TAX_STATUS,
    Key,
    Rates,
)
from vagpu.core.errors import InputError, Problem
from vagpu.core.parameters import DURATION, IN_TIME, MONEYNESS, SEX

_SEXES = dict.fromkeys(("m", "male"), "M") | dict.fromkeys(("f", "female"), "F")
_QUALIFIED = ("yes", "y", "true", "t", "1", "q", "qualified")
_NOT_QUALIFIED = ("no", "n", "false", "f", "0", "nq", *(f"non{it}qualified" for it in ("", *" -_")))
_KNOWN = {
    SEX: _SEXES,
    TAX_STATUS: dict.fromkeys(_NOT_QUALIFIED, "no") | dict.fromkeys(_QUALIFIED, "yes"),
}
_WHOLE = (*IN_TIME, ISSUE_AGE, ISSUE_YEAR, ISSUE_DATE)
_MOST_PLACES = 20_000_000
_MONEYNESS_IN_PERCENT = 10


class Grid(NamedTuple):
    """`values` has an axis for each of `axes`, and NaN in the gaps."""

    file: str
    axes: dict[str, Codes | Bands]
    values: np.ndarray


def grid_of(rates: Rates, key: str, holds_numbers: Callable[[str], bool]) -> Grid:
    """`holds_numbers` tells that of a column of the inforce."""
    axes = {it.name: _axis(rates, it, holds_numbers) for it in rates.keys}
    shape = tuple(map(len, axes.values()))
    if math.prod(shape) > _MOST_PLACES:
        cause = f"its keys have more than {_MOST_PLACES:,} combinations; use fewer, or wider bands"
        raise InputError(Problem(rates.file, cause))
    entries = np.full(shape, -1)
    spans = ([axes[it.name].spans[label] for label in it.labels] for it in rates.keys)
    for entry, place in enumerate(zip(*spans, strict=True)):
        if (other := entries[place].max()) >= 0:
            labels = ", ".join(f"{it.name} {shown(it.name, it.labels[entry])}" for it in rates.keys)
            cause = (
                f"{key} is given twice for {labels}; row {rates.rows[other]} covers that too. If "
                "another column tells them apart, it must be a key or a column of the inforce"
            )
            raise InputError(Problem(rates.file, cause, int(rates.rows[entry])))
        entries[place] = entry
    return Grid(rates.file, axes, np.append(rates.values, np.nan)[entries])


def ending_in_zero(grid: Grid) -> Grid:
    """As a list of charges does: the years after each last row have none."""
    if not isinstance(axis := grid.axes.get(DURATION), Bands):
        return grid
    number = list(grid.axes).index(DURATION)
    given = np.cumsum(~np.isnan(grid.values), axis=number)
    is_after = np.isnan(grid.values) & (given > 0) & (given == given.max(number, keepdims=True))
    later = replace(axis, spans=axis.spans | {"": slice(len(axis) - 1, len(axis))})
    return Grid(grid.file, grid.axes | {DURATION: later}, np.where(is_after, 0.0, grid.values))


def shown(key: str, value: object) -> str:
    """Dates are held as days."""
    words = (f"{value:.12g}" if isinstance(value, float) else str(value)).split()
    if key == ISSUE_DATE:
        words = [str(np.datetime64(int(it), "D")) if it.isdecimal() else it for it in words]
    return " ".join(words)


def _axis(rates: Rates, key: Key, holds_numbers: Callable[[str], bool]) -> Codes | Bands:
    labels = list(pd.unique(key.labels))
    try:
        if key.name in (*_KNOWN, PRODUCT):
            return Codes.of(labels, _KNOWN.get(key.name))
        if key.name not in (*_WHOLE, MONEYNESS) and not key.starts_bands:
            return _codes_or_bands(labels, rates.decimal, holds_numbers(key.name))
        starts = key.starts_bands or key.name == MONEYNESS
        bands = Bands.of(labels, key.name in _WHOLE, starts, rates.decimal)
        for label, span in bands.spans.items():
            if span.stop < len(bands) and key.name == DURATION and bands.edges[span.stop - 1] <= 1:
                raise BadLabel(label, "is before the first contract year, which is duration 1")
            low = bands.edges[span.start - 1] if span.start else 0
            if key.name == MONEYNESS and low >= _MONEYNESS_IN_PERCENT:
                raise BadLabel(label, "is too high for a ratio; write 110% or 1.1")
        return bands
    except BadLabel as error:
        if key.header is None:
            raise InputError(Problem(rates.file, f"as a {key.name}, the header {error}")) from None
        row = int(rates.rows[np.argmax(key.labels == error.label)])
        raise InputError(Problem(rates.file, str(error), row, key.header)) from None


def _codes_or_bands(labels: list[str], decimal: str | None, holds_numbers: bool) -> Codes | Bands:
    try:
        return Bands.of(labels, False, False, decimal) if holds_numbers else Codes.of(labels)
    except BadLabel:
        return Codes.of(labels)
