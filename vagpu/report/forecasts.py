"""A forecast's paths, its fans and its worst year."""

import itertools
from collections.abc import Callable

import pandas as pd

from vagpu.report.charts import Chart, Series, chart
from vagpu.report.drawings import Drawing, Summary
from vagpu.report.labels import label
from vagpu.studies.forecast.nested import SCENARIO

_STYLES = "main", "line-0", "line-2", "line-3", "line-4", "line-5"
_YEAR = "Year of the forecast"
_BALANCES = "above_cash_value", "c3_capital", "fair_value"
_OF_A_YEAR_END = "path", "year", "account_value", "aggregate_reserve", *_BALANCES
_OF_A_YEAR = (
    *("path", "year", "earnings_before_tax", "tax"),
    *("increase_in_capital", "distributable_earnings"),
)
_TAKEN_OFF = "increase_in_reserve", "tax", "increase_in_capital"
_NOT_ADDED = (
    *("path", "year", "net_cash_flow", "earnings_before_tax", "taxable_income"),
    *("earnings_after_tax", "reserve_held", "target_capital"),
)


def _named(table: pd.DataFrame) -> pd.DataFrame:
    """Outer scenarios are in the fans."""
    return table[~table["path"].str.fullmatch(SCENARIO.format(r"\d+"))]


def _paths(table: pd.DataFrame, key: str) -> Chart | None:
    paths = zip(itertools.cycle(_STYLES), table.groupby("path", sort=False))
    series = [Series(style, str(name), rows["year"], rows[key]) for style, (name, rows) in paths]
    return chart(_YEAR, label(key).text, series)


def _year_ends(table: pd.DataFrame, _: Summary) -> Drawing:
    rows = _named(table).filter(_OF_A_YEAR_END)
    return Drawing([_paths(rows, key) for key in _BALANCES if key in rows], rows)


def _earnings(table: pd.DataFrame, _: Summary) -> Drawing:
    rows = _named(table).filter(_OF_A_YEAR)
    return Drawing([_paths(rows, "distributable_earnings")], rows)


def _fans(table: pd.DataFrame, _: Summary) -> Drawing:
    def fan(measure: str, rows: pd.DataFrame) -> Chart | None:
        def band(style: str, low: int, high: int) -> Series:
            edges = rows[f"percentile_{high}"], rows[f"percentile_{low}"]
            return Series(style, f"Percentiles {low} to {high}", rows["year"], *edges)

        median = Series("main", "Median", rows["year"], rows["percentile_50"])
        return chart(
            _YEAR, label(measure).text, [band("light", 5, 95), band("mid", 25, 75), median]
        )

    return Drawing([fan(str(name), rows) for name, rows in table.groupby("measure", sort=False)])


def _worst_year(table: pd.DataFrame, _: Summary) -> Drawing:
    """Signed so that the lines add up to the last."""
    year = table.iloc[0]
    lines = [
        (label(key, "earnings").text, float(year[key]) * (-1 if key in _TAKEN_OFF else 1))
        for key in table.columns
        if key not in _NOT_ADDED and year[key]
    ]
    note = (
        f"Year {year['year']} of {year['path']}. Income is positive, and the last line is the sum."
    )
    rows = pd.DataFrame(lines, columns=["line", "amount"])
    return Drawing(rows=rows, bar="amount", note=note, is_summed=True)


def _present_values(table: pd.DataFrame, _: Summary) -> Drawing:
    return Drawing(rows=table, bar="present_value_of_earnings")


FORECAST_DRAWINGS: dict[str, Callable[[pd.DataFrame, Summary], Drawing]] = {
    "forecast": _year_ends,
    "earnings": _earnings,
    "forecast_percentiles": _fans,
    "worst_year": _worst_year,
    "paths": _present_values,
}
