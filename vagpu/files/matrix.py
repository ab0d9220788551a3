"""Large grids of numbers, streamed so that memory stays near the size of the result."""

import io
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from vagpu.core.errors import InputError, Problem, suggestion
from vagpu.files.delimited import (
    Header,
    Record,
    Start,
    batched,
    count_lines,
    locate_header,
    read_start,
    records,
    usual_width,
)
from vagpu.files.numbers import (
    WrittenNumbers,
    not_a_number,
    plain_numbers,
    unknown_mark,
)
from vagpu.files.options import DEFAULT_OPTIONS, ReadOptions, setting
from vagpu.files.sheet import PADDING, filled, normalise_header, trimmed
from vagpu.files.source import (
    ASSUMED_CODE_PAGE,
    MAX_STREAM_BYTES,
    MAX_TABLE_BYTES,
    check_shape,
    kind_of,
    opened,
    read_head,
    reading,
    refusal,
    zipped,
)
from vagpu.files.table import LISTED_ROWS

_FAILED_NUMBER = re.compile(r"#[A-Z/0]+[!?]?|[+-]?(nan|inf|infinity)|n/?a|null|none", re.IGNORECASE)
_WORD_OR_DATE = re.compile(r"[^\W\d]{2}|^\d+([-/.])\d+\1\d+|^[^\d]{3,}$")


Unused = Callable[[np.ndarray], np.ndarray]
"""Marks the cells of a batch whose values play no part, so that they may be blank."""


def read_matrix(
    path: Path,
    *,
    max_columns: int | None = None,
    max_rows: int | None = None,
    options: ReadOptions = DEFAULT_OPTIONS,
    key: str = "",
) -> np.ndarray:
    """A grid of numbers with no header, or just its first `max_rows` and `max_columns`."""
    path = Path(path)
    start = _start(path, MAX_TABLE_BYTES, options, key)
    body = _beneath_titles(path, start.sample, options)
    width = usual_width(body)[0]
    if start.separator == "," and options.separator is None and _may_be_one_column(body):
        cause = (
            "may be two columns, or one with decimal commas; "
            f'set {setting(key, "separator")} to "," for two or ";" for one'
        )
        raise refusal(path, cause, body[0][0])
    count = max(
        max(place for place, cell in enumerate(cells, 1) if cell.strip(PADDING))
        for _, cells in body
        if len(cells) == width
    )
    above = body[0][0] - 1
    header = Header(above, above, [str(place + 1) for place in range(count)], width)
    places = list(range(count))[:max_columns]
    with reading(path), opened(path) as file:
        capacity = min(count_lines(file), sys.maxsize if max_rows is None else max_rows)
    check_shape(path, capacity, len(places))
    matrix, done = np.empty((capacity, len(places))), 0
    for block in _Grid(path, start, header, places, options, key).blocks(max_rows):
        matrix[done : done + len(block)] = block
        done += len(block)
    return matrix[:done]


def read_header(
    path: Path, *, expect: Sequence[str] = (), options: ReadOptions = DEFAULT_OPTIONS, key: str = ""
) -> list[str]:
    """The headers of a CSV file of any size, as it spells them."""
    return filled(_headed(Path(path), expect, options, key)[1].names)


def read_batches(
    path: Path,
    columns: Sequence[str],
    *,
    options: ReadOptions = DEFAULT_OPTIONS,
    key: str = "",
    unused: Unused | None = None,
) -> Iterator[np.ndarray]:
    """Numeric columns of a CSV file of any size, as float64 arrays `[row, column]`."""
    path = Path(path)
    start, header = _headed(path, columns, options, key)
    names = [normalise_header(name) for name in header.names]
    problems = []
    for column in columns:
        if (count := names.count(normalise_header(column))) != 1:
            missing = f"is missing; {suggestion(column, filled(header.names))}"
            cause = "is a duplicate header" if count else missing
            problems.append(Problem(str(path), cause, header.row, column))
    if problems:
        raise InputError(*problems)
    places = [names.index(normalise_header(column)) for column in columns]
    return _Grid(path, start, header, places, options, key, unused).blocks(None)


def _start(
    path: Path, limit: int, options: ReadOptions, key: str, expect: Sequence[str] = ()
) -> Start:
    head = read_head(path, limit)
    if (kind := kind_of(path, head)) != "text":
        raise refusal(path, f"is {kind}, where a CSV file is expected")
    return read_start(path, head, options, key, expect)


def _headed(
    path: Path, expect: Sequence[str], options: ReadOptions, key: str
) -> tuple[Start, Header]:
    names = [normalise_header(name) for name in expect]
    start = _start(path, MAX_STREAM_BYTES, options, key, names)
    return start, locate_header(path, start, options, key, names)


def _may_be_one_column(body: list[Record]) -> bool:
    return all(re.fullmatch(r"-?\d+,\d+", ",".join(cells).strip()) for _, cells in body) and all(
        len(cells) == 2 for _, cells in body
    )


