"""Workbooks of values. No cell is ever a formula or a link, whatever its text."""

import bisect
import contextlib
import io
import itertools
import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
import xlsxwriter

from vagpu.report import record
from vagpu.report.cells import (
    Format,
    cell_text,
    column_formats,
    column_values,
    is_missing,
    own_format,
    yes_or_no,
)
from vagpu.report.derived import headline, in_own_terms, reserve_parts
from vagpu.report.exhibits import report_order
from vagpu.report.labels import ORDINAL, PLAIN, SHARE, about_table, in_words, label, spelt_out
from vagpu.run.results import Results

MOST_CELLS = 30_000
"""On a sheet of results, so that the largest run's workbook is still quick to write and open."""

_MOST_COLUMNS, _SHEET_NAME_LENGTH, _HEADING_ROW = 16_384, 31, 3
_NAVY, _LINE_HEIGHT = "#1f3a5f", 15
# In characters.
_PLAIN_WIDTH, _PRINTED_WIDTH, _SUMMARY_WIDTHS = 8, 180, (66, 32, 50)
_NOTE_WIDTHS = 70, 110  # the least and the most
_STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 14, "font_color": _NAVY},
    "note": {"font_color": "#5a6472"},
    "warning": {"font_color": "#9a3412"},
    "heading": {"bold": True, "font_color": "white", "bg_color": _NAVY, "text_wrap": True},
}


class _Column(NamedTuple):
    heading: str
    values: list[Any]
    formats: list[Format]
    is_number: bool

    @property
    def width(self) -> int:
        texts = map(cell_text, self.values, self.formats)
        words, third = map(len, self.heading.split()), len(self.heading) // 3
        return min(max(*map(len, texts), *words, third, 7) + 4, 70)


class _Book:
    def __init__(self, file: io.BytesIO) -> None:
        self.book = xlsxwriter.Workbook(file, {"in_memory": True})
        self._formats: dict[Any, Any] = {}

    def style(self, **properties: Any) -> Any:
        key = tuple(sorted(properties.items()))
        if key not in self._formats:
            self._formats[key] = self.book.add_format(properties)
        return self._formats[key]

    def sheet(self, title: str, note: str, widths: Sequence[int]) -> Any:
        name = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "", title)[:_SHEET_NAME_LENGTH]
        taken = {sheet.name.lower() for sheet in self.book.worksheets()} | {"", "history"}
        sheet = self.book.add_worksheet(None if name.lower() in taken else name)
        sheet.hide_gridlines(2)
        sheet.set_landscape()
        sheet.fit_to_pages(math.ceil(sum(widths) / _PRINTED_WIDTH), 0)
        sheet.set_footer("&L&A&RPage &P of &N")
        for place, width in enumerate(widths):
            sheet.set_column(place, place, width)
        _write(sheet, 0, 0, title, self.style(**_STYLES["title"]))
        self.paragraph(sheet, 1, note, "note", widths)
        return sheet

    def paragraph(self, sheet: Any, row: int, text: str, kind: str, widths: Sequence[int]) -> None:
        """Across the first columns. No program fits a merged row's height to its text."""
        if not text:
            return
        edges = list(itertools.accumulate([*widths, *[_PLAIN_WIDTH] * 8]))
        wanted = min(max(sum(widths), _NOTE_WIDTHS[0]), _NOTE_WIDTHS[1])
        last = max(bisect.bisect_left(edges, wanted), 1)
        style = self.style(**_STYLES[kind], text_wrap=True, valign="top")
        sheet.merge_range(row, 0, row, last, "", style)
        _write(sheet, row, 0, text, style)
        sheet.set_row(row, _LINE_HEIGHT * _lines(text, edges[last]))

    def table(self, frame: pd.DataFrame, name: str, title: str, note: str = "") -> None:
        columns = [
            _Column(
                label(str(key), name).heading,
                column_values(frame, key, name),
                column_formats(frame, key, name),
                values.dtype.kind in "biuf",
            )
            for key, values in frame.items()
        ]
        self.columns(columns, title, note)

    def columns(self, columns: list[_Column], title: str, note: str) -> None:
        widths, first = [column.width for column in columns], _HEADING_ROW + 1
        sheet = self.sheet(title, note, widths)
        for place, (heading, values, formats, is_number) in enumerate(columns):
            # The indent parts a text from the number on its left.
            align = {"align": "right"} if is_number else {"align": "left", "indent": min(place, 1)}
            style = self.style(**_STYLES["heading"], **align, valign="top")
            _write(sheet, _HEADING_ROW, place, heading, style)
            styles = {it: self.style(num_format=_number_format(it), **align) for it in set(formats)}
            for row, (value, form) in enumerate(zip(values, formats, strict=True), first):
                _write(sheet, row, place, value, styles[form])
        lines = max(map(_lines, (column.heading for column in columns), widths))
        sheet.set_row(_HEADING_ROW, _LINE_HEIGHT * (lines + 1))  # one for the filters' buttons
        sheet.freeze_panes(first, 1)
        sheet.repeat_rows(_HEADING_ROW)
        sheet.repeat_columns(0)
        sheet.autofilter(_HEADING_ROW, 0, _HEADING_ROW + len(columns[0].values), len(columns) - 1)


