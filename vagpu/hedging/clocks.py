"""When each contract's steps end, in actual days from the valuation date.

A contract's months stay as reserves count them. A fair value ends each on the contract's own day.
"""

import datetime
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from vagpu.contracts.contract import Batch, Block, Contract, take_contracts
from vagpu.contracts.lives import BIRTH_DATE
from vagpu.core.parameters import Column, Months
from vagpu.core.period import NEVER, Period
from vagpu.engine.book import Book

DAYS_A_YEAR = 365
_NEAR_MONTHS = 12
Dates = Any  # NumPy's datetime64[D]


class Clock(NamedTuple):
    """Steps end on this `day` of each month. Day 0 leaves them twelfths of a year.

    It `is_near` where a guarantee falls due within a year, so that a month is long for theta.
    """

    day: int
    is_near: bool

    def months(self, today: datetime.date, steps: int) -> Float[np.ndarray, " step"]:
        """To each step's end, in twelfths of a year."""
        start = np.datetime64(today, "D")
        dates = _on_day(start.astype("datetime64[M]") + np.arange(steps + 1), self.day)
        return 12 * years_until(dates[dates > start][:steps], today)


def years_until(dates: Dates, today: datetime.date) -> Float[np.ndarray, "*date"]:
    """Whole years from today, and then days over the days in that year."""
    years = np.arange(200)
    ends = _on_day(np.datetime64(today, "M") + 12 * years, today.day)
    if _is_month_end(np.datetime64(today, "D")):
        ends = _on_day(ends.astype("datetime64[M]"), 31)
    return np.interp(np.asarray(dates, "datetime64[D]").astype(int), ends.astype(int), years)


class Clocks:
    """`block` is the book's, with the share of its first step that each contract has left."""

    def __init__(self, book: Book, splits_near: bool) -> None:
        self.block, today = book.block.as_one_group(), np.datetime64(book.valuation_date, "D")
        self.day, self.is_near = np.zeros(len(self.block), int), np.zeros(len(self.block), bool)
        self.warnings: list[str] = []
        is_late = np.zeros(len(self.block), bool)
        for batch in self.block.batches:
            dates, months = _leading_dates(book, batch)
            is_near = months < _NEAR_MONTHS
            is_whole = _is_month_end(dates) & _is_month_end(today)
            if batch.contracts.product.payout is not None:
                continue  # Its payments and its reserve come in whole months.
            if book.months_per_step == 1:
                self.day[batch.positions] = np.where(is_whole & ~is_near, 0, _day_of(dates))
                self.is_near[batch.positions] = is_near & splits_near
            else:
                is_whole |= _day_of(dates) == _day_of(today)
                is_due = (months < NEVER) & (months % book.months_per_step > 0)
                is_late[batch.positions] = ~is_whole | is_due
        if is_late.any():
            self.warnings.append(
                f"{is_late.sum():,} of the contracts have dates between the ends of steps, and the "
                'fair value puts them off. For actual days, set projection.step = "monthly".'
            )
        if self.day.any():
            self.block = self.block.with_contracts(lambda it: self._shortened(it, today))

    def _shortened(self, batch: Batch, today: Dates) -> Contract:
        day, month = self.day[batch.positions], today.astype("datetime64[M]")
        month = month + (_on_day(month, day) <= today)
        end, start = _on_day(month, day), _on_day(month - 1, day)
        share = np.where(day > 0, (end - today) / (end - start), 1.0)
        calendar = replace(batch.contracts.calendar, first_step_share=share)
        return replace(batch.contracts, calendar=calendar)

    def parts(self, block: Block, positions: Any = slice(None)) -> list[tuple[Clock, Block]]:
        """`block` holds the contracts at these positions. Its parts keep its numbering."""
        codes = (2 * self.day + self.is_near)[positions]

        def batches(code: int) -> Iterator[Batch]:
            for batch in block.batches:
                if len(kept := np.flatnonzero(codes[batch.positions] == code)) == len(
                    batch.positions
                ):
                    yield batch
                elif len(kept):
                    yield Batch(batch.positions[kept], take_contracts(batch.contracts, kept))

        return [
            (Clock(code // 2, bool(code % 2)), replace(block, batches=tuple(batches(code))))
            for code in np.unique(codes).tolist()
        ]


def _leading_dates(book: Book, batch: Batch) -> tuple[Dates, Float[np.ndarray, " contract"]]:
    """A date on each contract's own day, and the month in which a guarantee next falls due.

    That is its next top-up, or a maturity within a year. Without either, it is the issue date.
    """
    name, contracts = book.block.product_name(batch), batch.contracts
    calendar, terms = contracts.calendar, book.catalogue.products[name][0]
    key, records = f"products.{name}", book.block.records[batch.positions]
    unknown = np.full(len(records), "NaT", "datetime64[D]")

    def column(header: str) -> Dates:
        table = book.inforce
        return table.dates(header, required=False)[records] if table.has(header) else unknown

    def stated(part: Any, key: str) -> Iterator[Dates]:
        for place, date in book.context.dates.items():
            if f"{place}.".startswith(f"{key}."):
                yield np.full(len(records), date, "datetime64[D]")
        for leaf in jax.tree.leaves(part):
            if isinstance(leaf, Column) and isinstance(leaf.kind, Months):
                yield column(leaf.header)

    def falling_in(months: Any, choices: Iterator[Dates], otherwise: Dates) -> Dates:
        for dates in choices:
            is_it = ~np.isnat(dates) & (Months.of(dates, book.valuation_date) == months)
            otherwise = np.where(is_it, dates, otherwise)
        return otherwise

    issued, last = column("issue_date"), calendar.months_to_maturity
    is_primary = calendar.led_by(terms.maturity_age_of).age_months == calendar.age_months
    born = column("birth_date")
    born = born if is_primary.all() else np.where(is_primary, born, column(BIRTH_DATE))
    matures = falling_in(last, stated(terms.maturity_date, f"{key}.maturity_date"), born)
    is_near = last < _NEAR_MONTHS
    dates: Dates = np.where(is_near, matures, issued)
    months: Any = np.where(is_near, last, NEVER)
    for own, rider in contracts.product.riders.items():
        if hasattr(rider, "next_date"):
            due = np.asarray(rider.next_date(Period(calendar, np.zeros(()), 1)))  # type: ignore[arg-type]
            has_term = getattr(rider, "term_years", None) is not None
            usual = np.where((due == last) & (not has_term), matures, issued)
            given = stated(terms.riders[own], f"{key}.riders.{own}")
            is_first = (due > 0) & (due <= np.minimum(months, last))
            dates = np.where(is_first, falling_in(due, given, usual), dates)
            months = np.where(is_first, due, months)
    return dates, months


def _day_of(dates: Dates) -> Int[np.ndarray, "*date"]:
    return (dates - dates.astype("datetime64[M]")).astype(int) + 1


def _is_month_end(dates: Dates) -> Bool[np.ndarray, "*date"]:
    return _day_of(dates + np.timedelta64(1, "D")) == 1


def _on_day(months: Any, day: Any) -> Dates:
    """Or on the month's last day, if it is shorter."""
    last = (months + 1).astype("datetime64[D]") - 1
    return np.minimum(months.astype("datetime64[D]") + (day - 1), last)
