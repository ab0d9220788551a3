"""Dates as people and programs write them."""

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vagpu.files.numbers import SAMPLE_CELLS

FIRST_YEAR = 1800
# Smaller numbers may be years, and larger ones yymmdd.
_SERIALS = range(2201, 100_000)
_SERIAL_OF_1970 = 25569
_ORDINAL_OF_1970 = datetime.date(1970, 1, 1).toordinal()
NOT_A_DAY = np.iinfo(np.int64).min

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = {
    name[:length]: month for month, name in enumerate(_MONTH_NAMES, 1) for length in (3, 4, 9)
}
_TIME = re.compile(
    r"(?:t|,?\s+|:)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?"
    r"\s*(?:z|utc|gmt)?(?:[+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_NUMERIC = re.compile(r"(\d{1,4})[-/. ] ?(\d\d?)[-/. ] ?(\d{1,4})\.?", re.ASCII)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:\.0+|t?\d{6}z?)?", re.ASCII)
_SERIAL = re.compile(r"(\d{4,5})(?:[.,]\d+)?", re.ASCII)
_WORDED = re.compile(
    r"(?:(\d{1,4})(?:st|nd|rd|th)?[-/., ]*(?:of )?([a-z]+)|([a-z]+)[-/., ]*(\d\d?)(?!\d)"
    r"(?:st|nd|rd|th)?)[-/., ]*(\d{1,4})",
    re.ASCII,
)
DAY_AND_MONTH_FIRST = r"^(?:[A-Za-z]+,? )?\d\d?[-/. ] ?\d\d?[-/. ] ?\d{4}"


def _fields(text: str) -> tuple[str, int, int, bool] | None:
    """The year as written, the month, the day, and whether those two may be the other way."""
    if match := _NUMERIC.fullmatch(text):
        first, second, third = match.groups()
        if len(first) > 2:
            return first, int(second), int(third), False
        return third, int(first), int(second), True
    if match := _COMPACT.fullmatch(text):
        return (match[1], int(match[2]), int(match[3]), False) if text[0] in "129" else None
    if (match := _WORDED.fullmatch(text)) and (month := _MONTHS.get(match[2] or match[3])):
        day, year = sorted((match[1] or match[4], match[5]), key=len)
        return year, month, int(day), False
    return None


def _day_number(year: int, month: int, day: int) -> int:
    if year < FIRST_YEAR:
        return NOT_A_DAY
    try:
        return datetime.date(year, month, day).toordinal() - _ORDINAL_OF_1970
    except ValueError:
        return NOT_A_DAY


def _without_time(text: str) -> str:
    text = text.lower()
    return _WEEKDAY.sub("", _TIME.sub("", text) if ":" in text else text)


def _both_readings(text: str) -> tuple[int, int]:
    text = _without_time(text)
    if fields := _fields(text):
        year, month, day, either_way = fields
        month_first = _day_number(int(year), month, day)
        return _day_number(int(year), day, month) if either_way else month_first, month_first
    if (match := _SERIAL.fullmatch(text)) and int(match[1]) in _SERIALS:
        return (int(match[1]) - _SERIAL_OF_1970,) * 2
    return NOT_A_DAY, NOT_A_DAY


@dataclass(frozen=True)
class Readings:
    """Distinct texts read day first and month first. NaT where a reading is no date."""

    dmy: np.ndarray
    mdy: np.ndarray

    @classmethod
    def of(cls, texts: list[str]) -> "Readings":
        days = np.array([_both_readings(text) for text in texts], dtype=np.int64)
        return cls(*days.view("datetime64[D]").T)

    @property
    def evidence(self) -> set[str]:
        """The orders that some date needs."""
        no_dmy, no_mdy = np.isnat(self.dmy), np.isnat(self.mdy)
        needs = {"dmy": no_mdy & ~no_dmy, "mdy": no_dmy & ~no_mdy}
        return {order for order, dates in needs.items() if dates.any()}

    @property
    def depends_on_order(self) -> np.ndarray:
        return self.dmy.view(np.int64) != self.mdy.view(np.int64)


def plain_dates(cells: pa.ChunkedArray) -> np.ndarray | None:
    """The fast path: None unless every cell is null, a stored date or yyyy-mm-dd."""
    try:
        if pa.types.is_timestamp(cells.type):
            cells = pc.local_timestamp(cells)
        elif not (pa.types.is_date(cells.type) or pa.types.is_string(cells.type)):
            return None
        cells[:SAMPLE_CELLS].cast(pa.date32(), safe=False)
        dates = np.asarray(cells.cast(pa.date32(), safe=False), dtype="datetime64[D]")
    except pa.ArrowInvalid:
        return None
    return None if (dates < np.datetime64(f"{FIRST_YEAR}-01-01")).any() else dates


def why_not_a_date(text: str, order: str | None) -> str:
    fields = _fields(_without_time(text))
    if fields and len(fields[0]) == 2:
        return "has a two-digit year, whose century cannot be told; write all four digits"
    if order and max(_both_readings(text)) != NOT_A_DAY:
        return f"is not a date in the order {order!r}"
    return "is not a date"
