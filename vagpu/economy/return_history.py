"""A history of monthly equity total returns, to calibrate to."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vagpu.core.errors import InputError, Problem
from vagpu.economy.dated_table import read_dated_table
from vagpu.files import ReadOptions, Table

LEAST_MONTHS = 60
# Averaging a random walk over each month gives its changes a lag-one autocorrelation of 0.25.
_AVERAGED_AUTOCORRELATION = 0.15
_LEAST_DIVIDEND_YIELD, _GREATEST_DIVIDEND_YIELD = 0.003, 0.2


@dataclass(frozen=True)
class ReturnHistory:
    """`notes` name the faults that do not stop a fit but do bias it."""

    log_returns: np.ndarray
    notes: tuple[str, ...] = ()


def read_return_history(
    path: Path, options: ReadOptions, start: str | None = None, end: str | None = None
) -> ReturnHistory:
    """The returns of the months from `start` to `end` (such as "1956-01"), both included.

    The table has a row a month, with a `total_return`, or a `total_return_index`, or a `price`
    (`SP500` in Shiller's file) and a yearly `dividend`.
    """
    table, dates = read_dated_table(path, options)
    months = dates.astype("M8[M]")
    first, last = _month(start, "start", months.min()), _month(end, "end", months.max())
    lead = 0 if table.has("total_return") else 1
    used = (months >= first - lead) & (months <= last)
    order = np.flatnonzero(used)[np.argsort(months[used])]
    out_of_step = np.isin(np.arange(len(table)), order[1:][np.diff(months[order]).astype(int) != 1])
    column = "date" if table.has("date") else "month"
    table.report(out_of_step, column, "is not one month after the date before it")
    factors = _factors(table, used, order, months)
    if len(factors) < LEAST_MONTHS:
        cause = (
            f"has {len(factors)} monthly returns from {first} to {last}; a fit needs {LEAST_MONTHS}"
        )
        raise InputError(Problem(table.name, cause))
    returns = np.log(factors)
    if returns.std() < 1e-4:
        raise InputError(Problem(table.name, "has returns that do not vary, so nothing to fit"))
    return ReturnHistory(returns, _averaging_notes(table, returns))


def _month(text: str | None, name: str, otherwise: np.datetime64) -> np.datetime64:
    if text is None:
        return otherwise
    try:
        if len(text) == len("yyyy-mm") and text[4] == "-":
            return np.datetime64(text, "M")
    except ValueError:
        pass
    raise InputError(Problem(name, f"should be a month such as 1956-01, not {text!r}"))


def _factors(table: Table, used: np.ndarray, order: np.ndarray, months: np.ndarray) -> np.ndarray:
    if table.has("total_return"):
        returns = table.numbers("total_return", used, rate=True, ceiling=0.6)
        table.report(used & (returns <= -1), "total_return", "loses more than everything")
        table.raise_problems()
        return 1 + returns[order]
    names = [name for name in ("total_return_index", "price", "sp500") if table.has(name)]
    if not names:
        cause = "needs a column total_return, or total_return_index, or price and dividend"
        raise InputError(Problem(table.name, cause))
    level = table.numbers(names[0], used)
    table.report(used & (level <= 0), names[0], "should be above zero")
    dividend = np.zeros(len(table))
    if names[0] != "total_return_index":
        dividend = table.numbers("dividend", used)
        if len(missing := order[dividend[order] <= 0]):
            cause = (
                f"is 0 in {len(missing)} months from {months[missing[0]]}, which marks a missing "
                f"dividend; end the history at {months[missing[0]] - 1} (--end)"
            )
            table.report(np.arange(len(table)) == missing[0], "dividend", cause)
        table.raise_problems()
        _check_dividend_yield(table, dividend[order] / level[order])
    table.raise_problems()
    return (level + dividend / 12)[order[1:]] / level[order[:-1]]


def _check_dividend_yield(table: Table, yields: np.ndarray) -> None:
    if len(yields) and not _LEAST_DIVIDEND_YIELD < np.median(yields) < _GREATEST_DIVIDEND_YIELD:
        cause = (
            f"is typically {np.median(yields):.3%} of the price; it should be a year's dividends "
            "in the price's own units, not a yield"
        )
        raise InputError(Problem(table.name, cause, column=table.header("dividend")))


def _averaging_notes(table: Table, returns: np.ndarray) -> tuple[str, ...]:
    autocorrelation = np.corrcoef(returns[1:], returns[:-1])[0, 1]
    is_shillers = table.has("sp500") and table.has("pe10")
    if not is_shillers and autocorrelation < max(
        _AVERAGED_AUTOCORRELATION, 3 / len(returns) ** 0.5
    ):
        return ()
    return (
        f"{table.name}: the prices {'are' if is_shillers else 'look like'} monthly averages "
        f"(the returns have a lag-one autocorrelation of {autocorrelation:.2f}), which understate "
        "volatility by about 18%; fit to month-end values for a valuation",
    )
