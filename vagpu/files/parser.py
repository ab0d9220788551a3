"""From a column's cells to typed values, with the rest of the sheet as evidence."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vagpu.core.errors import suggestion
from vagpu.files.codes import spelling
from vagpu.files.dates import DAY_AND_MONTH_FIRST, Readings, plain_dates, why_not_a_date
from vagpu.files.numbers import (
    SAMPLE_CELLS,
    WrittenNumbers,
    from_percent,
    may_be_grouped,
    not_a_number,
    plain_numbers,
    shown,
    unknown_mark,
)
from vagpu.files.options import ReadOptions, setting
from vagpu.files.sheet import Column, Sheet, as_mask, normalise_header

Cause = str | Callable[[int], str]

_SPREADSHEET_ERROR = r"^#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|UNCALCULATED FORMULA)$"


@dataclass(frozen=True)
class Question:
    """A fault that one setting settles for the whole column."""

    cause: Callable[[int], str]


@dataclass(frozen=True)
class Parsed:
    """A cell in several masks of `faults` is reported under the first."""

    values: np.ndarray | pa.ChunkedArray
    blank: np.ndarray
    faults: list[tuple[np.ndarray, Cause | Question]] = field(default_factory=list)
    has_percent_sign: np.ndarray | np.bool_ = np.False_


def _cell(column: Column, index: int) -> str:
    return str(column.text[index].as_py())


def _quoting(column: Column, cause: str) -> Callable[[int], str]:
    return lambda index: f"{shown(_cell(column, index))} {cause}"


def _is_listed(column: Column, name: str, listed: tuple[str, ...]) -> bool:
    """By its header in the file, or by our `name` for it."""
    names = {normalise_header(name), normalise_header(column.header)}
    return not names.isdisjoint(map(normalise_header, listed))


class Parser:
    def __init__(self, sheet: Sheet, options: ReadOptions, key: str) -> None:
        self._sheet, self._options, self._key = sheet, options, key
        self._readings: dict[int, Readings] = {}

    def text(self, column: Column) -> Parsed:
        text = column.text
        blank = as_mask(text.is_null())
        if pc.any(pc.starts_with(text, '="')).as_py():  # How exports protect leading zeros.
            text = pc.replace_substring_regex(text, '^="([^"]+)"$', r"\1")
        faults = self._code_page_faults(column)
        if pc.any(pc.starts_with(text, "#")).as_py():
            errors = as_mask(pc.match_substring_regex(text, _SPREADSHEET_ERROR))
            faults.append((errors, _quoting(column, "is a spreadsheet error")))
        for mask, _ in faults:
            text = pc.if_else(pa.array(mask), None, text)
        return Parsed(pc.fill_null(text, ""), blank, faults)

    def choices(self, column: Column, codes: Mapping[str, int]) -> Parsed:
        known = {spelling(text): code for text, code in codes.items()}
        texts, places = column.distinct
        found = [known.get(spelling(text)) for text in texts]
        values = np.array([-1 if code is None else code for code in found])[places]
        unmatched = np.array([code is None for code in found])[places]
        blank = np.array([not text for text in texts])[places] & unmatched

        def unknown(index: int) -> str:
            text = _cell(column, index)
            return f"{shown(text)} is not known; {suggestion(text[:60], codes)}"

        faults = [*self._code_page_faults(column), (unmatched & ~blank, unknown)]
        return Parsed(values, blank, faults)

    def numbers(self, column: Column, name: str = "") -> Parsed:
        parsed = self._any_numbers(column)
        if _is_listed(column, name, self._options.percent_columns):
            listing = setting(self._key, "percent_columns")
            question = Question(
                lambda _: f"holds plain numbers, not rates; take it out of {listing}"
            )
            return replace(parsed, faults=[*parsed.faults, (~parsed.blank, question)])
        if not parsed.has_percent_sign.any():
            return parsed
        cause = _quoting(column, "is a percentage, where a plain number is expected")
        values = np.where(parsed.has_percent_sign, np.nan, parsed.values)
        faults = [*parsed.faults, (np.asarray(parsed.has_percent_sign), cause)]
        return replace(parsed, values=values, faults=faults)

    def rates(self, column: Column, name: str, ceiling: float) -> Parsed:
        parsed = self._any_numbers(column)
        values, bare = parsed.values, ~parsed.has_percent_sign
        if column.shown_as_percent is not None:
            bare = bare & ~column.shown_as_percent
        in_percent = _is_listed(column, name, self._options.percent_columns)
        in_decimals = _is_listed(column, name, self._options.decimal_columns)
        if in_percent and not in_decimals:
            return replace(parsed, values=np.where(bare, from_percent(values), values))
        if in_decimals and not in_percent:
            return parsed
        if in_percent or re.search("%|percent|pct", column.header.lower()):
            ceiling = 0.0
        doubtful = bare & (np.abs(values) > ceiling)
        if not doubtful.any():
            return parsed
        cause = (
            f"may be in percent; list {column.header!r} in {setting(self._key, 'percent_columns')} "
            f"if so, or else in {setting(self._key, 'decimal_columns')}"
        )
        faults = [*parsed.faults, (doubtful, Question(_quoting(column, cause)))]
        return replace(parsed, values=np.where(doubtful, np.nan, values), faults=faults)

    def dates(self, column: Column) -> Parsed:
        if (plain := plain_dates(column.cells)) is not None:
            return Parsed(plain, np.isnat(plain))
        texts, places = column.distinct
        readings = self._read_dates(column)
        order: str | None = self._options.date_order
        if order is None and readings.depends_on_order.any() and len(self._date_orders) == 1:
            (order,) = self._date_orders
        values = (readings.dmy if order == "dmy" else readings.mdy)[places]
        blank = np.array([not text for text in texts])[places]
        faults: list[tuple[np.ndarray, Cause | Question]] = []
        if order is None and readings.depends_on_order.any():
            doubtful = readings.depends_on_order[places]
            values[doubtful] = np.datetime64("NaT")
            doubt = (
                "is among dates of which some have the day first and some the month"
                if self._date_orders
                else "may have the day or the month first"
            )
            cause = f'{doubt}; set {setting(self._key, "date_order")} to "dmy" or "mdy"'
            faults.append((doubtful, Question(_quoting(column, cause))))

        def not_a_date(index: int) -> str:
            text = _cell(column, index)
            return f"{shown(text)} {why_not_a_date(text, order)}"

        return Parsed(values, blank, [*faults, (np.isnat(values) & ~blank, not_a_date)])

    def _any_numbers(self, column: Column) -> Parsed:
        values = self._plain_numbers(column)
        if values is None:
            return self._written_numbers(column)
        blank = as_mask(column.cells.is_null())
        bad = ~(np.isfinite(values) | blank)
        if not bad.any():
            return Parsed(values, blank)
        faults: list = [(bad, _quoting(column, "is not a number"))]
        return Parsed(np.where(bad, np.nan, values), blank, faults)

    def _plain_numbers(self, column: Column) -> np.ndarray | None:
        cells = column.cells
        if pa.types.is_integer(cells.type) or pa.types.is_float64(cells.type):
            return np.asarray(cells.cast(pa.float64(), safe=False))
        if not column.is_text:
            # Through text, a float32 0.05 becomes the float64 0.05.
            return plain_numbers(column.text)
        values = None if self._options.decimal == "," else plain_numbers(cells)
        marks = self._sampled_marks or set(self._sheet.usual_decimal or "")
        if values is None or self._options.decimal == "." or marks == {"."}:
            return values
        return None if may_be_grouped(cells, values) else values

    def _written_numbers(self, column: Column) -> Parsed:
        written = WrittenNumbers(column.written)
        mark = self._options.decimal or self._decimal_mark(written)
        values = written.values(mark)
        if column.stored_numbers is not None:
            values = np.where(np.isnan(column.stored_numbers), values, column.stored_numbers)
        blank = as_mask(column.text.is_null())
        bad = ~(np.isfinite(values) | blank)
        question = Question(lambda index: unknown_mark(_cell(column, index), self._key))
        faults: list[tuple[np.ndarray, Cause | Question]] = [
            (bad & written.either_way, question),
            (bad, lambda index: not_a_number(_cell(column, index), mark)),
        ]
        return Parsed(np.where(bad, np.nan, values), blank, faults, written.has_percent_sign)

    def _decimal_mark(self, written: WrittenNumbers) -> str | None:
        """Where the mark changes a value, all the evidence must agree: one typo must not decide."""
        if not written.either_way.any():
            return written.likeliest_mark()
        marks = {*written.evidence, *self._sampled_marks} or self._marks_in(slice(None))
        if not marks:
            return written.presumed_mark(self._sheet.usual_decimal)
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def _sampled_marks(self) -> set[str]:
        return self._marks_in(slice(SAMPLE_CELLS))

    def _marks_in(self, rows: slice) -> set[str]:
        texts = [c.take(rows).written.unique() for c in self._sheet.columns if c.is_text]
        return set(WrittenNumbers(pa.chunked_array(texts, pa.string())).evidence)

    def _read_dates(self, column: Column) -> Readings:
        if id(column) not in self._readings:
            self._readings[id(column)] = Readings.of(column.distinct[0])
        return self._readings[id(column)]

    @cached_property
    def _date_orders(self) -> set[str]:
        """The day and month orders that some date in the sheet needs."""
        orders: set[str] = set()
        for column in self._sheet.columns:
            if id(column) in self._readings or _has_day_and_month_dates(column):
                orders |= self._read_dates(column).evidence
        return orders

    def _code_page_faults(self, column: Column) -> list[tuple[np.ndarray, Cause | Question]]:
        if not self._sheet.unknown_code_page:
            return []
        cause = (
            "is a guess, as the file is not UTF-8; "
            f'set {setting(self._key, "encoding")} ("cp1252" for Western Windows)'
        )
        doubtful = as_mask(pc.invert(pc.string_is_ascii(column.text)))
        return [(doubtful, Question(_quoting(column, cause)))]


def _has_day_and_month_dates(column: Column) -> bool:
    if not column.is_text:
        return False
    cells = column.cells[:SAMPLE_CELLS]
    if cells.null_count:
        cells = column.cells.drop_null()[:SAMPLE_CELLS]
    dated = pc.match_substring_regex(pc.utf8_trim_whitespace(cells), DAY_AND_MONTH_FIRST)
    return bool(pc.any(dated).as_py())
