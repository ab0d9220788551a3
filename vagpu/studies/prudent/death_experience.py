"""Reads a file of exposures and deaths."""

import datetime
from collections.abc import Collection

import numpy as np
import pandas as pd

from vagpu.contracts.columns import bounded_numbers
from vagpu.contracts.contract import WHOLE_BLOCK
from vagpu.contracts.inforce import SEXES
from vagpu.core.errors import InputError, Problem, setting_error
from vagpu.core.parameters import AMOUNT, Bounded
from vagpu.core.period import OLDEST_AGE
from vagpu.files import read_table
from vagpu.run.prudent_settings import MortalitySettings

KEY = "prudent.mortality"
_COLUMNS = ("year", "sex", "age", "exposure", "deaths")


def read_deaths(
    settings: MortalitySettings, segments: Collection[str], valuation_date: datetime.date
) -> pd.DataFrame:
    """The rows from `first_year` on. `segments` are those that the run file declares, if any."""
    if settings.file is None:
        return pd.DataFrame({name: np.zeros(0, int) for name in ("segment", *_COLUMNS)})
    table = read_table(settings.file, settings, expect=_COLUMNS, key=KEY, rename=settings.columns)

    def whole(name: str, low: int, high: int) -> np.ndarray:
        values = bounded_numbers(table, name, Bounded(low, high))
        table.report(values % 1 > 0, name, lambda row: f"{values[row]:g} is not a whole number")
        return np.nan_to_num(values).clip(low, high).astype(int)

    rows = pd.DataFrame(
        {
            "segment": WHOLE_BLOCK,
            "year": whole("year", 1900, valuation_date.year),
            "sex": table.choice("sex", SEXES),
            "age": whole("age", 0, OLDEST_AGE),
        }
    )
    if segments:
        codes = table.choice("segment", {name: code for code, name in enumerate(segments)})
        rows["segment"] = np.array(list(segments))[codes]
    if table.has("duration") or any(
        settings.of(it).select_years for it in segments or [WHOLE_BLOCK]
    ):
        rows["duration"] = whole("duration", 1, OLDEST_AGE)
    pairs = [("exposure", "deaths")]
    if table.has("exposure_amount") or table.has("death_amount"):
        pairs.append(("exposure_amount", "death_amount"))
    for exposed, died in pairs:
        for name in (exposed, died):
            rows[name] = bounded_numbers(table, name, AMOUNT)
        table.report((rows[exposed] == 0) & (rows[died] > 0), exposed, "is 0 in a row with deaths")
    table.raise_problems()
    if rows["deaths"].sum() > rows["exposure"].sum():
        cause = "add up to more than the exposure, which should be in years of life"
        raise InputError(Problem(table.name, cause, column=table.header("deaths")))
    if settings.first_year is not None and not (rows["year"] >= settings.first_year).any():
        raise setting_error(f"{KEY}.first_year", f"is after every year in {table.name}")
    return rows[(rows["exposure"] > 0) & (rows["year"] >= (settings.first_year or 0))]
