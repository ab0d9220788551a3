"""Histories of Treasury par yields: the starting curve, and the NAIC mean reversion point."""

import datetime
import re
from pathlib import Path

import numpy as np
import pandas as pd

from vagpu.core.errors import InputError, Problem
from vagpu.core.warning import warn
from vagpu.economy.curves import GREATEST_YIELD, LEAST_YIELD, YieldCurve, parse_tenor
from vagpu.economy.dated_table import read_dated_table
from vagpu.economy.prescribed import ACADEMY
from vagpu.economy.settings import READ_KEY
from vagpu.files import ReadOptions, Table

_NOT_QUOTED = dict.fromkeys(("", "N/A", "NA", "ND", "."), 0)
# No Treasury of this term or longer has yielded under 0.3%, so these tell percent from decimals.
_LONG_TERM = 7
_LEAST_LONG_YIELD = 0.001
# The nominal constant-maturity series, always in percent: FRED's DGS10 and DGS3MO, or without the
# D for monthly averages, and H.15's RIFLGFCY10_N.B and RIFLGFCM03_N.B.
_FRED = re.compile(r"(?P<daily>D)?GS(?P<count>\d+)(?P<months>MO?)?", re.IGNORECASE)
_H15 = re.compile(
    r"(?:H15/H15/)?RIFLGFC(?:Y|(?P<months>M))(?P<count>\d+)_N\.(?:(?P<daily>[BD])|\w+)",
    re.IGNORECASE,
)


