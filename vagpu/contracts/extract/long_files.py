"""Joins a file with any number of rows for a contract to the inforce."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Float, Int

from vagpu.contracts.extract.settings import LongFile
from vagpu.contracts.extract.sources import open_files
from vagpu.files import Table, stacked

ID = "contract_id"


@dataclass(frozen=True)
class Roll:
    """An extract's contracts, and the ids of its rows that are left out."""

    kept: Table
    left_out: pd.Series


@dataclass(frozen=True)
class Joined:
    """`table` has the rows of the contracts kept. Read its columns, then gather its `faults`."""

    table: Table
    record: Int[np.ndarray, " row"]  # in the inforce table
    left_out_amount: Float[np.ndarray, " left_out"]
    contracts: int

    def total(self, by_row: Float[np.ndarray, " row"]) -> Float[np.ndarray, " record"]:
        return np.bincount(self.record, np.nan_to_num(by_row), self.contracts).astype(float)

    @property
    def has_rows(self) -> np.ndarray:
        return np.bincount(self.record, minlength=self.contracts) > 0


def join(settings: LongFile, key: str, roll: Roll, columns: Sequence[str], amount: str) -> Joined:
    """An unknown contract is a fault. The rows of one left out go with it, and need not be valid.

    `columns` tell the header from titles. `amount` is the one that is added up for those left out.
    """
    opened = open_files(settings, key, (ID, *columns))
    table = stacked([it.table for it in opened], key)
    ids = table.peek_text(ID)
    record, left_out = _places(ids, roll.kept.text(ID)), _places(ids, roll.left_out)
    goes = (record < 0) & (left_out >= 0)
    if (is_unknown := (record < 0) & ~goes).any():
        table.text(ID, required=is_unknown)
        table.report(is_unknown, ID, lambda i: f"{ids.iloc[i]!r} is not in the inforce")
    table.pass_over(ID)
    gone = np.nan_to_num(table.peek(amount)[goes]) if goes.any() else None
    amounts = np.bincount(left_out[goes], gone, len(roll.left_out)).astype(float)
    return Joined(table.take(record >= 0), record[record >= 0], amounts, len(roll.kept))


def _places(ids: pd.Series, among: pd.Series) -> Int[np.ndarray, " row"]:
    ours, theirs = (pa.array(it, pa.large_string()) for it in (ids, among))
    found = np.asarray(pc.fill_null(pc.index_in(ours, value_set=theirs), -1), dtype=np.intp)
    return np.where((ids == "").to_numpy(dtype=bool), -1, found)
