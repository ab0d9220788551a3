"""The cells of a table before they are given types, whatever file they came from."""

import datetime
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

HEADER_SEARCH_ROWS = 200
# White space, and the invisible characters that come with pasted text.
PADDING = " \t\r\n\v\f\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"
_IGNORED_IN_HEADERS = re.compile(f"[\\s_\\-\u2010-\u2015{PADDING}]")


def normalise_header(name: str) -> str:
    """`Contract ID`, `contract_id` and `ContractId` all give `contractid`. 1-2 is not 12."""
    text = unicodedata.normalize("NFKC", str(name))
    if any(map(str.isdigit, text)) and not any(map(str.isalpha, text)):
        return re.sub("[\u2010-\u2015]", "-", "".join(text.strip(PADDING).split()))
    return _IGNORED_IN_HEADERS.sub("", text).casefold()


def as_mask(flags: pa.Array) -> np.ndarray:
    """Arrow booleans in NumPy, with null as false."""
    return np.asarray(pc.fill_null(flags, False))


def trimmed(text: pa.Array) -> pa.Array:
    """Text without its padding, and null where nothing is left."""
    text = pc.utf8_trim(text, PADDING)
    empty = pc.equal(pc.binary_length(text), 0)
    return pc.if_else(empty, None, text) if pc.any(empty).as_py() else text


def cell_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ")
    return "" if cell is None else str(cell)


class Percentage(float):
    """A spreadsheet's 0.05 that it shows as 5%."""


@dataclass(frozen=True)
class Column:
    """`stored_numbers` has the true numbers of a column that may mix them with text, else NaN."""

    header: str
    cells: pa.ChunkedArray
    stored_numbers: np.ndarray | None = None
    shown_as_percent: np.ndarray | None = None

    @classmethod
    def of_objects(cls, header: str, cells: Sequence[Any]) -> "Column":
        text = pa.chunked_array([[cell_text(cell) or None for cell in cells]], pa.string())
        numbers = [cell if isinstance(cell, float) else np.nan for cell in cells]
        percent = np.array([isinstance(cell, Percentage) for cell in cells], dtype=bool)
        return cls(header, text, np.array(numbers, dtype=np.float64), percent)

    @property
    def is_text(self) -> bool:
        return bool(pa.types.is_string(self.cells.type))

    @cached_property
    def text(self) -> pa.ChunkedArray:
        """Every cell as trimmed text, null where blank."""
        cells = self.cells
        if self.is_text:
            return trimmed(cells)
        if pa.types.is_floating(cells.type):
            whole = pc.and_(pc.equal(pc.floor(cells), cells), pc.less(pc.abs(cells), 1e18))
            integers = pc.if_else(whole, cells, None).cast(pa.int64())
            return pc.coalesce(integers.cast(pa.string()), cells.cast(pa.string()))
        try:
            return trimmed(cells.cast(pa.string()))
        except pa.ArrowException:
            return Column.of_objects(self.header, cells.to_pylist()).text

    @cached_property
    def distinct(self) -> tuple[list[str], np.ndarray]:
        """The distinct texts, and each cell's place among them. The last is the blank."""
        encoded = (self.cells if self.is_text else self.text).dictionary_encode().combine_chunks()
        texts = pc.utf8_trim(encoded.dictionary, PADDING).to_pylist()
        return [*texts, ""], np.asarray(pc.fill_null(encoded.indices, len(texts)))

    @property
    def written(self) -> pa.ChunkedArray:
        """The text of the cells that were stored as text, to which a locale can apply."""
        if self.stored_numbers is None:
            return self.text
        return pc.if_else(pa.array(np.isnan(self.stored_numbers)), self.text, None)

    def take(self, places: np.ndarray | slice) -> "Column":
        cells = self.cells[places] if isinstance(places, slice) else self.cells.take(places)
        extras = (self.stored_numbers, self.shown_as_percent)
        return Column(self.header, cells, *(None if e is None else e[places] for e in extras))


@dataclass(frozen=True)
class Sheet:
    """`ragged` has the cause for each row number whose cells cannot be matched to headers."""

    name: str
    columns: list[Column]
    rows: np.ndarray
    header_row: int | None = None
    titles: tuple[str, ...] = ()
    ragged: dict[int, str] = field(default_factory=dict)
    usual_decimal: str | None = "."
    unknown_code_page: bool = False

    def take(self, places: np.ndarray | slice) -> "Sheet":
        columns = [column.take(places) for column in self.columns]
        return replace(self, columns=columns, rows=self.rows[places])


def filled(cells: Sequence[str]) -> list[str]:
    return [text for cell in cells if (text := cell.strip(PADDING))]


def count_expected(cells: Sequence[str], expect: Collection[str]) -> int:
    return len({normalise_header(cell) for cell in filled(cells)}.intersection(expect))


def find_header(records: Sequence[Sequence[str]], expect: Collection[str]) -> int:
    """The first record with the most expected names, or else the first that is about full."""
    hits = [count_expected(cells, expect) for cells in records]
    if max(hits) > 0:
        return hits.index(max(hits))
    counts = [len(filled(cells)) for cells in records]
    full = np.quantile([count for count in counts if count] or [0], 0.75, method="higher")
    # An index column often has no header.
    spare = [bool(count and not cells[0]) for count, cells in zip(counts, records, strict=True)]
    return int(np.argmax(np.add(counts, spare) >= 0.75 * full))


def title_lines(records: Sequence[Sequence[str]]) -> tuple[str, ...]:
    return tuple(" ".join(filled(cells)) for cells in records if filled(cells))
