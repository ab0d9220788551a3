"""Each contract's interest rates: the Discount Rate of A3.1 B)2), and those that go with it."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vagpu.contracts.columns import bounded_numbers
from vagpu.contracts.contract import Batch
from vagpu.core.errors import setting_error
from vagpu.engine.book import Book
from vagpu.files import read_table
from vagpu.reserves.ag43.settings import AG43, INTEREST, Ag43Settings, RateColumn, RateFile

ByContract = Float[np.ndarray, " contract"]


class ContractRates(NamedTuple):
    discount: Any
    valuation: Any
    fixed_fund: Any


def contract_rates(book: Book, settings: Ag43Settings) -> ContractRates:
    discount, valuation = interest_rates(book, settings)
    fixed_fund = np.zeros(len(book.block))
    for batch in book.block.batches:
        if batch.contracts.product.fixed_account is not None:
            fixed_fund[batch.positions] = _fixed_fund_rate(book, settings, batch)
    return ContractRates(discount, valuation, fixed_fund)


def interest_rates(book: Book, settings: Ag43Settings) -> tuple[ByContract, ByContract]:
    """The Discount Rate, and the valuation rate of the Basic Reserve."""
    everyone = np.ones(len(book.block), dtype=bool)
    if settings.reference_rate is not None:
        has_cash_value = everyone.copy()
        for batch in book.block.batches:
            has_cash_value[batch.positions] = batch.contracts.product.payout is None
        reference = _read(book, settings, "reference_rate", everyone)
        discount = valuation_law_rate(
            reference, has_cash_value, settings.guarantees_future_interest
        )
    elif settings.discount_rate is not None:
        discount = _read(book, settings, "discount_rate", everyone)
    else:
        cause = (
            "is required by the Standard Scenario: the valuation interest rate by issue year "
            "(AG 43 A3.1 B)2)). Or give ag43.reference_rate for the valuation law's formula"
        )
        raise setting_error("ag43.discount_rate", cause)
    valuation = discount
    if settings.valuation_rate is not None:
        valuation = _read(book, settings, "valuation_rate", everyone)
    return discount, valuation


def valuation_law_rate(
    reference: ByContract, has_cash_value: Any, guarantees_future_interest: bool
) -> ByContract:
    """For Plan Type A and a guarantee of 10 to 20 years. A tie rounds down."""
    law = AG43["valuation_law"]
    extra = 0.0 if guarantees_future_interest else law["without_future_interest"]
    weight = law["weight"] + np.where(has_cash_value, extra, 0.0)
    beyond_knee = np.where(has_cash_value, np.maximum(reference - law["knee"], 0), 0.0)
    rate = law["base"] + weight * (reference - law["base"] - beyond_knee / 2)
    return law["rounded_to"] * np.ceil(rate / law["rounded_to"] - 0.5 - 1e-9)


def issue_dates(book: Book) -> np.ndarray:
    return book.inforce.dates("issue_date")[book.block.records]


def _fixed_fund_rate(book: Book, settings: Ag43Settings, batch: Batch) -> ByContract:
    """A3.3 C)1). Nobody is credited less than the guarantee."""
    terms: Any = batch.contracts.product.fixed_account
    holds_money = np.zeros(len(book.block), dtype=bool)
    holds_money[batch.positions] = np.asarray(batch.contracts.fixed_account) > 0
    if terms.spread is None or not holds_money.any():
        return terms.guaranteed_rate
    if settings.current_credited_rate is None:
        cause = (
            f"is required, as the fixed account of product {book.block.product_name(batch)} may "
            "credit more than its guarantee: AG 43 A3.3 C)1)"
        )
        raise setting_error("ag43.current_credited_rate", cause)
    current = _read(book, settings, "current_credited_rate", holds_money)[batch.positions]
    return np.maximum(terms.guaranteed_rate, np.minimum(current, AG43["fixed_fund"]["rate"]))


def _read(book: Book, settings: Ag43Settings, name: str, needed: np.ndarray) -> ByContract:
    return rates_by_contract(book, getattr(settings, name), f"ag43.{name}", needed)


def rates_by_contract(book: Book, given: Any, key: str, needed: np.ndarray) -> ByContract:
    """`given` is a setting of type `Rates`. Zero for the contracts that do not need it."""
    if isinstance(given, float):
        return np.where(needed, given, 0.0)
    if isinstance(given, RateColumn):
        required = np.zeros(len(book.inforce), dtype=bool)
        required[book.block.records[needed]] = True
        rates = bounded_numbers(book.inforce, given.column, INTEREST, required)
        return np.where(needed, rates[book.block.records], 0.0)
    by_year = _read_file(given, key) if isinstance(given, RateFile) else given
    issued = issue_dates(book).astype("datetime64[Y]").astype(int) + 1970
    years, year = np.unique(issued, return_inverse=True)
    if missing := [str(each) for each in np.unique(issued[needed]) if str(each) not in by_year]:
        raise setting_error(key, f"has no rate for contracts issued in {', '.join(missing)}")
    return np.where(needed, np.array([by_year.get(str(each), 0.0) for each in years])[year], 0.0)


def _read_file(source: RateFile, key: str) -> dict[str, float]:
    table = read_table(source.file, source, expect=("issue_year", "rate"), key=key)
    years, rates = table.numbers("issue_year"), bounded_numbers(table, "rate", INTEREST)
    is_year = (years % 1 == 0) & (years >= 1900) & (years <= 2300)
    table.report(~np.isnan(years) & ~is_year, "issue_year", "should be a year such as 2024")
    repeated = np.ones(len(table), dtype=bool)
    repeated[np.unique(years, return_index=True)[1]] = False
    table.report(repeated & is_year, "issue_year", lambda row: f"{years[row]:.0f} is listed twice")
    table.raise_problems()
    return {f"{year:.0f}": rate for year, rate in zip(years, rates, strict=True)}
