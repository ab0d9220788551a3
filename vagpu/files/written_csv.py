"""The CSV files that we write: safe to open in a spreadsheet, and read back unchanged."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from vagpu.files.output import atomic_file

# Text that already has apostrophes before a formula gets one more, so that no two texts meet.
_NEEDS_APOSTROPHE = re.compile(r"'*(?:[\t\r]|\s*[=+\-@＝＋－＠])")


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _NEEDS_APOSTROPHE.match(cell) else cell


def restored_text(text: str) -> str:
    return text[1:] if text.startswith("'") and _NEEDS_APOSTROPHE.match(text) else text


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a frame without its index. Text that looks like a formula gets an apostrophe."""
    safe = frame.set_axis([_inert(name) for name in frame.columns], axis="columns")
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OSU":
            cells = [_inert(cell) for cell in frame.iloc[:, place]]
            safe.isetitem(place, pd.array(cells, dtype=object))
    with atomic_file(path) as partial:
        # With both characters in the line end, a cell that holds either one is quoted.
        safe.to_csv(partial, index=False, lineterminator="\r\n", compression=None)


def read_written_csv(path: Path, text_columns: Collection[str]) -> pd.DataFrame:
    """The inverse of `write_csv`. A damaged file raises OSError, ValueError or KeyError."""
    types = {_inert(name): pa.string() for name in text_columns}
    cells = pyarrow.csv.read_csv(
        path,
        parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
        convert_options=pyarrow.csv.ConvertOptions(column_types=types),
    )
    frame = cells.to_pandas().rename(columns=restored_text)
    for name in text_columns:
        frame[name] = frame[name].map(restored_text).astype("str")
    blank = [restored_text(field.name) for field in cells.schema if pa.types.is_null(field.type)]
    return frame.astype(dict.fromkeys(blank, float))
