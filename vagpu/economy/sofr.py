"""From `[scenarios.sofr]` to a curve: par swap rates or discount factors, inline or in a file."""

import datetime
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from vagpu.core.errors import InputError, Problem, setting_error
from vagpu.core.warning import warn
from vagpu.economy.curves import (
    GREATEST_YIELD,
    LEAST_YIELD,
    LONGEST_TENOR,
    YieldCurve,
    by_tenor,
    tenor_name,
    whole_weeks,
)
from vagpu.economy.market_files import first_column, read_market_table, read_rates, read_tenors
from vagpu.economy.market_settings import SofrSettings, maturity_of
from vagpu.economy.market_yields import YieldHistory
from vagpu.economy.programs import run_program
from vagpu.economy.sofr_swaps import SofrSwaps, log_linear, months_after
from vagpu.files import ReadOptions

KEY = "scenarios.sofr"

_TENORS = ("tenor", "term", "maturity")
_DATES = ("maturity_date", "date", "maturity")
_RATES = ("swap_rate", "par_rate", "rate", "mid")
_FACTORS = ("discount_factor", "discount", "df")
_OVERNIGHT = ("on", "o/n", "tn", "t/n", "1d", "overnight")
_KEY_TENORS = (1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0, 40.0, 50.0)
_MOST_KEY_TENORS = 40


@dataclass(frozen=True)
class SofrCurve(YieldCurve):
    """`yields` are par swap rates."""

    swaps: SofrSwaps


def inline_sofr(given: SofrSettings, read: ReadOptions, date: datetime.date | None) -> SofrSettings:
    """The same quotes, with their date, and without a file."""
    if (date := given.date or date) is None:
        raise setting_error("valuation_date", f"is required for the dates of {KEY}")
    quotes = {} if given.file is None else _read(given.file, read, date) | {"file": None}
    return given.model_copy(update=quotes | {"date": date})


def _read(path: Path, options: ReadOptions, date: datetime.date) -> dict[str, Any]:
    table = read_market_table(path, options, (*_TENORS, *_DATES, *_RATES, *_FACTORS))
    tenor, factor = first_column(table, _TENORS), first_column(table, _FACTORS)
    if tenor is None and factor is None:
        table.pass_over()
        curve = YieldHistory(path, options).curve_on(date)
        return {"swap_rates": {tenor_name(years): curve.at(years) for years in curve.tenors}}
    rate = first_column(table, _RATES)
    if factor is None and rate is None:
        raise InputError(Problem(table.name, 'needs a column "swap_rate" or "discount_factor"'))
    dated = first_column(table, _DATES) if factor else None
    if dated and not (
        dated == tenor and table.peek_text(dated).str.contains("^\\d+ ?[a-zA-Z]+$").any()
    ):
        column, names = dated, [str(day) for day in table.dates(dated)]
    else:
        column = tenor or "tenor"
        is_overnight = table.peek_text(column).str.lower().isin(_OVERNIGHT).to_numpy()
        if is_overnight.any():
            warn(f"{table.name}: overnight quotes are left out, as the model steps by months.")
            table = table.take(~is_overnight)
        names = [tenor_name(years) if years > 0 else "" for years in read_tenors(table, column)]
    table.raise_problems()
    table.report(pd.Series(names).duplicated(), column, "repeats an earlier row's")
    if factor:
        values = table.numbers(factor)
        table.report((values <= 0) | (values > 2), factor, "is not a factor such as 0.96")
    else:
        values = read_rates(table, [str(rate)], options, GREATEST_YIELD)[0]
        table.report(
            (values < LEAST_YIELD) | (values > GREATEST_YIELD), str(rate), "is not a plausible rate"
        )
    table.raise_problems()
    quotes = dict(zip(names, values.tolist(), strict=True))
    return {"discount_factors" if factor else "swap_rates": quotes}


