"""Workbooks of values. No cell is ever a formula or a link, whatever its text."""

import contextlib
import io
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
import xlsxwriter

from vagpu.report import record
from vagpu.report.cells import column_places, is_missing, own_places
from vagpu.report.derived import headline, reserve_parts
from vagpu.report.labels import (
    ORDINAL,
    PLAIN,
    SHARE,
    Label,
    about_table,
    is_setting,
    label,
    spelt_out,
    standard_name,
)
from vagpu.report.pages import cautions
from vagpu.run.results import Results

MOST_CELLS = 30_000
"""On a sheet of results, so that the largest run's workbook is still quick to write and open."""

_MOST_COLUMNS, _SHEET_NAME_LENGTH, _HEADING_ROW = 16_384, 31, 3
_NAVY, _TRACE = "#1f3a5f", "trace"
_STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 14, "font_color": _NAVY},
    "note": {"font_color": "#5a6472"},
    "heading": {"bold": True, "font_color": "white", "bg_color": _NAVY, "text_wrap": True},
}


class _Book:
    def __init__(self, file: io.BytesIO) -> None:
        self.book = xlsxwriter.Workbook(file, {"in_memory": True})
        self._formats: dict[Any, Any] = {}

    def style(self, **properties: Any) -> Any:
        key = tuple(sorted(properties.items()))
        if key not in self._formats:
            self._formats[key] = self.book.add_format(properties)
        return self._formats[key]

    def sheet(self, title: str, note: str) -> Any:
        name = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "", title)[:_SHEET_NAME_LENGTH]
        taken = {sheet.name.lower() for sheet in self.book.worksheets()} | {"", "history"}
        sheet = self.book.add_worksheet(None if name.lower() in taken else name)
        sheet.hide_gridlines(2)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        _write(sheet, 0, 0, title, self.style(**_STYLES["title"]))
        _write(sheet, 1, 0, note, self.style(**_STYLES["note"]))
        return sheet

    def table(self, frame: pd.DataFrame, name: str, title: str, note: str = "") -> None:
        sheet, first = self.sheet(title, note), _HEADING_ROW + 1
        lines = 1
        for place, (key, values) in enumerate(frame.items()):
            named, is_number = label(str(key), name), values.dtype.kind in "iuf"
            if name == _TRACE:  # its note gives the unit
                named = Label(spelt_out(str(key)))
            places = 0 if values.dtype.kind in "iu" else column_places(values, named.unit)
            unit = SHARE if named.unit == PLAIN and str(key).endswith("_rate") else named.unit
            if name == _TRACE and values.dtype.kind == "f" and values.any():  # cents, or a count
                places = 2 if values.abs().max() > 10 else 6
            style = self.style(
                num_format=_number_format(unit, None if is_setting(str(key)) else places)
            )
            is_mixed = is_number and places is None and not is_setting(str(key))
            width = _width(named.heading, values, is_number)
            lines = max(lines, math.ceil(len(named.heading) / (width - 5)))
            sheet.set_column(place, place, width)
            align = "right" if is_number else "left"
            heading = self.style(**_STYLES["heading"], align=align, valign="top")
            _write(sheet, _HEADING_ROW, place, named.heading, heading)
            for row, cell in enumerate(values.tolist(), first):
                if is_mixed:
                    style = self.style(num_format=_number_format(unit, own_places(cell, unit)))
                _write(sheet, row, place, cell, style if is_number else None)
        sheet.set_row(_HEADING_ROW, 15 * (lines + 1))
        sheet.freeze_panes(first, 1)
        sheet.repeat_rows(_HEADING_ROW)
        sheet.autofilter(_HEADING_ROW, 0, _HEADING_ROW + len(frame), len(frame.columns) - 1)


def _write(sheet: Any, row: int, column: int, value: Any, style: Any = None) -> None:
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value, style)
    elif isinstance(value, int | float) and math.isfinite(value):
        sheet.write_number(row, column, value, style)
    elif not is_missing(value) and (text := str(value)):
        if text.startswith("<r>"):  # XlsxWriter would take the whole of it for its own markup
            sheet.write_rich_string(row, column, "<", "r", text[2:], *filter(None, [style]))
        else:
            sheet.write_string(row, column, text, style)