class YieldHistory:
    """A table with a date (or a year and a month) and a column a tenor, in percent or decimals.

    Only the cells that are used need be sound.
    """

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._table, self._dates = read_dated_table(path, options)
        self._columns = _tenor_columns(self._table)
        # A column may be empty: the Treasury published no 30-year yield for some years.
        for longest in sorted(self._columns, reverse=True):
            quoted = self._numbers(self._table, longest)
            if len(quoted := quoted[np.isfinite(quoted)]):
                break
        series = [match for header in self._columns.values() if (match := _series(header))]
        self._in_percent = bool(series) or (len(quoted) > 0 and np.median(quoted) > GREATEST_YIELD)
        if averaged := [match[0] for match in series if not match["daily"]]:
            warn(
                f"{self._table.name}: {', '.join(averaged)} hold averages, which are used where a "
                "day's closing yields are wanted. The daily series have those."
            )
        if self._in_percent:
            named = (*options.percent_columns, *self._columns.values())
            in_percent = options.model_copy(update={"percent_columns": named})
            self._table = read_dated_table(path, in_percent)[0]
        elif longest < _LONG_TERM:
            for name in self._columns.values():
                self._table.numbers(name, required=False, rate=True, ceiling=0)
            self._table.raise_problems()
        # FRED and H.15 have a row for each holiday, with no yields in it.
        self._trading = np.flatnonzero(np.any([*map(self._is_quoted, self._columns)], axis=0))

    def _is_quoted(self, tenor: float) -> np.ndarray:
        return self._table.choice(self._columns[tenor], _NOT_QUOTED, required=False) < 0

    def _numbers(self, table: Table, tenor: float) -> np.ndarray:
        return table.numbers(self._columns[tenor], required=False, rate=True, ceiling=np.inf)

    def _problem(
        self, cause: str, record: int | None = None, tenor: float | None = None
    ) -> Problem:
        row = None if record is None else int(self._table.rows[record])
        return Problem(self._table.name, cause, row, self._columns[tenor] if tenor else None)

    def _yields(self, records: list[int], tenors: list[float]) -> np.ndarray:
        """These cells, tenor × record, with NaN where no yield was quoted."""
        yields = np.array([self._numbers(self._table, tenor)[records] for tenor in tenors])
        problems = []
        for tenor, values in zip(tenors, yields, strict=True):
            texts = self._table.text(self._columns[tenor], required=False)
            is_quoted = self._is_quoted(tenor)
            for record, value in zip(records, values, strict=True):
                if is_quoted[record] and (cause := self._fault(value, tenor)):
                    cell = repr(text) if (text := texts.iloc[record]) else "the cell"
                    problems.append(self._problem(f"{cell} {cause}", record, tenor))
                    # The reader's own message may name the setting that settles the column.
                    problems += [p for p in self._table.problems if READ_KEY in p.cause]
        if problems:
            raise InputError(*problems)
        return yields

    def _fault(self, value: float, tenor: float) -> str | None:
        if np.isnan(value):
            return "cannot be read as a yield"
        if value > GREATEST_YIELD and not self._in_percent:
            return "is in percent where the rest of the file is in decimals; divide it by 100"
        least = _LEAST_LONG_YIELD if tenor >= _LONG_TERM and self._in_percent else LEAST_YIELD
        return None if least <= value <= GREATEST_YIELD else "is not a plausible yield"

    def curve_on(self, date: datetime.date) -> YieldCurve:
        """The curve of that day, or of the last trading day before a weekend or one holiday."""
        day = np.datetime64(date)
        earlier = self._trading[self._dates[self._trading] <= day]
        record = int(earlier[np.argmax(self._dates[earlier])]) if len(earlier) else None
        if record is None or (missed := np.busday_count(self._dates[record] + 1, day + 1)) > 1:
            cause = (
                f"has no row for the valuation date, {date}; "
                f"its dates run from {self._dates.min()} to {self._dates.max()}"
            )
            raise InputError(self._problem(cause))
        if missed:
            warn(
                f"{self._table.name} has no yields for {date}, so those of {self._dates[record]} "
                "are used. That is right only if the market was closed in between.",
                UserWarning,
            )
        tenors = list(self._columns)
        yields = zip(tenors, self._yields([record], tenors)[:, 0], strict=True)
        quoted = {tenor: float(value) for tenor, value in yields if not np.isnan(value)}
        if not quoted:
            raise InputError(self._problem("has no yields", record))
        return YieldCurve.of(quoted)

    def mean_reversion(self, date: datetime.date) -> float:
        """VM-20 Appendix 1: from month-end 20-year yields through the December before `date`."""
        rule = ACADEMY["mean_reversion"]
        if 20 not in self._columns:
            raise InputError(self._problem("has no column of 20-year yields"))
        length = max(term["months"] for term in rule["terms"])
        months = np.datetime64(f"{date.year:04}-01") - np.arange(length, 0, -1)
        in_order = self._trading[np.argsort(self._dates[self._trading])]
        last_record = dict(zip(self._dates[in_order].astype("M8[M]"), in_order, strict=True))
        found = [month for month in months if month in last_record]
        yields = self._yields([int(last_record[month]) for month in found], [20.0])[0]
        missing = sorted(set(months).difference(np.array(found)[~np.isnan(yields)]))
        if missing:
            cause = (
                f"the NAIC rule needs the 20-year yield of every month from {months[0]} to "
                f"{months[-1]}, and {len(missing)} are missing, the first in {missing[0]}; "
                "give a longer history, or set scenarios.mean_reversion to a rate"
            )
            raise InputError(self._problem(cause))
        history = pd.Series(yields)
        level = sum(
            term["weight"] * history.tail(term["months"]).agg(term["statistic"])
            for term in rule["terms"]
        )
        return round(float(np.floor(level / rule["rounding"] + 0.5) * rule["rounding"]), 10)


def _series(header: str) -> re.Match[str] | None:
    return _FRED.fullmatch(header) or _H15.fullmatch(header)


def _tenor_columns(table: Table) -> dict[float, str]:
    columns: dict[float, str] = {}
    for name in table.columns:
        tenor = parse_tenor(name)
        if match := _series(table.header(name)):
            tenor = int(match["count"]) / (12 if match["months"] else 1)
        if tenor and columns.setdefault(tenor, table.header(name)) != table.header(name):
            cause = f"is the same tenor as {columns[tenor]!r}"
            raise InputError(Problem(table.name, cause, column=table.header(name)))
    if not columns:
        raise InputError(
            Problem(table.name, 'has no column named for a tenor, such as "20 Yr" or "DGS20"')
        )
    return columns