def sofr_curve(given: SofrSettings, read: ReadOptions, date: datetime.date | None) -> SofrCurve:
    quotes = inline_sofr(given, read, date)
    assert quotes.date is not None
    if quotes.discount_factors is not None:
        return _of_factors(quotes.discount_factors, quotes.date)
    curve = YieldCurve.of(by_tenor(quotes.swap_rates or {}))
    for tenor in (tenor for tenor in curve.tenors if not _is_traded(tenor)):
        raise setting_error(KEY, f"has {tenor_name(tenor)}; a swap runs for whole weeks or months")
    swaps = SofrSwaps.on(quotes.date, curve.tenors.tolist())
    for place in np.flatnonzero(np.diff(swaps.node_days) <= 0):
        first, second = map(tenor_name, curve.tenors[place : place + 2])
        raise setting_error(KEY, f"has {first} and {second}, which end on the same day; keep one")
    logs = run_program(SofrSwaps.at_nodes, (), swaps, curve.yields)
    _check_forwards(np.append(0.0, swaps.node_days), logs, [*map(tenor_name, curve.tenors)])
    return SofrCurve(curve.tenors, curve.yields, swaps)


def _is_traded(tenor: float) -> bool:
    return bool(whole_weeks(tenor)) or abs(12 * tenor - round(12 * tenor)) < 1e-9


def _of_factors(factors: dict[str, float], date: datetime.date) -> SofrCurve:
    """The curve keeps these factors, and moves as the par swap rates that they imply do."""
    maturities = {name: maturity_of(name) for name in factors}
    by_days = sorted((_days_to(maturities[name], date), name) for name in factors)
    if by_days[0][0] == 0 and factors[by_days[0][1]] == 1:
        del by_days[0]
    if not by_days or by_days[0][0] <= 0:
        raise setting_error(KEY, f"should hold only dates after {date}, and at least one")
    days, names = np.array([0, *(day for day, _ in by_days)]), [name for _, name in by_days]
    for place in np.flatnonzero(np.diff(days) == 0):
        raise setting_error(KEY, f"gives the date of {names[place]} twice")
    logs = np.log([1.0, *map(factors.__getitem__, names)])
    _check_forwards(days, logs, names)
    tenors = sorted(it for it in maturities.values() if isinstance(it, float) and _is_traded(it))
    if len(tenors) < len(names) or len(tenors) > _MOST_KEY_TENORS:
        tenors = [*_KEY_TENORS[: np.searchsorted(_KEY_TENORS, days[-1] / 366) + 1]]
    swaps = SofrSwaps.on(date, tenors)
    rates = swaps.par_rates(lambda wanted: log_linear(np, wanted, days, logs))
    offsets = log_linear(np, swaps.month_days, days, logs) - monthly_logs(swaps, rates)
    return SofrCurve(np.array(tenors), rates, replace(swaps, offsets=offsets))


def _days_to(maturity: datetime.date | float, date: datetime.date) -> int:
    if isinstance(maturity, datetime.date):
        return (maturity - date).days
    if weeks := whole_weeks(maturity):
        return 7 * weeks
    months = np.arange(12 * LONGEST_TENOR + 1)
    days = (months_after(date, months) - np.datetime64(date)).astype(float)
    return round(np.interp(12 * maturity, months, days))


def monthly_logs(swaps: SofrSwaps, rates: np.ndarray) -> Float[np.ndarray, " month"]:
    return run_program(_monthly_logs, (), swaps, rates)


def _monthly_logs(swaps: SofrSwaps, rates: Any) -> Any:
    return swaps.log_prices(rates, 12 * LONGEST_TENOR)


def _check_forwards(days: np.ndarray, logs: np.ndarray, names: list[str]) -> None:
    forwards = -365 * np.diff(logs) / np.diff(days)
    for place in np.flatnonzero(~((forwards > LEAST_YIELD) & (forwards < GREATEST_YIELD))):
        cause = f"implies no plausible forward rate up to {names[place]}; check that quote"
        raise setting_error(KEY, f"{cause} and the one before it")