def _number_format(unit: str, places: int | None) -> str:
    if unit == SHARE:
        return "0.00%"
    if places is None:
        return "General"
    digits = "0" if unit == ORDINAL else "#,##0"
    return digits + ("." + "0" * places) * bool(places)


def _width(heading: str, values: pd.Series, is_number: bool) -> int:
    if is_number:
        longest = len(f"{values.astype(float).abs().max():,.2f}")
    else:
        longest = max((len(str(cell)) for cell in values), default=0)
    return min(max(longest, *map(len, heading.split()), len(heading) // 3, 7) + 4, 70)


@contextlib.contextmanager
def _book(file: io.BytesIO) -> Iterator[_Book]:
    book = _Book(file)
    yield book
    book.book.close()


def results_workbook(results: Results, tables: Mapping[str, pd.DataFrame]) -> bytes:
    with _book(file := io.BytesIO()) as book:
        _summary(book, results)
        for name, table in tables.items():
            if len(table.columns):
                shown, note = _first_rows(table, f"{name}.csv")
                if name not in results.tables:  # worked out here, and so in no other file
                    shown, note = table, ""
                about = about_table(name)
                book.table(shown, name, about["title"], f"{note} {about.get('note', '')}".strip())
        if len(results.contracts):
            shown, note = _first_rows(results.contracts, "contracts.parquet")
            book.table(shown, "contracts", "Contracts", note)
        book.table(record.as_frame(record.settings(results), "key", "value"), "", "Run file")
        facts = record.software(results) | record.inputs(results)
        note = "The software, and each input with its SHA-256 hash."
        book.table(record.as_frame(facts, "item", "value"), "", "Record of the run", note)
    return file.getvalue()


def _first_rows(table: pd.DataFrame, home: str) -> tuple[pd.DataFrame, str]:
    columns = min(len(table.columns), _MOST_COLUMNS)
    shown = table.iloc[: MOST_CELLS // columns, :columns]
    if shown.shape == table.shape:
        return table, ""
    return shown, f"Only the first {len(shown):,} of {len(table):,} rows; {home} has them all."


def _summary(book: _Book, results: Results) -> None:
    sheet = book.sheet("Summary", f"{record.title(results)} · {record.subtitle(results)}")
    sheet.set_column(0, 0, 62)
    sheet.set_column(1, 1, 26)
    sheet.set_column(2, 2, 46)
    summary, row = results.summary, _HEADING_ROW
    blocks = {
        "Headline": headline(summary),
        about_table("parts")["title"]: reserve_parts(summary),
        "All figures": summary,
    }
    for title, figures in blocks.items():
        if not figures:
            continue
        for place, text in enumerate((title, "Value", "Key in summary.json")):
            align = {"align": "right"} if place == 1 else {"indent": place // 2}
            _write(sheet, row, place, text, book.style(**_STYLES["heading"], **align))
        for key, value in figures.items():
            row, named = row + 1, label(key)
            places = own_places(value, named.unit) if isinstance(value, float) else 0
            style = book.style(num_format=_number_format(named.unit, places), align="right")
            _write(sheet, row, 0, named.heading)
            _write(sheet, row, 1, standard_name(value) if key == "standard" else value, style)
            _write(sheet, row, 2, key * (key in summary), book.style(**_STYLES["note"], indent=1))
        row += 2
        if title == "Headline" or not blocks["Headline"]:
            row = _warnings(book, sheet, row, cautions(results))


def _warnings(book: _Book, sheet: Any, row: int, warnings: list[str]) -> int:
    style = book.style(text_wrap=True, valign="top", font_color="#9a3412")
    for place, warning in enumerate(warnings, row):
        _write(sheet, place, 0, f"Warning: {warning}", style)
    return row + len(warnings) + bool(warnings)


def trace_workbook(table: pd.DataFrame, note: str) -> bytes:
    """The table of `explain`."""
    with _book(file := io.BytesIO()) as book:
        book.table(table, _TRACE, "Cash flows", note)
    return file.getvalue()
