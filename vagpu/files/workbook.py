"""xlsx workbooks, measured before calamine lays a sheet out in memory."""

import html
import re
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook

from vagpu.core.errors import suggestion
from vagpu.files.options import ReadOptions, setting
from vagpu.files.sheet import (
    HEADER_SEARCH_ROWS,
    PADDING,
    Column,
    Percentage,
    Sheet,
    cell_text,
    count_expected,
    filled,
    find_header,
    title_lines,
)
from vagpu.files.source import GIB, check_limit, reading, refusal
from vagpu.files.xml import MAX_XML_BYTES, parse_xml

MAX_UNPACKED_BYTES = 2 * GIB
MAX_SHEET_CELLS = 60_000_000
# Real sheets pack to about a tenth of their size.
MAX_PACKING_RATIO = 200

_CELL = rb"<(?:\w+:)?c\s(?=[^>]*?\br=[\"']([A-Za-z]+)(\d+))"
_FILLED_CELL = re.compile(_CELL + rb"[^>]*(?<!/)>")
_UNPLACED_CELL = re.compile(rb"<(?:\w+:)?c(?![^>]*\br=)[\s>/]")
_ROW = re.compile(rb"<(?:\w+:)?row\b")
_ROW_NUMBER = re.compile(_ROW.pattern + rb"[^>]*?\br=[\"'](\d{1,12})")
_ERROR_CELL = re.compile(_CELL + rb"[^>]*?\bt=[\"']e[\"'][^>]*(?<!/)>.*?v>([^<]*)</", re.DOTALL)
_UNCALCULATED_CELL = re.compile(
    _CELL + rb"(?![^>]*\bt=\"str\")[^>]*(?<!/)><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>"
)


def read_workbook(path: Path, options: ReadOptions, key: str, expect: Collection[str]) -> Sheet:
    try:
        with reading(path), zipfile.ZipFile(path) as archive, path.open("rb") as file:
            parts = _sheet_parts(path, archive)
            styles = _percent_styles(path, archive)
            book = CalamineWorkbook.from_filelike(file)
            grids = {
                name: _read_grid(path, book, name, archive.read(parts[name][0]), styles)
                for name in _candidates(path, parts, options, key)
            }
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, RuntimeError, CalamineError):
        raise refusal(path, "is damaged or is not an xlsx workbook") from None
    samples = {
        name: [[cell_text(cell) for cell in row] for row in grid[:HEADER_SEARCH_ROWS]]
        for name, grid in grids.items()
    }
    name = _choose(path, samples, key, expect)
    grid, source = grids[name], f"{path}, sheet {name}" if len(parts) > 1 else str(path)
    row = options.header_row or find_header(samples[name], expect) + 1
    headers = [cell_text(cell).strip(PADDING) for cell in grid[row - 1]] if row <= len(grid) else []
    if not any(headers):
        raise refusal(source, f"is blank; check {setting(key, 'header_row')}", row)
    body = grid[row:]
    return Sheet(
        name=source,
        columns=[
            Column.of_objects(header, [cells[place] for cells in body])
            for place, header in enumerate(headers)
        ],
        rows=np.arange(len(body)) + row + 1,
        header_row=row,
        titles=title_lines(samples[name][: row - 1]),
        usual_decimal=None,
    )


def _sheet_parts(path: Path, archive: zipfile.ZipFile) -> dict[str, tuple[str, bool]]:
    """Each worksheet's part in the archive, and whether the sheet is visible."""
    unpacked = sum(part.file_size for part in archive.infolist())
    limit = min(MAX_UNPACKED_BYTES, max(MAX_XML_BYTES, MAX_PACKING_RATIO * path.stat().st_size))
    check_limit(path, unpacked, limit, "bytes once unpacked")
    if archive.testzip():  # Also catches a part that is larger than it claims.
        raise zipfile.BadZipFile
    targets = {
        link.get("Id"): link.get("Target", "")
        for link in parse_xml(path, archive.read("xl/_rels/workbook.xml.rels"))
        if link.get("Type", "").endswith("/worksheet")
    }
    parts = {}
    for sheet in parse_xml(path, archive.read("xl/workbook.xml")).iter("sheet"):
        link = next((value for name, value in sheet.items() if name.endswith("}id")), None)
        if target := targets.get(link):
            part = target[1:] if target.startswith("/") else f"xl/{target}"
            parts[sheet.get("name", "")] = part, sheet.get("state", "visible") == "visible"
    return parts


