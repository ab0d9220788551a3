"""A month-by-month market history, with the company's own hedge results."""

import datetime
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vagpu.core.errors import InputError, Problem
from vagpu.economy import Scenarios
from vagpu.economy.dated_table import read_dated_table
from vagpu.economy.market_yields import YieldHistory
from vagpu.economy.settings import READ_KEY
from vagpu.engine.book import Book
from vagpu.hedging.settings import BackTestSettings

ACTUAL = "hedge_gain"
_LEAST_STEPS = 3


class History(NamedTuple):
    """`scenario` stands still after the last date, up to the projection's horizon."""

    dates: list[datetime.date]
    scenario: Scenarios
    hedge_gains: np.ndarray | None  # in each month after the first date


def read_history(settings: BackTestSettings, indices: Collection[str], book: Book) -> History:
    try:
        return _read(settings, indices, book)
    except InputError as error:
        # The readers of market data advise on the keys of the scenarios.
        causes = (
            (it, it.cause.replace(READ_KEY, "hedging.back_test.read")) for it in error.problems
        )
        raise InputError(*(replace(it, cause=cause) for it, cause in causes)) from None


def _read(settings: BackTestSettings, indices: Collection[str], book: Book) -> History:
    table, dates = read_dated_table(settings.history, settings.read)
    order, rows = np.argsort(dates), np.arange(len(table))
    gaps = order[1:][np.diff(dates[order].astype("M8[M]")).astype(int) != 1]
    column = "date" if table.has("date") else "month"
    table.report(np.isin(rows, gaps), column, "is not one month after the date before it")
    levels = {index: table.numbers(index) for index in indices}
    for index, level in levels.items():
        table.report(level <= 0, index, "should be a total-return index level, above zero")
    actual = table.numbers(ACTUAL, np.isin(rows, order[1:])) if table.has(ACTUAL) else None
    table.raise_problems()
    horizon, least = book.scenarios.months, _LEAST_STEPS * book.months_per_step
    if not least < len(table) <= horizon + 1:
        cause = (
            f"has {len(table)} month ends, and a back-test takes from {least + 1} to {horizon + 1}"
        )
        raise InputError(Problem(table.name, cause))

    days = dates[order].tolist()
    yields = YieldHistory(settings.yields or settings.history, settings.read)
    curves = [yields.curve_on(day) for day in days]

    def to_horizon(values: Collection[float]) -> np.ndarray:
        return np.pad(np.array(values), (0, horizon + 1 - len(values)), mode="edge")[None]

    growth = {index: np.exp(np.diff(np.log(to_horizon(it[order])))) for index, it in levels.items()}
    rates = {
        tenor: to_horizon([curve.at(tenor) for curve in curves]) for tenor in book.scenarios.yields
    }
    scenario = Scenarios(1, horizon, growth, rates)
    return History(days, scenario, None if actual is None else actual[order[1:]])
