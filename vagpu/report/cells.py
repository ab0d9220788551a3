"""Figures and tables as text, in panels narrow enough to print."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from vagpu.report.labels import MONEY, ORDINAL, SHARE, is_setting, label, standard_name

_PAGE_CHARACTERS, _WRAPPED_TEXT, _PADDING = 112, 40, 2


@dataclass
class Column:
    heading: str
    cells: list[str]
    is_number: bool = False

    @property
    def longest_word(self) -> int:
        return max(
            (len(word) for text in (self.heading, *self.cells) for word in text.split(" ")),
            default=0,
        )

    @property
    def is_long(self) -> bool:
        """Whether its text may have to break inside a word."""
        return not self.is_number and self.longest_word > _WRAPPED_TEXT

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


def decimals(unit: str, largest: float) -> int:
    """For figures that stand together, given the largest of them."""
    if unit == SHARE:
        return 3 if 0 < largest < 0.001 else 2 if largest < 0.1 else 1
    if unit == ORDINAL or largest >= 1000:
        return 0
    if unit == MONEY:
        return 2 if largest else 0
    return 2 if largest >= 100 else 3 if largest >= 0.1 or not largest else 6


def own_places(value: float, unit: str) -> int:
    return 0 if unit != SHARE and float(value).is_integer() else decimals(unit, abs(value))


def number(value: Any, unit: str, places: int | None = None) -> str:
    if is_missing(value):
        return "–"
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No"
    if not isinstance(value, int | float | np.number):
        return str(value)
    places = own_places(float(value), unit) if places is None else places
    style = {SHARE: f"z,.{places}%", ORDINAL: "z.0f"}.get(unit, f"z,.{places}f")
    return format(float(value), style).replace("-", "−")


def figure(key: str, value: Any) -> str:
    """One figure on its own, with its unit."""
    unit = label(key).unit
    text = standard_name(value) if key == "standard" else number(value, unit)
    if unit != MONEY or is_missing(value):
        return text
    return f"−${text[1:]}" if text.startswith("−") else f"${text}"


def column_places(values: pd.Series, unit: str) -> int | None:
    """None for a column of unlike figures, such as amounts and a factor: each takes its own."""
    if values.dtype.kind != "f":
        return None
    sizes = np.abs(values.to_numpy(float, na_value=np.nan))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    largest = sizes.max(initial=0.0)
    if unit not in (MONEY, SHARE):
        if (sizes == sizes.round()).all():
            return 0
        if largest > max(1000 * sizes.min(), 1) or largest >= 1000 > sizes.min():
            return None
    return decimals(unit, largest)


def figure_panel(figures: Mapping[str, Any], has_total: bool = False) -> Panel:
    labels = Column("", [label(key).text for key in figures])
    return Panel([labels, Column("", [figure(*each) for each in figures.items()], True)], has_total)


def panels(frame: pd.DataFrame, table: str, bar: str | None = None) -> list[Panel]:
    """A table too wide for a page is cut, and each panel repeats the columns that name a row."""
    columns = []
    for key, values in frame.items():
        named = label(str(key), table)
        places = column_places(values, named.unit)
        if is_setting(str(key)) and values.dtype.kind == "f":
            cells = ["–" if math.isnan(each) else f"{each:.10g}" for each in values]
        else:
            cells = [number(each, named.unit, places) for each in values]
        columns.append(
            Column(
                named.heading.replace(" ($)", "\N{NO-BREAK SPACE}($)"),
                cells,
                values.dtype.kind in "biuf",
            )
        )
    names = next((n for n in (1, 2, 3, 4) if not frame.iloc[:, :n].duplicated().any()), 1)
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
