"""A daily or monthly market history, with the company's own hedge results."""

import datetime
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from vagpu.core.errors import InputError, Problem, setting_error, suggestion
from vagpu.economy import Scenarios
from vagpu.economy.dated_table import read_dated_table
from vagpu.economy.market_yields import YieldHistory
from vagpu.economy.settings import READ_KEY
from vagpu.files import Table
from vagpu.hedging.instruments.curve import Curve
from vagpu.hedging.instruments.market_path import MarketPath
from vagpu.hedging.path_greeks.names import GreekNames
from vagpu.hedging.settings import CURVE_TENORS, BackTestSettings
from vagpu.hedging.trading.bridge import Days, key_rates
from vagpu.hedging.trading.dynamic import DynamicHedging

ACTUAL, IMPLIED = "hedge_gain", "implied_volatility"
_LEAST_STEPS = 3
_LONGEST_CLOSURE = np.timedelta64(4, "D")  # a weekend, and holidays
_GREATEST_VOLATILITY = 3


@dataclass(frozen=True)
class Record:
    """Every row up to the last month's end. `ends` are the rows at which months end."""

    ends: np.ndarray
    levels: dict[str, np.ndarray]
    yields: np.ndarray  # [tenor, row]
    volatility_level: np.ndarray
    names: GreekNames
    months_per_step: int

    def days(self, month: int) -> Days:
        """After the last row, the market stands still."""
        first, end = self.ends[np.clip([month, month + 1], 0, len(self.ends) - 1)]
        rows = np.arange(first, max(end, first + 1))
        shares = np.arange(len(rows)) / len(rows)
        ahead = self.months_per_step - month % self.months_per_step - shares
        curves = (Curve(it[:, None]) for it in Curve.from_par(self.yields[:, rows]).at_nodes.T)
        rates = [key_rates(*each, self.names) for each in zip(curves, ahead, strict=True)]
        levels = {index: it[rows, None] for index, it in self.levels.items()}
        return Days(month + shares, levels, np.stack(rates, 1), self.volatility_level[rows, None])


class History(NamedTuple):
    """By month. `scenario` stands still after the last date, up to the projection's horizon."""

    dates: list[datetime.date]
    scenario: Scenarios
    hedge_gains: np.ndarray | None  # in each month after the first date
    volatility_level: np.ndarray | None  # [month, 1]
    daily: Record | None
    warnings: list[str]


def read_history(settings: BackTestSettings, dynamic: DynamicHedging) -> History:
    try:
        return _read(settings, dynamic)
    except InputError as error:
        # The readers of market data advise on the keys of the scenarios.
        causes = (
            (it, it.cause.replace(READ_KEY, "hedging.back_test.read")) for it in error.problems
        )
        raise InputError(*(replace(it, cause=cause) for it, cause in causes)) from None


def _read(settings: BackTestSettings, dynamic: DynamicHedging) -> History:
    book, (table, dates) = dynamic.book, read_dated_table(settings.history, settings.read)
    order, rows = np.argsort(dates), np.arange(len(table))
    ends = _month_ends(table, dates, order)
    levels = {index: table.numbers(index) for index in dynamic.names.indices}
    for index, level in levels.items():
        table.report(level <= 0, index, "should be a total-return index level, above zero")
    actual = table.numbers(ACTUAL, np.isin(rows, order[1:])) if table.has(ACTUAL) else None
    implied = _implied_levels(table, settings, dynamic)
    table.raise_problems()
    horizon, least = book.scenarios.months, _LEAST_STEPS * book.months_per_step
    if not least < len(ends) <= horizon + 1:
        cause = (
            f"has {len(ends)} month ends, and a back-test takes from {least + 1} to {horizon + 1}"
        )
        raise InputError(Problem(table.name, cause))

    order = order[: ends[-1] + 1]
    days, yields = (
        dates[order].tolist(),
        YieldHistory(settings.yields or settings.history, settings.read),
    )
    curves = [yields.curve_on(day) for day in days]
    rates = {it: np.array([curve.at(it) for curve in curves]) for it in book.scenarios.yields}
    levels = {index: level[order] / level[order[0]] for index, level in levels.items()}

    def by_month(values: np.ndarray) -> np.ndarray:
        return np.pad(values[ends], (0, horizon + 1 - len(ends)), mode="edge")[None]

    growth = {index: np.exp(np.diff(np.log(by_month(it)))) for index, it in levels.items()}
    scenario = Scenarios(1, horizon, growth, {tenor: by_month(it) for tenor, it in rates.items()})
    gains = None if actual is None else np.add.reduceat(actual[order[1:]], ends[:-1])
    monthly = None if implied is None else by_month(implied[order]).T
    daily = None
    if len(order) > len(ends):
        volatility = (
            _modelled_levels(scenario, dynamic, ends) if implied is None else implied[order]
        )
        par = np.array([rates[tenor] for tenor in CURVE_TENORS])
        daily = Record(ends, levels, par, volatility, dynamic.names, book.months_per_step)
    unread = [*_unread(table)]
    return History([days[row] for row in ends], scenario, gains, monthly, daily, unread)


