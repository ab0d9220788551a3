"""A table whose typed accessors gather every fault instead of stopping at the first."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from vagpu.core.command import reviewer
from vagpu.core.errors import InputError, Problem, Problems, suggestion
from vagpu.files.options import DEFAULT_OPTIONS, ReadOptions, setting
from vagpu.files.parser import Cause, Parsed, Parser, Question
from vagpu.files.sheet import Column, Sheet, normalise_header
from vagpu.files.usage import Usage

LISTED_ROWS = 20
RATE_CEILING = 0.25

Required = bool | np.ndarray
"""Whether a blank cell is a fault: in every row, in none, or in the rows of a mask."""


class Table:
    """Named columns. Read them all, then call `raise_problems` before using any value.

    An accessor never raises. It gives NaN, NaT, "" or -1 for a blank or a faulty cell.
    `headers` are spelled as in the file, and `titles` are the lines above them.
    """

    def __init__(
        self, sheet: Sheet, options: ReadOptions, key: str, rename: Mapping[str, str]
    ) -> None:
        self.name = sheet.name
        self.rows = sheet.rows
        self.titles = sheet.titles
        self.header_row = sheet.header_row
        self.headers = [column.header for column in sheet.columns if column.header]
        self.problems = Problems()
        self._sheet, self._key = sheet, key
        self._parser = Parser(sheet, options, key)
        self._parsed: dict[tuple[str, ...], Parsed] = {}
        self._faulted: dict[str, np.ndarray] = {}
        listed_in = setting(key, "unused_columns") if key and options is not DEFAULT_OPTIONS else ""
        self._usage: Usage = reviewer((Usage, self.name), lambda: Usage(self.name, listed_in))
        self._mapped = {normalise_header(ours): theirs for ours, theirs in rename.items()}
        in_file = self._index_headers()
        taken = {*self._mapped, *map(normalise_header, rename.values())}
        self._columns = {name: column for name, column in in_file.items() if name not in taken}
        for ours, theirs in self._mapped.items():
            if normalise_header(theirs) in in_file:
                self._columns[ours] = in_file[normalise_header(theirs)]
            else:
                self._report_missing(ours)
        unused = set(map(normalise_header, options.unused_columns))
        for name, column in (in_file | self._columns).items():
            if name in self._columns or not self.is_renamed(column.header):
                self._usage.headers[name] = column.header
            if name in unused or normalise_header(column.header) in unused:
                self._usage.read.add(name)
        self._list(self._ragged, None, lambda index: sheet.ragged[int(self.rows[index])])

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def columns(self) -> list[str]:
        """The names, after any renaming, as `normalise_header` spells them."""
        return list(self._columns)

    def has(self, name: str) -> bool:
        self._usage.sought[normalise_header(name)] = name
        return normalise_header(name) in self._columns

    def pass_over(self, *names: str) -> None:
        """These columns are known to play no part. With no names, all are."""
        self._usage.read.update(map(normalise_header, names) if names else self._usage.headers)

    def was_read(self, name: str) -> bool:
        return normalise_header(name) in self._usage.read

    def peek(self, name: str) -> np.ndarray:
        """A column's numbers, or NaN, with no fault found and without counting as read."""
        column = self._columns.get(normalise_header(name)) or self._blank_column
        parsed = self._parsed.get((normalise_header(name), "numbers"))
        return (parsed or self._parser.numbers(column)).values

    def is_renamed(self, header: str) -> bool:
        """Whether the column mapping takes this header of the file under one of our names."""
        return normalise_header(header) in map(normalise_header, self._mapped.values())

    def header(self, name: str) -> str:
        """A column's name as the file spells it."""
        name_key = normalise_header(name)
        return (
            self._columns[name_key].header if self.has(name) else self._mapped.get(name_key, name)
        )

    def text(self, name: str, required: Required = True) -> pd.Series:
        text = self._read(name, required, self._parser.text, "text")
        return pd.Series(pd.arrays.ArrowStringArray(text.cast(pa.large_string())), name=name)

    def numbers(
        self,
        name: str,
        required: Required = True,
        rate: bool = False,
        *,
        ceiling: float = RATE_CEILING,
    ) -> np.ndarray:
        """A `rate` may be written 5% or 0.05. Bare, it may be in percent if above `ceiling`."""

        def parse(column: Column) -> Parsed:
            if rate:
                return self._parser.rates(column, name, ceiling)
            return self._parser.numbers(column, name)

        return self._read(name, required, parse, f"rates {ceiling}" if rate else "numbers").copy()

    def dates(self, name: str, required: Required = True) -> np.ndarray:
        return self._read(name, required, self._parser.dates, "dates").copy()

    def choice(self, name: str, codes: Mapping[str, int], required: Required = True) -> np.ndarray:
        def parse(column: Column) -> Parsed:
            return self._parser.choices(column, codes)

        return self._read(name, required, parse, f"choice {dict(codes)}").copy()

    def report(self, mask: np.ndarray | pd.Series, column: str, cause: Cause) -> None:
        """Record a fault in the masked rows. `cause` may be a function of the record's index."""
        self._list(self._newly_faulted(mask, column), self.header(column), cause)

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(*sorted(self.problems, key=lambda problem: problem.row or 0))

    def _read(
        self, name: str, required: Required, parse: Callable[[Column], Parsed], kind: str
    ) -> Any:
        entry = normalise_header(name), kind
        self._usage.read.add(entry[0])
        if entry not in self._parsed:
            column = self._columns.get(entry[0]) or self._blank_column
            parsed = self._parsed[entry] = parse(column)
            for mask, cause in parsed.faults:
                if isinstance(cause, Question):
                    self._ask(mask, name, cause)
                else:
                    self.report(mask, name, cause)
        if self.has(name):
            self.report(self._parsed[entry].blank & np.asarray(required), name, "is blank")
        elif np.any(required) or (self._sheet.unknown_code_page and not name.isascii()):
            self._report_missing(name)
        return self._parsed[entry].values

    def _newly_faulted(self, mask: np.ndarray | pd.Series, column: str) -> np.ndarray:
        fresh = np.broadcast_to(np.asarray(mask, dtype=bool), len(self))
        if fresh.any():
            name = normalise_header(column)
            faulted = self._faulted.setdefault(name, self._ragged.copy())
            fresh = fresh & ~faulted
            faulted |= fresh
        return fresh

    def _list(self, mask: np.ndarray, header: str | None, cause: Cause) -> None:
        indices = np.flatnonzero(mask)
        for index in map(int, indices[:LISTED_ROWS]):
            text = cause if isinstance(cause, str) else cause(index)
            self.problems.append(Problem(self.name, text, int(self.rows[index]), header))
        if len(rest := indices[LISTED_ROWS:]):
            text = f"and {len(rest):,} more row{'s' * (len(rest) > 1)} like this, from here on"
            self.problems.append(Problem(self.name, text, int(self.rows[rest[0]]), header))

    def _ask(self, mask: np.ndarray, name: str, question: Question) -> None:
        """One setting settles all of these cells, so the first stands for them."""
        for index in map(int, np.flatnonzero(self._newly_faulted(mask, name))[:1]):
            row = int(self.rows[index])
            self.problems.append(Problem(self.name, question.cause(index), row, self.header(name)))

    def _report_missing(self, name: str) -> None:
        if not self._newly_faulted(np.ones(len(self), dtype=bool), name).any():
            return
        used = {normalise_header(self.header(read)) for read, _ in self._parsed}
        spare = [header for header in self.headers if normalise_header(header) not in used]
        hint = suggestion(self.header(name), spare)
        cause = f"is missing; {hint}" if hint.endswith("?") else "is missing"
        if self._sheet.unknown_code_page and not "".join(self.headers).isascii():
            cause += f" (if the header is misread, set {setting(self._key, 'encoding')})"
        self.problems.append(Problem(self.name, cause, self.header_row, self.header(name)))

    def _index_headers(self) -> dict[str, Column]:
        columns: dict[str, Column] = {}
        for column in self._sheet.columns:
            name = normalise_header(column.header)
            if name in columns:
                cause = f"is a duplicate of the header {columns[name].header!r}"
                row = self.header_row
                self.problems.append(Problem(self.name, cause, row, column.header))
            elif name:
                columns[name] = column
        return columns

    @cached_property
    def _ragged(self) -> np.ndarray:
        if not self._sheet.ragged:
            return np.zeros(len(self), dtype=bool)
        return np.isin(self.rows, list(self._sheet.ragged))

    @cached_property
    def _blank_column(self) -> Column:
        return Column("", pa.chunked_array([pa.nulls(len(self), pa.string())]))
