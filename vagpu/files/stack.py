"""Several files as one table. Each keeps its own headers, ways of writing and row numbers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from vagpu.core.errors import Problems
from vagpu.files.parser import Cause
from vagpu.files.table import RATE_CEILING, Required, Table


def stacked(tables: Sequence[Table], name: str) -> Table:
    return tables[0] if len(tables) == 1 else Stack(tables, name)


class Stack(Table):
    """A file that lacks a column is at fault only if one of its own rows requires it."""

    def __init__(self, tables: Sequence[Table], name: str) -> None:
        self.name, self.titles, self.header_row = name, (), None
        self.headers = list(dict.fromkeys(it for table in tables for it in table.headers))
        self.problems = Problems(dict.fromkeys(it for table in tables for it in table.problems))
        for table in tables:
            table.problems = self.problems
        self._tables, self._starts = tuple(tables), np.cumsum([0, *map(len, tables)])

    def __len__(self) -> int:
        return int(self._starts[-1])

    @property
    def parts(self) -> list[tuple[Table, slice]]:
        return list(zip(self._tables, map(slice, self._starts, self._starts[1:]), strict=False))

    @cached_property
    def rows(self) -> np.ndarray:  # type: ignore[override]
        """As a message gives them: "5 of east.csv"."""
        names = [PurePath(table.name).name for table in self._tables]
        if len(set(names)) < len(names):
            names = [table.name for table in self._tables]
        named = zip(self._tables, names, strict=True)
        return np.array([f"{row} of {name}" for it, name in named for row in it.rows], object)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(it for table in self._tables for it in table.columns))

    def has(self, name: str) -> bool:
        return sum(table.has(name) for table in self._tables) > 0

    def pass_over(self, *names: str) -> None:
        for table in self._tables:
            table.pass_over(*names)

    def was_read(self, name: str) -> bool:
        return any(table.was_read(name) for table in self._tables)

    def was_parsed(self, name: str) -> bool:
        return any(table.was_parsed(name) for table in self._tables)

    def is_renamed(self, header: str) -> bool:
        return any(table.is_renamed(header) for table in self._tables)

    def header(self, name: str) -> str:
        """Our name for it, where the files spell it differently."""
        spelt = {table.header(name) for table in self._tables if table.has(name)}
        return spelt.pop() if len(spelt) == 1 else name

    def peek(self, name: str) -> np.ndarray:
        return np.concatenate([table.peek(name) for table in self._tables])

    def peek_text(self, name: str) -> pd.Series:
        return pd.concat([table.peek_text(name) for table in self._tables], ignore_index=True)

    def text(self, name: str, required: Required = True) -> pd.Series:
        texts = [table.text(name, own) for table, own in self._split(required)]
        return pd.concat(texts, ignore_index=True)

    def numbers(
        self,
        name: str,
        required: Required = True,
        rate: bool = False,
        *,
        ceiling: float = RATE_CEILING,
    ) -> np.ndarray:
        split = self._split(required)
        return np.concatenate([it.numbers(name, own, rate, ceiling=ceiling) for it, own in split])

    def dates(self, name: str, required: Required = True) -> np.ndarray:
        return np.concatenate([table.dates(name, own) for table, own in self._split(required)])

    def choice(self, name: str, codes: Mapping[str, int], required: Required = True) -> np.ndarray:
        return np.concatenate([it.choice(name, codes, own) for it, own in self._split(required)])

    def report(self, mask: np.ndarray | pd.Series, column: str, cause: Cause) -> None:
        for (table, own), start in zip(self._split(np.asarray(mask)), self._starts, strict=False):
            table.report(own, column, cause if isinstance(cause, str) else _from(start, cause))

    def take(self, kept: np.ndarray) -> Table:
        return Stack([table.take(own) for table, own in self._split(kept)], self.name)

    def supply(self, name: str, values: np.ndarray, blank: str = "is blank") -> None:
        for table, own in self._split(values):
            table.supply(name, own, blank)

    def _split(self, by_record: Any) -> Iterator[tuple[Table, Any]]:
        for table, records in self.parts:
            yield table, by_record[records] if np.ndim(by_record) else by_record


def _from(start: int, cause: Callable[[int], str]) -> Callable[[int], str]:
    return lambda index: cause(int(start) + index)
