"""From a surface in the run file, or in a file that is long or a grid, to its quotes."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from vagpu.core.errors import InputError, Problem, setting_error
from vagpu.core.warning import warn
from vagpu.economy.curves import by_tenor, parse_tenor, tenor_name
from vagpu.economy.market_files import first_column, read_market_table, read_rates, read_tenors
from vagpu.economy.market_settings import GREATEST_VOLATILITY, SurfaceSettings
from vagpu.economy.surface import Surface
from vagpu.files import ReadOptions, Table

_TERMS = ("term", "tenor", "expiry", "maturity")
_STRIKES = ("strike", "moneyness")
_VOLATILITIES = ("volatility", "implied_volatility", "implied_vol", "vol")
_NUMBER = re.compile(r"(\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?)\s*(%?)")
_LEAST_STRIKE, _GREATEST_STRIKE = 0.05, 5
_ROUNDING = 1e-9

Quotes = dict[float, dict[float, float]]
"""Volatilities by term in years, and then by strike."""


def read_surface(given: SurfaceSettings, options: ReadOptions, key: str) -> Surface:
    """`key` is the surface's table in the run file."""
    quotes = _inline(given) if given.file is None else _read(given.file, options)
    rows = sorted((term, *quote) for term, smile in quotes.items() for quote in smile.items())
    terms, strikes, volatilities = np.array(rows).T
    if given.spot is not None:
        strikes = strikes / given.spot
    elif 50 <= np.median(strikes) <= 150 and strikes.min() <= 100 <= strikes.max():
        strikes = strikes / 100
    for strike in strikes[(strikes < _LEAST_STRIKE) | (strikes > _GREATEST_STRIKE)]:
        cause = (
            f"has a strike of {strike:g} times today's level. Strikes are shares of it, such as "
            "0.9 or 90%; set spot only where they are index levels"
        )
        raise setting_error(key, cause)
    surface = Surface(terms, strikes, volatilities, np.array(given.dividend_yield))
    at_the_money = surface.at_the_money()
    variances = [term * volatility**2 for term, volatility in at_the_money.items()]
    for place in np.flatnonzero(np.diff(variances) < -_ROUNDING)[:1]:
        warn(
            f"{key}: total variance at the money falls on the way to "
            f"{tenor_name([*at_the_money][place + 1])}, which no model can give. Check that quote."
        )
    return surface


def inline_surface(given: SurfaceSettings, surface: Surface) -> SurfaceSettings:
    """The same quotes, without a file."""
    table: dict[str, dict[float, float]] = {}
    for term, strike, quote in np.column_stack(
        [surface.terms, surface.strikes, surface.volatilities]
    ).tolist():
        table.setdefault(tenor_name(term), {})[strike] = quote
    return given.model_copy(
        update=dict.fromkeys(("file", "strikes", "spot")) | {"volatility": table}
    )


def _inline(given: SurfaceSettings) -> Quotes:
    return {
        term: row if isinstance(row, dict) else dict(zip(given.strikes or (), row, strict=True))
        for term, row in by_tenor(given.volatility or {}).items()
    }


def _read(path: Path, options: ReadOptions) -> Quotes:
    table = read_market_table(path, options, (*_TERMS, *_STRIKES, *_VOLATILITIES))
    term, strike, value = (first_column(table, it) for it in (_TERMS, _STRIKES, _VOLATILITIES))
    if term and strike and value:
        columns, terms, strikes = [value], read_tenors(table, term), _strikes(table, strike)
        is_repeated = pd.DataFrame({"term": terms, "strike": strikes}).duplicated()
        table.report(is_repeated, strike, "repeats an earlier row's term and strike")
    else:
        columns, terms, strikes = _grid(table, term or strike or table.columns[0])
    values = read_rates(table, columns, options, GREATEST_VOLATILITY, required=len(columns) == 1)
    for column, row in zip(columns, values, strict=True):
        table.report(
            (row <= 0) | (row > GREATEST_VOLATILITY), column, "is not a plausible volatility"
        )
    table.raise_problems()
    quotes: Quotes = {}
    for years, share, quote in np.broadcast(terms, strikes, values):
        if not np.isnan(quote):
            quotes.setdefault(float(years), {})[float(share)] = float(quote)
    if not quotes:
        raise InputError(Problem(table.name, "has no volatilities"))
    return quotes


def _grid(table: Table, side: str) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The columns of quotes, and the terms and the strikes. Either may run across."""
    headers = {name: table.header(name).strip() for name in table.columns if name != side}
    by_term = {name: years for name, text in headers.items() if (years := parse_tenor(text))}
    by_strike = {name: share for name, text in headers.items() if (share := _strike_in(text))}
    if not (across := by_term or by_strike):
        cause = (
            'needs the columns "term", "strike" and "volatility", or a grid of terms such as 5Y '
            "against strikes such as 90%"
        )
        raise InputError(Problem(table.name, cause))
    if parse_tenor(table.header(side)) or _strike_in(table.header(side)):
        raise InputError(Problem(table.name, 'needs a first column headed "term" or "strike"'))
    for name in (name for name in headers if name not in across):
        cause = f"is not a {'term such as 5Y' if by_term else 'strike such as 0.9 or 90%'}"
        raise InputError(Problem(table.name, cause, column=headers[name]))
    if len(set(across.values())) < len(across):
        raise InputError(Problem(table.name, "has two columns for one term or strike"))
    down = _strikes(table, side) if by_term else read_tenors(table, side)
    table.report(pd.Series(down).duplicated(), side, "repeats an earlier row's")
    top = np.array([*across.values()])[:, None]
    return ([*across], top, down) if by_term else ([*across], down, top)


def _strikes(table: Table, column: str) -> np.ndarray:
    is_headed_percent = (
        "%" in table.header(column) and not table.peek_text(column).str.contains("%").any()
    )
    return table.numbers(column, rate=not is_headed_percent, ceiling=np.inf)


def _strike_in(header: str) -> float | None:
    match = _NUMBER.fullmatch(header)
    return float(match[1].replace(",", ".")) / (100 if match[2] else 1) if match else None
