"""What files of swap rates and of volatilities have in common."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from vagpu.economy.curves import LONGEST_TENOR, parse_tenor
from vagpu.economy.settings import READ_KEY
from vagpu.files import ReadOptions, Table, read_table


def read_market_table(path: Path, options: ReadOptions, expect: Sequence[str]) -> Table:
    return read_table(path, options, expect=expect, key=READ_KEY, shared_options=True)


def first_column(table: Table, names: Sequence[str]) -> str | None:
    """A header may end in its unit, as "Rate (%)" does."""
    spelt = (name + unit for name in names for unit in ("", " (%)", "_pct", "_percent", "_years"))
    return next(filter(table.has, spelt), None)


def read_tenors(table: Table, column: str) -> Float[np.ndarray, " row"]:
    """From names such as "6M", or else from numbers of years."""
    named = np.array([parse_tenor(text) or np.nan for text in table.text(column)])
    years = np.where(np.isnan(named), table.peek(column), named)
    is_tenor = (years > 0) & (years <= LONGEST_TENOR)
    table.report(~is_tenor, column, "is not a term such as 6M or 10Y, or a number of years")
    # A spreadsheet shows a month as 0.0833.
    months = np.round(12 * years)
    return np.where(np.abs(12 * years - months) < 0.01, months / 12, years)


def read_rates(
    table: Table,
    columns: Sequence[str],
    options: ReadOptions,
    ceiling: float,
    required: bool = True,
) -> Float[np.ndarray, "column row"]:
    """They are in percent if most are above `ceiling`, and `options` do not say otherwise."""
    shown = np.array([table.peek(column) for column in columns])
    if 2 * (shown > ceiling).sum() <= np.isfinite(shown).sum() or options.decimal_columns:
        return np.array([table.numbers(it, required, rate=True, ceiling=ceiling) for it in columns])
    signed = np.array([table.peek_text(column).str.contains("%") for column in columns])
    numbers = [
        table.numbers(it, required, rate=bool(signed.any()), ceiling=np.inf) for it in columns
    ]
    return np.array(numbers) / np.where(signed, 1, 100)
