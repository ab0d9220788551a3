"""One entry point for every table: CSV, TSV, xlsx, Parquet or a DataFrame."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from vagpu.core.errors import Problem, suggestion
from vagpu.files.delimited import read_delimited
from vagpu.files.options import DEFAULT_OPTIONS, ReadOptions, setting
from vagpu.files.parser import Parser
from vagpu.files.sheet import Column, Sheet, as_mask, normalise_header
from vagpu.files.source import (
    MAX_TABLE_BYTES,
    check_limit,
    check_shape,
    kind_of,
    read_head,
    refusal,
)
from vagpu.files.table import Table
from vagpu.files.workbook import read_workbook

_TOTALS_LABEL = re.compile(r"\W*(?:grand|sub|report)?\W?(?:totals?|sum)([\s:*].*|)", re.IGNORECASE)
_MOST_FOOTER_ROWS = 5


def read_table(
    source: Path | pd.DataFrame,
    options: ReadOptions = DEFAULT_OPTIONS,
    *,
    expect: Sequence[str] = (),
    key: str = "",
    rename: Mapping[str, str] = MappingProxyType({}),
    shared_options: bool = False,
    may_lack: Collection[str] = (),
) -> Table:
    """Read a table. Only a source that yields no records at all raises InputError here.

    `expect` names columns that tell the header from title rows, `key` is the run-file table that
    messages point to, and `rename` maps our column names to the file's headers.
    `shared_options` also serve other files, so they may list columns that this one lacks.
    Likewise, the names in `may_lack` are not renamed if this file lacks their header.
    """
    if isinstance(source, pd.DataFrame):
        sheet = _read_frame(source, key)
    else:
        names = {normalise_header(name) for name in (*expect, *rename.values())}
        sheet = _read_file(Path(source), options, key, names)
    sheet = _without_blank_rows(sheet)
    problems = []
    for _ in range(0 if options.totals_row == "keep" else _MOST_FOOTER_ROWS):
        if not _ends_with_totals(sheet, options):
            break
        if options.totals_row is None:
            cause = (
                "looks like a totals row or a footer; "
                f'set {setting(key, "totals_row")} to "drop" or "keep"'
            )
            problems.append(Problem(sheet.name, cause, row=int(sheet.rows[-1])))
        sheet = sheet.take(slice(len(sheet.rows) - 1))
    if not len(sheet.rows):
        raise refusal(sheet.name, "has no rows beneath its header")
    in_file = {normalise_header(column.header) for column in sheet.columns}
    lacking = [ours for ours in may_lack if normalise_header(rename[ours]) not in in_file]
    table = Table(sheet, options, key, {k: it for k, it in rename.items() if k not in lacking})
    table.problems.extend(problems)
    if not shared_options:
        table.problems.extend(_unknown_listed_columns(table, options, key))
    return table


def _unknown_listed_columns(table: Table, options: ReadOptions, key: str) -> Iterator[Problem]:
    """A misspelt name would leave its column in the wrong unit."""
    known = {*table.columns, *map(normalise_header, table.headers)}
    for option in ("percent_columns", "decimal_columns"):
        for name in getattr(options, option):
            if normalise_header(name) not in known:
                hint = suggestion(name, table.headers)
                cause = f"has no column {name!r}, which {setting(key, option)} lists; {hint}"
                yield Problem(table.name, cause, table.header_row)


def _read_file(path: Path, options: ReadOptions, key: str, expect: set[str]) -> Sheet:
    head = read_head(path, MAX_TABLE_BYTES)
    kind = kind_of(path, head)
    if kind == "xlsx":
        return read_workbook(path, options, key, expect)
    if kind == "parquet":
        return _read_parquet(path)
    return read_delimited(path, head, options, key, expect)


def _read_parquet(path: Path) -> Sheet:
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            about = file.metadata
            check_shape(path, about.num_rows, about.num_columns)
            unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
            check_limit(path, unpacked, MAX_TABLE_BYTES, "bytes once unpacked")
            cells = file.read()
        columns = list(map(_stored_column, cells.column_names, cells.columns))
    except (pa.ArrowException, OSError):
        raise refusal(path, "is a damaged Parquet file") from None
    return Sheet(str(path), columns, np.arange(len(cells)) + 1)


def _read_frame(frame: pd.DataFrame, key: str) -> Sheet:
    name = f"{key} DataFrame".strip()
    check_shape(name, *frame.shape)
    if levels := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(levels)
    columns = []
    for header, series in frame.items():
        try:
            columns.append(_stored_column(str(header), pa.array(series, from_pandas=True)))
        except (pa.ArrowException, OverflowError):
            cells = series.astype(object).where(series.notna(), None)
            columns.append(Column.of_objects(str(header), cells.tolist()))
    return Sheet(name, columns, np.arange(len(frame)) + 1)


def _stored_column(header: str, cells: pa.Array | pa.ChunkedArray) -> Column:
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if cells.type in (pa.large_string(), pa.string_view(), pa.null()):
        cells = cells.cast(pa.string())
    elif cells.type == pa.float16():
        cells = cells.cast(pa.float32())
    return Column(header, pa.chunked_array([cells]) if isinstance(cells, pa.Array) else cells)


def _without_blank_rows(sheet: Sheet) -> Sheet:
    blank = np.flatnonzero(~np.isin(sheet.rows, list(sheet.ragged)))
    for column in sheet.columns:
        candidates = column if len(blank) == len(sheet.rows) else column.take(blank)
        blank = blank[as_mask((candidates.text if column.is_text else candidates.cells).is_null())]
        if not len(blank):
            return sheet
    return sheet.take(np.delete(np.arange(len(sheet.rows)), blank))


def _ends_with_totals(sheet: Sheet, options: ReadOptions) -> bool:
    """Whether the last row is labelled as a total, adds up a column, or is a line of prose."""
    if len(sheet.rows) < 2:
        return False
    ends = sheet.take(slice(-20, None))
    texts = [column.text.to_pylist() for column in ends.columns]
    last = [cells[-1] for cells in texts if cells[-1]]
    has_gaps = any(all(cells[:-1]) and not cells[-1] for cells in texts)
    # "Total Return Bond" at the start of a full row is a name.
    label = _TOTALS_LABEL.fullmatch(last[0]) if last else None
    if label and (has_gaps or not label[1].strip(" :*")):
        return True
    if not has_gaps:
        return False
    if len(last) == 1 and re.search(r"[^\W\d]{3}.* | .*[^\W\d]{3}", last[0]):
        return True
    if texts[0][-1]:
        return False
    parser = Parser(sheet, options, "")
    added = (parser.numbers(c).values for c, t in zip(sheet.columns, texts, strict=True) if t[-1])
    return any(
        np.count_nonzero(values[:-1]) > 1 and np.isclose(np.nansum(values[:-1]), values[-1])
        for values in added
    )
