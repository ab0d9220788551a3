"""Figures and tables as text, in panels narrow enough to print."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vagpu.report.labels import (
    FINE,
    MONEY,
    ORDINAL,
    PLAIN,
    SHARE,
    about_table,
    in_words,
    is_setting,
    label,
)

_PAGE_CHARACTERS, _WRAPPED_TEXT, _SHORT_TEXT, _PADDING = 112, 40, 18, 2


class Format(NamedTuple):
    """Without `places`, a number is shown as it was given."""

    unit: str
    places: int | None


@dataclass
class Column:
    heading: str
    cells: list[str]
    is_number: bool = False

    @property
    def is_short(self) -> bool:
        """Whether each cell can stay on one line."""
        return all(len(text) <= _SHORT_TEXT for text in self.cells)

    @property
    def longest_word(self) -> int:
        cells = self.cells if self.is_short else " ".join(self.cells).split(" ")
        return max(map(len, [*self.heading.split(" "), *cells]))

    @property
    def is_long(self) -> bool:
        """Whether its text may have to break inside a word."""
        return not self.is_number and self.longest_word > _WRAPPED_TEXT

    @property
    def kind(self) -> str:
        """Its cells' class in the style sheet."""
        if self.is_number:
            return "number"
        return "long" if self.is_long else "unbroken" if self.is_short else "text"

    @property
    def width(self) -> int:
        """In digits, which are wider than most letters."""
        characters = _WRAPPED_TEXT if self.is_long else self.longest_word
        return _PADDING + (characters if self.is_number else math.ceil(0.9 * characters))


@dataclass
class Panel:
    """`bars` has each row's left edge and length, in percent, and whether it is negative."""

    columns: list[Column]
    has_total: bool = False
    bars: list[tuple[float, float, bool]] = field(default_factory=list)
    bar_heading: str = ""


def is_missing(value: Any) -> bool:
    return value is None or ((np.isscalar(value) or value is pd.NA) and bool(pd.isna(value)))


def _decimals(unit: str, largest: float) -> int:
    """For figures that stand together, given the largest of them."""
    if unit == SHARE:
        return 3 if 0 < largest < 0.001 else 2 if 0 < largest < 0.1 else 1
    if unit in (ORDINAL, FINE):
        return 1 if unit == ORDINAL else 6
    if largest >= 1000:
        return 0
    if unit == MONEY:
        return 2 if largest >= 0.005 else 0
    return 2 if largest >= 10 else 3 if largest >= 0.01 else 6


def own_format(value: Any, unit: str) -> Format:
    is_whole = not isinstance(value, float) or (value.is_integer() and unit not in (SHARE, FINE))
    return Format(unit, 0 if is_whole else _decimals(unit, abs(value)))


def column_formats(frame: pd.DataFrame, key: Any, table: str) -> list[Format]:
    """One for each row. Figures of one unit share their places, unless they are of unlike size."""
    values, units = frame[key], np.full(len(frame), label(str(key), table).unit, object)
    if values.dtype.kind != "f":
        return [Format(unit, 0) for unit in units]
    if is_setting(str(key)):
        return [Format(PLAIN, None)] * len(frame)
    if (naming := about_table(table).get("keys_in")) in frame:
        units[:] = [label(name).unit for name in frame[naming]]
    numbers = values.to_numpy(float, na_value=np.nan)
    shared = {unit: _shared_places(numbers[units == unit], unit) for unit in set(units)}
    return [
        own_format(value, unit) if shared[unit] is None else Format(unit, shared[unit])
        for value, unit in zip(numbers, units, strict=True)
    ]


def _shared_places(numbers: np.ndarray, unit: str) -> int | None:
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    largest = sizes.max(initial=0.0)
    if unit in (PLAIN, ORDINAL) and (sizes == sizes.round()).all():
        return 0
    if unit == PLAIN and largest > max(1000 * sizes.min(), 1):  # such as amounts and a factor
        return None
    return _decimals(unit, largest)


def column_values(frame: pd.DataFrame, key: Any, table: str) -> list[Any]:
    """With summary keys as their labels, and truth values as words."""
    values = frame[key].tolist()
    if key == about_table(table).get("keys_in"):
        return [label(name).text for name in values]
    return [yes_or_no(value) for value in values]


def yes_or_no(value: Any) -> Any:
    return ("Yes" if value else "No") if isinstance(value, bool | np.bool_) else value


def cell_text(value: Any, form: Format) -> str:
    if is_missing(value):
        return "–"
    if not isinstance(value, int | float | np.number):
        return str(value)
    styles = {SHARE: f"z,.{form.places}%", ORDINAL: f"z.{form.places}f"}
    style = ".10g" if form.places is None else styles.get(form.unit, f"z,.{form.places}f")
    return format(float(value), style).replace("-", "−")


def figure(key: str, value: Any) -> str:
    """One figure on its own, with its unit."""
    unit = label(key).unit
    text = cell_text(in_words(key, yes_or_no(value)), own_format(value, unit))
    if unit != MONEY or is_missing(value):
        return text
    return f"−${text[1:]}" if text.startswith("−") else f"${text}"


def figure_panel(figures: Mapping[str, Any], has_total: bool = False) -> Panel:
    labels = Column("", [label(key).text for key in figures])
    return Panel([labels, Column("", [figure(*each) for each in figures.items()], True)], has_total)


def panels(frame: pd.DataFrame, table: str, bar: str | None = None) -> list[Panel]:
    """A table too wide for a page is cut, and each panel repeats the columns that name a row."""
    columns = []
    for key, values in frame.items():
        heading = label(str(key), table).heading.replace(" ($)", "\N{NO-BREAK SPACE}($)")
        cells = map(cell_text, column_values(frame, key, table), column_formats(frame, key, table))
        columns.append(Column(heading, list(cells), values.dtype.kind in "biuf"))
    names = next((n for n in range(1, 6) if not frame.iloc[:, :n].duplicated().any()), 1)
    cut = [Panel(columns[:names] + part) for part in _fitting(columns[names:], columns[:names])]
    if bar is not None:
        cut[-1].bars, cut[-1].bar_heading = _bars(frame[bar].to_numpy(float)), label(bar).text
    return cut


def _fitting(columns: list[Column], repeated: list[Column]) -> Iterator[list[Column]]:
    room = max(_PAGE_CHARACTERS - sum(column.width for column in repeated), 1)
    total = sum(column.width for column in columns)
    even = total / max(math.ceil(total / room), 1)  # so that no panel is left with one column
    part: list[Column] = []
    for column in columns:
        used = sum(each.width for each in part)
        if part and (used + column.width > room or used >= even):
            yield part
            part = []
        part.append(column)
    yield part


def _bars(values: np.ndarray) -> list[tuple[float, float, bool]]:
    values = np.where(np.isfinite(values), values, 0.0)
    low, high = values.min(initial=0.0), values.max(initial=0.0)
    scale = 100 / (high - low or 1.0)
    return [((min(it, 0) - low) * scale, abs(it) * scale, bool(it < 0)) for it in values]