def _month_ends(table: Table, dates: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Their places among the sorted dates. Months count from the first, and the last is whole."""
    days, rows = dates[order].astype("M8[D]"), np.arange(len(dates))
    column, months = "date" if table.has("date") else "month", days.astype("M8[M]").astype(int)
    if len(days) < 3 or np.median(np.diff(days).astype(int)) > 20:
        gaps = order[1:][np.diff(months) != 1]
        table.report(np.isin(rows, gaps), column, "is not one month after the date before it")
        return rows
    gaps = order[1:][np.diff(days).astype(int) > 14]
    table.report(np.isin(rows, gaps), column, "is over two weeks after the date before it")
    first, counts = pd.Timestamp(days[0]), range(months[-1] - months[0] + 1)
    due = np.array([first + pd.DateOffset(months=count) for count in counts], "M8[D]")
    if (days[0] + _LONGEST_CLOSURE).astype("M8[M]").astype(int) > months[0] and months[1] > months[
        0
    ]:
        due[1:] = (due[1:].astype("M8[M]") + 1).astype("M8[D]") - 1
    return np.searchsorted(days, due[due < days[-1] + _LONGEST_CLOSURE], side="right") - 1


def _implied_levels(
    table: Table, settings: BackTestSettings, dynamic: DynamicHedging
) -> np.ndarray | None:
    """Each row's implied volatility over that of the pricing basis."""
    if not table.has(IMPLIED):
        return None
    implied = table.numbers(IMPLIED, rate=True, ceiling=_GREATEST_VOLATILITY)
    table.report(implied <= 0, IMPLIED, "should be above zero")
    hedging, basis, key = dynamic.settings, dynamic.basis, "hedging.back_test.volatility_index"
    options = [it.index for it in hedging.instruments.values() if it.greek == "vega"]
    largest = basis.frame.indices[np.argmax(basis.index_mix)]
    index = str(settings.volatility_index or next(iter(options), largest))
    if index not in dynamic.names.indices:
        cause = f"nothing follows {index!r}; {suggestion(index, dynamic.names.indices)}"
        raise setting_error(key, cause)
    months = max(round(12 * settings.volatility_term), 1)
    if not (variance := dynamic.dealer.variance_left(index, months)[0]):
        raise setting_error(key, f"the pricing basis gives {index} no volatility; name another")
    return implied / np.sqrt(variance * 12 / months)


def _modelled_levels(scenario: Scenarios, dynamic: DynamicHedging, ends: np.ndarray) -> np.ndarray:
    """For each row, the level at the last month's end."""
    path = MarketPath(scenario, 1, dynamic.settings.implied_volatility)
    return path.volatility_level[np.searchsorted(ends, np.arange(ends[-1] + 1), "right") - 1, 0]


def _unread(table: Table) -> Iterator[str]:
    like = (name for name in table.columns if re.search(r"vol(?!ume)|vix|^iv(_|$)", name, re.I))
    if unread := [table.header(name) for name in like if not table.was_read(name)]:
        yield (
            f"{table.name}: {', '.join(unread)} had no effect. The back-test takes its implied "
            f"volatilities from one column, {IMPLIED}."
        )
