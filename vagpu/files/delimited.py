"""CSV and its relatives. Arrow reads a regular file; the csv module takes the rest."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from vagpu.core.errors import InputError
from vagpu.files.options import ReadOptions, setting
from vagpu.files.sheet import (
    HEADER_SEARCH_ROWS,
    PADDING,
    Column,
    Sheet,
    count_expected,
    filled,
    find_header,
    title_lines,
)
from vagpu.files.source import (
    HEAD_BYTES,
    check_limit,
    check_shape,
    decode,
    kind_of,
    opened,
    read_head,
    reading,
    refusal,
)

Record = tuple[int, list[str]]
"""The line on which a record starts, and its cells."""

# The comma comes last because it is also a decimal mark, and so loses a tie.
SEPARATORS = "\t;|,"
CELLS_PER_BATCH = 200_000
END_OF_FILE_MARKS = "\x1a\0"


def records(path: Path, lines: Iterable[str], separator: str) -> Iterator[Record]:
    """Every record that is not blank. A stray quote is refused, since it swallows rows."""
    consumed: list[str] = []

    def watched() -> Iterator[str]:
        for line in lines:
            consumed.append(line)
            yield line.rstrip(END_OF_FILE_MARKS)

    row = 1
    try:
        for cells in csv.reader(watched(), delimiter=separator, skipinitialspace=True):
            if len(consumed) > 1:
                list(csv.reader(consumed, delimiter=separator, skipinitialspace=True, strict=True))
            if any(cell.strip(PADDING) for cell in cells):
                yield row, cells
            row += len(consumed)
            consumed.clear()
    except csv.Error:
        cause = f"a quote is not closed, or a cell has over {csv.field_size_limit():,} characters"
        raise refusal(path, cause, row) from None


def count_lines(file: IO[bytes]) -> int:
    """Exact for UTF-8 and code pages, whatever the line ends; never too few for UTF-16."""
    count, last = 0, b"\n"
    while block := file.read(HEAD_BYTES):
        codes = np.frombuffer(block, np.uint8)
        feeds = codes == ord("\n")
        count += int(np.count_nonzero(feeds)) - (last == b"\r" and block.startswith(b"\n"))
        last = block[-1:]
        if b"\r" in block:
            count += int(np.count_nonzero((codes[:-1] == ord("\r")) & ~feeds[1:])) + (last == b"\r")
    return count + (last not in b"\r\n")


def batched(stream: Iterator[Record], width: int) -> Iterator[list[Record]]:
    while batch := list(islice(stream, 1 + CELLS_PER_BATCH // width)):
        yield batch


def usual_width(sample: Iterable[Record]) -> tuple[int, int]:
    """The commonest number of cells in a record (the larger on a tie), and how many have it."""
    counts = Counter(len(cells) for _, cells in sample)
    return max(counts.items(), key=lambda item: item[::-1], default=(0, 0))


@dataclass(frozen=True)
class Start:
    """The first records of a text file, split by the separator that suits them best."""

    separator: str
    sample: list[Record]
    encoding: str | None


def read_start(
    path: Path, head: bytes, options: ReadOptions, key: str, expect: Collection[str] = ()
) -> Start:
    whole = len(head) < HEAD_BYTES
    text, encoding = decode(path, head, options.encoding, key, whole=whole)
    lines = io.StringIO(text.lstrip("\ufeff"), newline="").readlines()
    if not whole and len(lines) < 2:
        raise refusal(path, f"is too large: a line has over {HEAD_BYTES:,} bytes", 1)
    lines = lines[: None if whole else -1][: HEADER_SEARCH_ROWS + (options.header_row or 0)]
    declared = re.fullmatch(r'"?sep=([ -~\t])"?\W*', lines[0], re.IGNORECASE) if lines else None
    if declared:
        lines[0] = "\n"
    samples: dict[str, list[Record]] = {}
    for separator in options.separator or (declared[1] if declared else SEPARATORS):
        samples[separator] = []
        with suppress(InputError):  # The full read reports it, once the separator is known.
            samples[separator].extend(records(path, lines, separator))

    def merit(separator: str) -> tuple[int, int, bool]:
        split = [record for record in samples[separator] if len(record[1]) > 1]
        hits = max((count_expected(cells, expect) for _, cells in split[:50]), default=0)
        return hits, usual_width(split)[1], not split and separator == ","

    separator = max(samples, key=merit)
    if not samples[separator]:
        list(records(path, lines, separator))
        raise refusal(path, "is empty")
    check_shape(path, 1, max(len(cells) for _, cells in samples[separator]))
    return Start(separator, samples[separator], encoding)


@dataclass(frozen=True)
class Header:
    """`width` is the number of cells in a regular row, with any trailing separators.

    `last_row` differs from `row` when a name holds a line break.
    """

    row: int
    last_row: int
    names: list[str]
    width: int
    titles: tuple[str, ...] = ()

    def misfit(self, cells: list[str]) -> str | None:
        """Why these cells cannot be matched to the names."""
        count = len(self.names)
        if len(cells) in (count, self.width) and not filled(cells[count:]):
            return None
        hint = "; quote any value that holds the separator" if len(cells) > count else ""
        return f"has {len(cells)} cell{'s' * (len(cells) > 1)}, not {count}{hint}"


def locate_header(
    path: Path, start: Start, options: ReadOptions, key: str, expect: Collection[str]
) -> Header:
    rows = [row for row, _ in start.sample]
    sample = [cells for _, cells in start.sample]
    if options.header_row is None:
        index = find_header(sample, expect)
    elif options.header_row in rows:
        index = rows.index(options.header_row)
    else:
        raise refusal(path, f"is blank; check {setting(key, 'header_row')}", options.header_row)
    names = [name.strip(PADDING) for name in sample[index]]
    named = max(place for place, name in enumerate(names, 1) if name)
    width = usual_width(start.sample[index + 1 :])[0]
    width = width if width >= named else len(names)
    last_row = rows[index] + len(re.findall("\r\n?|\n", ",".join(sample[index])))
    return Header(rows[index], last_row, names[:width], width, title_lines(sample[:index]))


def read_delimited(
    path: Path, head: bytes, options: ReadOptions, key: str, expect: Collection[str]
) -> Sheet:
    # Refuse a binary file before reading all of it.
    decode(path, head[:4096], options.encoding, key, whole=False)
    with reading(path), opened(path) as file:
        data = file.read()
    encoding: str | None = "utf-8"
    if options.encoding or b"\0" in head or not data.isascii():
        text, encoding = decode(path, data, options.encoding, key)
        data = text.lstrip("\ufeff").encode(errors="replace")
        del text
    data = data.rstrip(END_OF_FILE_MARKS.encode())
    as_utf8 = options.model_copy(update={"encoding": "utf-8"})
    start = read_start(path, data[:HEAD_BYTES], as_utf8, key, expect)
    header = locate_header(path, start, options, key, expect)
    lines = count_lines(io.BytesIO(data))
    check_shape(path, lines - header.last_row, header.width)
    ragged: dict[int, str] = {}
    cells = _read_regular(data, start.separator, header, lines)
    if cells is None:
        cells, rows, ragged = _read_irregular(path, data, start.separator, header)
    else:
        rows = np.arange(len(cells)) + header.last_row + 1
    return Sheet(
        name=str(path),
        columns=[Column(name, cells.column(place)) for place, name in enumerate(header.names)],
        rows=rows,
        header_row=header.row,
        titles=header.titles,
        ragged=ragged,
        usual_decimal="." if start.separator == "," else None,
        unknown_code_page=encoding is None,
    )


def read_records(
    path: Path, options: ReadOptions, key: str, first_cell: str
) -> list[Record] | None:
    """A small text file that is not one table, from the first row that starts so; or else None."""
    head = read_head(path, 2**63)
    if kind_of(path, head) != "text":
        return None
    start = read_start(path, head, options, key)
    starts = (
        at for at, row in start.sample if row[0].strip(PADDING).lower().startswith(first_cell)
    )
    if (first := next(starts, None)) is None:
        return None
    check_limit(path, len(head), HEAD_BYTES - 1, "bytes")
    text = decode(path, head, options.encoding, key)[0].lstrip("\ufeff")
    found = records(path, io.StringIO(text, newline=""), start.separator)
    return [record for record in found if record[0] >= first]


def _read_regular(data: bytes, separator: str, header: Header, lines: int) -> pa.Table:
    """One record a line, all of one width, or else None."""
    if f'{separator} "'.encode() in data[:HEAD_BYTES]:
        return None
    names = [str(place) for place in range(header.width)]
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                column_names=names, skip_rows=header.last_row, block_size=2**22
            ),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if header.last_row + len(cells) != lines:
        return None
    unnamed = cells.columns[len(header.names) :]
    return cells if all(column.null_count == len(cells) for column in unnamed) else None


def _read_irregular(
    path: Path, data: bytes, separator: str, header: Header
) -> tuple[pa.Table, np.ndarray, dict[int, str]]:
    count = len(header.names)
    schema = pa.schema([(str(place), pa.string()) for place in range(count)])
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    body = (record for record in records(path, lines, separator) if record[0] > header.row)
    batches, rows, ragged = [], [], {}
    for batch in batched(body, count):
        for row, cells in batch:
            rows.append(row)
            if cause := header.misfit(cells):
                ragged[row] = cause
            cells[:] = (cells + [""] * (count - len(cells)))[:count]
        by_column = zip(*(cells for _, cells in batch), strict=True)
        batches.append(pa.record_batch([pa.array(c, pa.string()) for c in by_column], schema))
    return pa.Table.from_batches(batches, schema), np.array(rows, dtype=np.int64), ragged