def _lines(text: str, width: int) -> int:
    return len(textwrap.wrap(text, width - 2))


def _write(sheet: Any, row: int, column: int, value: Any, style: Any = None) -> None:
    if isinstance(value, int | float) and math.isfinite(value):
        sheet.write_number(row, column, value, style)
    elif not is_missing(value) and (text := str(value)):
        if text.startswith("<r>"):  # XlsxWriter would take the whole of it for its own markup
            sheet.write_rich_string(row, column, "<", "r", text[2:], *filter(None, [style]))
        else:
            sheet.write_string(row, column, text, style)


def _number_format(form: Format) -> str:
    if form.places is None:
        return "General"
    digits = "0" if form.unit in (ORDINAL, SHARE) else "#,##0"
    return digits + ("." + "0" * form.places) * bool(form.places) + "%" * (form.unit == SHARE)


@contextlib.contextmanager
def _book(file: io.BytesIO) -> Iterator[_Book]:
    book = _Book(file)
    yield book
    book.book.close()


def results_workbook(results: Results, tables: Mapping[str, pd.DataFrame]) -> bytes:
    with _book(file := io.BytesIO()) as book:
        _summary(book, results)
        for name in dict.fromkeys([*filter(tables.__contains__, report_order()), *tables]):
            shown, note = _first_rows(tables[name], f"{name}.csv")
            if name not in results.tables:  # worked out here, and so in no other file
                shown, note = tables[name], ""
            about = about_table(name)
            book.table(shown, name, about["title"], f"{note} {about.get('note', '')}".strip())
        if len(results.contracts):
            shown, note = _first_rows(results.contracts, "contracts.parquet")
            book.table(shown, "contracts", "Contracts", note)
        note = "With defaults, and with any tables that this run does not read."
        book.table(record.as_frame(record.settings(results), "key", "value"), "", "Run file", note)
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
    note = f"{record.title(results)} · {record.subtitle(results)}"
    sheet, row = book.sheet("Summary", note, _SUMMARY_WIDTHS), _HEADING_ROW
    for warning in results.warnings:
        book.paragraph(sheet, row, f"Warning: {warning}", "warning", _SUMMARY_WIDTHS)
        row += 1
    row += row > _HEADING_ROW
    summary = results.summary
    own = in_own_terms({key: key for key in summary}, summary)
    blocks = {
        "Headline": headline(summary),
        about_table("parts")["title"]: reserve_parts(summary),
        "All figures": in_own_terms(summary, summary),
    }
    for title, figures in blocks.items():
        if not figures:
            continue
        for place, text in enumerate((title, "Value", "Key in summary.json")):
            align = {"align": "right"} if place == 1 else {"indent": place // 2}
            _write(sheet, row, place, text, book.style(**_STYLES["heading"], **align))
        for key, value in figures.items():
            row, named = row + 1, label(key)
            form = _number_format(own_format(value, named.unit))
            style = book.style(num_format=form, align="right")
            _write(sheet, row, 0, named.heading)
            _write(sheet, row, 1, in_words(key, yes_or_no(value)), style)
            _write(sheet, row, 2, own.get(key), book.style(**_STYLES["note"], indent=1))
        row += 2


def trace_workbook(table: pd.DataFrame, note: str) -> bytes:
    """The table of `explain`, whose note gives the unit of its amounts."""
    columns = []
    for key, values in table.items():
        if str(key).endswith("_rate"):
            form = Format(SHARE, 3)
        elif values.dtype.kind == "f" and values.any():  # cents, or a part of a contract
            form = Format(PLAIN, 2 if values.abs().max() > 10 else 6)
        else:
            form = Format(PLAIN, 0)
        cells = [yes_or_no(value) for value in values.tolist()]
        columns.append(_Column(spelt_out(str(key)), cells, [form] * len(table), is_number=True))
    with _book(file := io.BytesIO()) as book:
        book.columns(columns, "Cash flows", note)
    return file.getvalue()