def _candidates(
    path: Path, parts: dict[str, tuple[str, bool]], options: ReadOptions, key: str
) -> list[str]:
    if options.sheet is None:
        return [name for name, (_, visible) in parts.items() if visible]
    wanted = str(options.sheet)
    named = [name for name in parts if name.strip().casefold() == wanted.strip().casefold()]
    if not named and isinstance(options.sheet, int):
        named = list(parts)[options.sheet - 1 : options.sheet]
    if not named:
        hint = suggestion(wanted, parts)
        raise refusal(path, f"has no sheet {options.sheet!r} ({setting(key, 'sheet')}); {hint}")
    return named


def _choose(
    path: Path, samples: dict[str, list[list[str]]], key: str, expect: Collection[str]
) -> str:
    """The one sheet that can be the table."""
    hits = {
        name: max(count_expected(cells, expect) for cells in sample)
        for name, sample in samples.items()
        if any(map(filled, sample))
    }
    if not hits:
        raise refusal(path, "is empty")
    likely = [name for name, count in hits.items() if 2 * count >= max(hits.values())]
    if len(likely) > 1:
        sheets = ", ".join(map(repr, likely))
        raise refusal(
            path, f"several sheets may be the table ({sheets}); set {setting(key, 'sheet')}"
        )
    return likely[0]


def _percent_styles(path: Path, archive: zipfile.ZipFile) -> list[int]:
    """The cell styles that show a number as a percentage."""
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = parse_xml(path, archive.read("xl/styles.xml"))
    formats = {"9", "10"} | {  # The built-in 0% and 0.00% of ECMA-376.
        custom.get("numFmtId")
        for custom in styles.iter("numFmt")
        if "%" in re.sub(r'"[^"]*"|[\\_].', "", custom.get("formatCode", ""))
    }
    cell_styles = enumerate(styles.iterfind("cellXfs/xf"))
    return [place for place, style in cell_styles if style.get("numFmtId") in formats]


def _extent(xml: bytes) -> tuple[int, int]:
    """The last row and column that hold a value. The sheet's own claim is not trusted."""
    rows, letters = 0, {b"A"}
    for cell in _FILLED_CELL.finditer(xml):
        letters.add(cell[1])
        rows = max(rows, int(cell[2][:12]))
    columns = max(map(_column_number, letters))
    if _UNPLACED_CELL.search(xml):
        lines = _ROW.split(xml)
        rows += len(lines) + max(map(int, _ROW_NUMBER.findall(xml)), default=0)
        columns += max(len(_UNPLACED_CELL.findall(line)) for line in lines)
    return rows, columns


def _read_grid(
    path: Path, book: CalamineWorkbook, name: str, xml: bytes, percent_styles: list[int]
) -> list[list[Any]]:
    rows, columns = _extent(xml)
    check_limit(f"{path}, sheet {name}", rows * columns, MAX_SHEET_CELLS, "cells")
    grid: list[list[Any]] = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    grid += [[] for _ in range(rows - len(grid))]
    for cells in grid:
        cells += [""] * (columns - len(cells))
    # calamine reads these cells as blank, which an optional column would let through.
    lost: list[tuple[bytes, bytes, str]] = []
    if b't="e"' in xml or b"t='e'" in xml:
        lost += [(c[1], c[2], html.unescape(c[3].decode())) for c in _ERROR_CELL.finditer(xml)]
    if b"<f" in xml:
        lost += [(c[1], c[2], "#UNCALCULATED FORMULA") for c in _UNCALCULATED_CELL.finditer(xml)]
    for letters, row, text in lost:
        grid[int(row) - 1][_column_number(letters) - 1] = text
    if percent_styles:
        styles = "|".join(map(str, percent_styles)).encode()
        for letters, row in re.findall(_CELL + rb'[^>]*?\bs="(?:%b)"[^>]*(?<!/)>' % styles, xml):
            cells, place = grid[int(row) - 1], _column_number(letters) - 1
            if isinstance(cells[place], float):
                cells[place] = Percentage(cells[place])
    return grid


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**place for place, code in enumerate(letters[:9].upper()[::-1]))
