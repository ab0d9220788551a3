"""What is left of each premium, from a history of those paid and withdrawn."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool

from vagpu.contracts.batches import PremiumHistory
from vagpu.contracts.catalogue import Catalogue
from vagpu.contracts.columns import bounded_numbers, listed_rows
from vagpu.contracts.extract.long_files import Joined
from vagpu.core import usual
from vagpu.core.command import reviewer
from vagpu.core.parameters import AMOUNT, Bounded
from vagpu.core.period import months_since
from vagpu.core.warning import warn
from vagpu.files import Table

PREMIUM = "premium"
_SIGNED = Bounded(-AMOUNT.high, AMOUNT.high, usual=usual.SIGNED_MONEY)
_HALF_A_CENT, _DOLLAR = 0.005, 1.0
_BEFORE_ISSUE = np.timedelta64(92, "D")  # a first premium often comes with the application


@dataclass(frozen=True)
class Premiums:
    """A contract that the history lacks has its `premium` as one layer, paid at issue."""

    name: str
    history: PremiumHistory
    is_lacking: Bool[np.ndarray, " record"]
    supplies_column: bool


def read_premiums(joined: Joined, inforce: Table, valuation_date: np.datetime64) -> Premiums:
    """It also fills the inforce's `premium` where that is blank or absent."""
    issued, is_lacking = inforce.dates("issue_date"), ~joined.has_rows
    record, dates, left = _layers(joined, issued, valuation_date)
    total = np.where(is_lacking, np.nan, np.bincount(record, left, len(inforce)))
    given, name = inforce.numbers(PREMIUM, required=False), joined.table.name
    differ = np.flatnonzero(np.abs(given - total) > _DOLLAR)
    if len(differ) and not joined.table.faults:
        warn(
            f"{inforce.name}, {listed_rows(inforce, differ)}: {inforce.header(PREMIUM)} differs "
            f"from what {name} leaves. The first has {given[differ[0]]:,.2f} and "
            f"{total[differ[0]]:,.2f}. Premium layers follow the history, and all else the column."
        )
    blank = f"is not given, and {name} has no row for this contract"
    inforce.supply(PREMIUM, np.where(np.isnan(given), total, given), blank)
    # One that has withdrawn it all gets an empty layer, lest a stale `premium` stand in for it.
    whole = np.flatnonzero((is_lacking | (total == 0)) & (given > 0))
    record, dates = np.append(record, whole), np.append(dates, issued[whole])
    order = np.argsort(record, kind="stable")
    history = PremiumHistory(
        record[order],
        months_since(dates[order], valuation_date).astype(np.float64),
        np.append(left, (given * is_lacking)[whole])[order],
    )
    return Premiums(name, history, is_lacking, bool((np.isnan(given) & ~is_lacking).any()))


def _layers(
    joined: Joined, issued: np.ndarray, valuation_date: np.datetime64
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The record, the date and what is left of each premium. The oldest is withdrawn first."""
    table = joined.table
    dates, amounts = table.dates("date"), np.nan_to_num(bounded_numbers(table, "amount", _SIGNED))
    table.report(
        dates > valuation_date,
        "date",
        lambda i: f"{dates[i]} is after the valuation date {valuation_date}",
    )
    if len(early := np.flatnonzero(dates < issued[joined.record] - _BEFORE_ISSUE)):
        warn(
            f"{table.name}, {listed_rows(table, early)}: {table.header('date')} is long before "
            f"the contract's issue. The first is {dates[early[0]]}."
        )
    order = np.lexsort((amounts < 0, dates, joined.record))
    record, paid = joined.record[order], amounts[order].clip(0)
    running = pd.DataFrame({"net": amounts[order], "paid": paid}).groupby(record).cumsum()
    if not table.faults:
        short = np.zeros(len(table))
        short[order] = -running["net"]
        table.report(
            (short > _HALF_A_CENT) & (amounts < 0),
            "amount",
            lambda i: f"withdraws {short[i]:,.2f} more premium than had been paid by {dates[i]}",
        )
    withdrawn = joined.total(-amounts.clip(None, 0))[record]
    left = np.clip(running["paid"].to_numpy() - withdrawn, 0, paid)
    remains = left > _HALF_A_CENT
    return record[remains], dates[order][remains], left[remains]


def check_use(
    premiums: Premiums, inforce: Table, catalogue: Catalogue, product: np.ndarray
) -> None:
    """`product` is each record's place in the catalogue."""
    charges = (terms.surrender_charge for terms, _ in catalogue.products.values())
    by_layer = [getattr(charge, "basis", None) == "premium_layers" for charge in charges]
    is_layered = np.isin(product, np.flatnonzero(by_layer))
    if len(lacking := np.flatnonzero(is_layered & premiums.is_lacking)):
        inforce.numbers(PREMIUM, required=is_layered & premiums.is_lacking)
        warn(
            f"{inforce.name}, {listed_rows(inforce, lacking)}: {premiums.name} has no row for the "
            f"contract, so all its {inforce.header(PREMIUM)} is taken as paid at issue."
        )

    def review() -> Iterator[str]:
        """A standard may yet read the column."""
        if not is_layered.any() and not (premiums.supplies_column and inforce.was_parsed(PREMIUM)):
            yield (
                f"The premium history {premiums.name} has no effect: no product in force has "
                'surrender_charge.basis = "premium_layers", or takes its premium from it.'
            )

    reviewer((Premiums, premiums.name), lambda: review)