def _beneath_titles(path: Path, sample: list[Record], options: ReadOptions) -> list[Record]:
    """A title starts with a word and has few numbers, unlike a spoilt first row."""
    width = usual_width(sample)[0]
    for index, (row, cells) in enumerate(sample):
        texts = filled(cells)
        wordy = [bool(_WORD_OR_DATE.search(t) and not _FAILED_NUMBER.fullmatch(t)) for t in texts]
        numbers = sum(
            not word and any(map(str.isdigit, t)) for word, t in zip(wordy, texts, strict=True)
        )
        if row <= (options.header_row or 0) or (wordy[0] and numbers < width / 2):
            continue
        counting = ([str(first + n) for n in range(len(texts))] for first in (0, 1))
        if options.header_row is None and len(texts) > 3 and texts in counting:
            raise refusal(path, "numbers the columns, but the file should have no header", row)
        return sample[index:]
    raise refusal(path, "has no rows of numbers")


@dataclass(frozen=True)
class _Grid:
    """The columns at `places`, in which every cell must be a finite number."""

    path: Path
    start: Start
    header: Header
    places: list[int]
    options: ReadOptions
    key: str
    unused: Unused | None = None

    def _filled(self, block: np.ndarray) -> np.ndarray:
        return block if self.unused is None else np.where(self.unused(block), 0.0, block)

    def blocks(self, max_rows: int | None) -> Iterator[np.ndarray]:
        """Arrow reads as far as the file is clean, and the tolerant reader goes on from there."""
        sample = [record for record in self.start.sample if record[0] > self.header.row]
        usual = "." if self.start.separator == "," else None
        cells = self._cells([record for record in sample[:20] if not self.header.misfit(record[1])])
        written = WrittenNumbers(cells)
        mark = self.options.decimal or written.likeliest_mark() or written.presumed_mark(usual)
        done = 0
        with reading(self.path):
            if mark is not None:
                with suppress(pa.ArrowInvalid, UnicodeError):
                    for block in self._clean_blocks(mark):
                        yield block[: None if max_rows is None else max_rows - done]
                        done += len(block)
                        if max_rows is not None and done >= max_rows:
                            break
                    return
            yield from self._tolerant_blocks(mark, done, max_rows)

    def _clean_blocks(self, mark: str) -> Iterator[np.ndarray]:
        names = [str(place) for place in range(self.header.width)]
        trailing = names[len(self.header.names) :]
        wanted = list(dict.fromkeys([names[place] for place in self.places] + trailing))
        encoding = (self.start.encoding or ASSUMED_CODE_PAGE).removesuffix("-sig")
        with (
            opened(self.path) as file,
            pyarrow.csv.open_csv(
                pa.input_stream(file if zipped(self.path) else self.path, compression=None),
                pyarrow.csv.ReadOptions(
                    column_names=names,
                    skip_rows=self.header.last_row,
                    encoding=encoding,
                    use_threads=False,
                ),
                # Without quoting, a stray quote cannot swallow rows.
                pyarrow.csv.ParseOptions(delimiter=self.start.separator, quote_char=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pa.float64()),
                    include_columns=wanted,
                    null_values=[""],
                    decimal_point=mark,
                ),
            ) as reader,
        ):
            for batch in reader:
                chosen = batch.select([names[place] for place in self.places])
                block = self._filled(np.asarray(chosen.to_tensor(null_to_nan=True)))
                overflows = any(batch[name].null_count < len(batch) for name in trailing)
                if overflows or not np.isfinite(block).all():
                    raise pa.ArrowInvalid("not a clean grid")
                yield block

    def _tolerant_blocks(
        self, mark: str | None, first: int, max_rows: int | None
    ) -> Iterator[np.ndarray]:
        problems: list[Problem] = []
        encoding = self.start.encoding or ASSUMED_CODE_PAGE
        with opened(self.path) as file:
            lines = io.TextIOWrapper(file, encoding, errors="replace", newline="")
            stream = records(self.path, lines, self.start.separator)
            body = (record for record in stream if record[0] > self.header.row)
            for batch in batched(islice(body, first, max_rows), self.header.width):
                block = self._parse(batch, mark, problems)
                if len(problems) > LISTED_ROWS:
                    break
                if not problems:
                    yield block
        problems.sort(key=lambda problem: problem.row or 0)
        if len(problems) > LISTED_ROWS:
            row = problems[LISTED_ROWS].row
            problems[LISTED_ROWS:] = [Problem(str(self.path), "and more from here on", row)]
        if problems:
            raise InputError(*problems)

    def _cells(self, batch: list[Record]) -> pa.Array:
        flat = [cells[place] for _, cells in batch for place in self.places]
        return trimmed(pa.array(flat, pa.string()))

    def _parse(self, batch: list[Record], mark: str | None, problems: list[Problem]) -> np.ndarray:
        fitting = []
        for row, cells in batch:
            if cause := self.header.misfit(cells):
                problems.append(Problem(str(self.path), cause, row))
            else:
                fitting.append((row, cells))
        text = self._cells(fitting)
        values = plain_numbers(text) if mark == "." else None
        written = WrittenNumbers(text)
        if values is None:
            mark = mark or written.likeliest_mark()
            values = written.values(mark)
        values = self._filled(values.reshape(len(fitting), len(self.places)))
        for index in np.flatnonzero(~np.isfinite(values))[: LISTED_ROWS + 1]:
            record, place = divmod(int(index), len(self.places))
            where = fitting[record][0], self.header.names[self.places[place]]
            cell = text[index].as_py()
            if written.either_way[index]:
                raise InputError(Problem(str(self.path), unknown_mark(cell, self.key), *where))
            cause = not_a_number(cell, mark) if cell else "is blank"
            problems.append(Problem(str(self.path), cause, *where))
        return values
