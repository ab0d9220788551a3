"""A table of market history, with one row a date."""

from pathlib import Path

import numpy as np
import pandas as pd

from vagpu.economy.settings import READ_KEY
from vagpu.files import ReadOptions, Table, read_table

# Our own and the Treasury's, FRED's, and that of the Federal Reserve's H.15 download.
_DATE_HEADERS = ("date", "observation_date", "time_period")


def read_dated_table(path: Path, options: ReadOptions) -> tuple[Table, np.ndarray]:
    """The table and its dates. A `year` and a `month` stand for that month's last weekday."""
    expect = (*_DATE_HEADERS, "year", "month")
    table = read_table(path, options, expect=expect, key=READ_KEY, shared_options=True)
    header = next(filter(table.has, _DATE_HEADERS), "month" if table.has("year") else "date")
    if header != "month":
        dates = table.dates(header)
        table.raise_problems()
    else:
        year, month = table.numbers("year"), table.numbers("month")
        table.report(~np.isin(year, range(1800, 2200)), "year", "is not a year")
        table.report(~np.isin(month, range(1, 13)), "month", "is not a month from 1 to 12")
        table.raise_problems()
        following = ((year - 1970) * 12 + month).astype(int).astype("M8[M]")
        dates = np.busday_offset(following.astype("M8[D]") - 1, 0, roll="backward")
    repeated = pd.Series(dates).duplicated()
    table.report(repeated, header, "repeats an earlier row's")
    table.raise_problems()
    return table, dates
