"""A table whose typed accessors gather every fault instead of stopping at the first."""

import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vagpu.core.command import reviewer
from vagpu.core.errors import InputError, Problem, Problems, suggestion
from vagpu.files.codes import Codes, are_among, recoded
from vagpu.files.options import DEFAULT_OPTIONS, ReadOptions, setting
from vagpu.files.parser import Cause, Parsed, Parser, Question
from vagpu.files.sheet import Column, Sheet, normalise_header
from vagpu.files.usage import Usage

LISTED_ROWS = 20
RATE_CEILING = 0.25

Required = bool | np.ndarray
"""Whether a blank cell is a fault: in every row, in none, or in the rows of a mask."""


class _Recoded(NamedTuple):
    key: str
    codes: Codes[str]
    is_unknown: np.ndarray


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
        self._recoded: dict[str, _Recoded] = {}
        self._blank_causes: dict[str, str] = {}
        self._options = options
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
                self.report_missing(ours)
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

    @property
    def parts(self) -> list[tuple["Table", slice]]:
        """Each file's own table, and its records in this one."""
        return [(self, slice(0, len(self)))]

    @property
    def faults(self) -> list[Problem]:
        """Those found so far, by file and row."""
        own = (table.name for table, _ in self.parts)
        sources = list(dict.fromkeys([*own, *(it.source for it in self.problems)]))
        return sorted(self.problems, key=lambda it: (sources.index(it.source), it.row or 0))

    def holds(self, name: str) -> np.ndarray:
        """Whether each record's file has this column."""
        tables = [table for table, _ in self.parts]
        return np.repeat([table.has(name) for table in tables], list(map(len, tables)))

    def has_header(self, header: str) -> bool:
        return normalise_header(header) in map(normalise_header, self.headers)

    def is_listed_unused(self, name: str) -> bool:
        """By every file that has it."""
        return all(
            not {normalise_header(name), normalise_header(table.header(name))}.isdisjoint(
                map(normalise_header, table._options.unused_columns)
            )
            for table, _ in self.parts
            if table.has(name)
        )

    def has(self, name: str) -> bool:
        self._usage.sought[normalise_header(name)] = name
        return normalise_header(name) in self._columns

    def pass_over(self, *names: str) -> None:
        """These columns are known to play no part. With no names, all are."""
        self._usage.read.update(map(normalise_header, names) if names else self._usage.headers)

    def was_read(self, name: str) -> bool:
        return normalise_header(name) in self._usage.read

    def was_parsed(self, name: str) -> bool:
        """Unlike `was_read`, not if it was only passed over."""
        return any(entry[0] == normalise_header(name) for entry in self._parsed)

    def peek_text(self, name: str) -> pd.Series:
        """As `peek`, with "" for a blank."""
        column = self._columns.get(normalise_header(name)) or self._blank_column
        parsed = self._parser.text(column)
        text = parsed.values
        for mask, _ in parsed.faults:
            text = pc.if_else(pa.array(mask), column.text, text)
        return _series(text, name)

    def peek(self, name: str) -> np.ndarray:
        """A column's numbers, or NaN, with no fault found and without counting as read."""
        column = self._columns.get(normalise_header(name)) or self._blank_column
        parsed = self._parsed.get((normalise_header(name), "numbers"))
        return (parsed or self._parser.numbers(column)).values

    def as_read(self, name: str) -> Any:
        """A column's dates or numbers, as far as it is known to hold them, or else its text."""
        name = normalise_header(name)
        kinds = {
            kind.partition(" ")[0]: it for (of, kind), it in self._parsed.items() if of == name
        }
        for kind in (kind for kind in ("dates", "rates", "numbers") if kind in kinds):
            return kinds[kind].values
        column, options = self._columns[name], self._options
        rates = map(normalise_header, options.percent_columns + options.decimal_columns)
        if not kinds and not {name, normalise_header(column.header)}.isdisjoint(rates):
            return self._parser.rates(column, name, np.inf).values
        if not kinds and options.decimal == "," and not self._parser.numbers(column).faults:
            return self.peek(name)
        return self.peek_text(name)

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
        self.require_codes(name, required)
        return _series(self._read(name, required, self._parser.text, "text"), name)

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
            self.require_codes(name, True, but=codes)
            return self._parser.choices(column, codes)

        return self._read(name, required, parse, f"choice {dict(codes)}").copy()

    def report(self, mask: np.ndarray | pd.Series, column: str, cause: Cause) -> None:
        """Record a fault in the masked rows. `cause` may be a function of the record's index."""
        self._list(self._newly_faulted(mask, column), self.header(column), cause)

    def raise_problems(self) -> None:
        if faults := self.faults:
            raise InputError(*faults)

    def take(self, kept: np.ndarray) -> "Table":
        """The records of this mask, with their row numbers. The others' cells are never read."""
        if kept.all():
            return self
        places, table = np.flatnonzero(kept), copy.copy(self)
        table._sheet, table.rows = self._sheet.take(places), self.rows[places]
        table._parser = Parser(table._sheet, self._options, self._key)
        taken = dict(zip(map(id, self._sheet.columns), table._sheet.columns, strict=True))
        table._columns = {
            name: taken.get(id(it)) or it.take(places) for name, it in self._columns.items()
        }
        table._parsed, table._blank_causes = {}, dict(self._blank_causes)
        table._faulted = {name: mask[places] for name, mask in self._faulted.items()}
        table._recoded = {
            name: it._replace(is_unknown=it.is_unknown[places])
            for name, it in self._recoded.items()
        }
        for name in ("_ragged", "_blank_column"):
            vars(table).pop(name, None)
        return table

    def supply(self, name: str, values: np.ndarray, blank: str = "is blank") -> None:
        """Numbers from elsewhere become this column. `blank` is the fault of a NaN."""
        self._replace(name, Column("", pa.chunked_array([pa.array(values, from_pandas=True)])))
        self._blank_causes[normalise_header(name)] = blank

    def recode(self, name: str, codes: Codes[str], key: str) -> None:
        """Each code gives way to what it stands for. Other cells stay as they are."""
        column, is_unknown = recoded(self.peek_text(name), codes)
        self._replace(name, column)
        self._recoded[normalise_header(name)] = _Recoded(key, codes, is_unknown)

    def require_codes(self, name: str, required: Required, but: Collection[str] = ()) -> None:
        """Of a column with a code map: a cell that it lacks is a fault, unless among `but`."""
        found = self._recoded.get(normalise_header(name))
        if found is not None and (faulty := found.is_unknown & required).any():
            places, texts = pd.factorize(self.peek_text(name))
            faulty &= ~np.array(are_among(texts, but))[places]
            self.report(faulty, name, lambda i: found.codes.lacks(texts[places[i]], found.key))

    def _replace(self, name: str, column: Column) -> None:
        name_key = normalise_header(name)
        self._columns[name_key] = replace(column, header=self.header(name))
        self._parsed = {entry: it for entry, it in self._parsed.items() if entry[0] != name_key}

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
            cause = self._blank_causes.get(entry[0], "is blank")
            self.report(self._parsed[entry].blank & np.asarray(required), name, cause)
        elif np.any(required) or (self._sheet.unknown_code_page and not name.isascii()):
            self.report_missing(name)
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

    def report_missing(self, name: str, header: str = "") -> None:
        header = header or self.header(name)
        if not self._newly_faulted(np.ones(len(self), dtype=bool), name).any():
            return
        used = {normalise_header(self.header(read)) for read, _ in self._parsed}
        spare = [it for it in self.headers if normalise_header(it) not in used]
        hint = suggestion(header, spare)
        cause = f"is missing; {hint}" if hint.endswith("?") else "is missing"
        if self._sheet.unknown_code_page and not "".join(self.headers).isascii():
            cause += f" (if the header is misread, set {setting(self._key, 'encoding')})"
        self.problems.append(Problem(self.name, cause, self.header_row, header))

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


def _series(text: Any, name: str) -> pd.Series:
    return pd.Series(pd.arrays.ArrowStringArray(text.cast(pa.large_string())), name=name)
