"""From one product's rows of the inforce to its contracts."""

import datetime
from dataclasses import dataclass, replace

import jax
import numpy as np
import pandas as pd

from vagpu.assumptions.assumption_set import Assumptions
from vagpu.assumptions.rate_tables import MONEYNESS, RateTable, with_charge_years
from vagpu.contracts.catalogue import FIXED_ACCOUNT, Catalogue
from vagpu.contracts.columns import listed_rows, per_contract
from vagpu.contracts.contract import Batch, Contract
from vagpu.contracts.holdings import holdings_of, watching, with_unheld
from vagpu.contracts.lives import BIRTH_DATE, SEX, paying_at_owners_death, second_lives
from vagpu.contracts.premium_layers import PremiumHistory as PremiumHistory
from vagpu.contracts.premium_layers import with_layers
from vagpu.contracts.product import Product
from vagpu.contracts.provisions import RequiredDistributions, federal_rmd_age
from vagpu.contracts.segments.placing import positions_of
from vagpu.contracts.segments.positions import Position
from vagpu.contracts.table_keys import SEXES
from vagpu.core.errors import setting_error
from vagpu.core.period import OLDEST_AGE, Calendar
from vagpu.core.warning import is_listened_to, warn
from vagpu.files import Table


@dataclass(frozen=True)
class Records:
    """The columns that every product has."""

    weight: np.ndarray
    female: np.ndarray
    born: np.ndarray
    age_months: np.ndarray
    duration_months: np.ndarray
    fund_values: list[np.ndarray]
    fixed_value: np.ndarray
    premiums: PremiumHistory | None = None
    segments: pd.DataFrame | None = None  # a row for each holding


def batch_of(
    table: Table,
    positions: np.ndarray,
    records: Records,
    catalogue: Catalogue,
    name: str,
    valuation_date: datetime.date,
) -> Batch:
    def report(faulty: np.ndarray, header: str, cause: str) -> None:
        if faulty.any():
            rows = np.zeros(len(table), dtype=bool)
            rows[positions[faulty]] = True
            table.report(rows, header, cause)

    parts = (
        catalogue.products[name],
        # A book of segments alone needs no fund, so an index stands where one would.
        list(catalogue.offered.values()) or list(catalogue.funds.values())[:1],
        catalogue.treaties.get(name, {}),
    )
    (product, assumptions), funds, treaties = per_contract(parts, table, positions, valuation_date)
    if (by_law := product.required_distributions) is not None and by_law.start_age is None:
        by_law = RequiredDistributions(federal_rmd_age(records.born[positions]))
        product = replace(product, required_distributions=by_law)
    age_months = records.age_months[positions]
    # A valuation at the end of December, or on the first of January, starts with January.
    start, today = valuation_date + datetime.timedelta(days=15), np.datetime64(valuation_date, "D")
    calendar = Calendar(
        age_months=age_months,
        duration_months=records.duration_months[positions],
        months_to_maturity=None,
        first_month=np.broadcast_to(12.0 * start.year + start.month - 1, len(positions)),
        female=records.female[positions],
        joint=second_lives(table, positions, product, assumptions, today, SEXES),
    )
    if calendar.joint is not None:
        product = paying_at_owners_death(product)
    elif is_listened_to():
        _doubt_second_lives(table, positions, name)
    maturing = calendar.led_by(product.maturity_age_of).age_months
    by_age = np.minimum(
        np.round(12 * product.maturity_age) - maturing, 12 * OLDEST_AGE - age_months
    )
    calendar = replace(calendar, months_to_maturity=np.minimum(by_age, product.maturity_date))
    if (terms := product.surrender_charge) is not None and terms.basis == "premium_layers":
        terms = with_layers(terms, records.premiums, positions, calendar)
        product = replace(product, surrender_charge=terms)
    report(by_age <= 0, "birth_date", f"the owner has reached the maturity age of product {name}")
    matured = product.maturity_date <= 0
    header = getattr(catalogue.products[name][0].maturity_date, "header", "product")
    report(matured, header, "the contract matures on or before the valuation date")
    fixed = records.fixed_value[positions]
    if product.fixed_account is None:
        cause = f"product {name} has no fixed account; add products.{name}.fixed_account"
        if product.payout is not None:
            cause = f"product {name} is a variable payout annuity, which has no fixed account"
        report(fixed > 0, f"av_{FIXED_ACCOUNT}", cause)
    values = np.stack(
        [column[positions] for column in records.fund_values or [np.zeros(len(table))]]
    )
    separate_account = values.sum(axis=0)
    if (payout := product.payout) is not None:
        source = catalogue.products[name][0].payout.certain_until  # type: ignore[union-attr]
        header, is_paying = getattr(source, "header", "product"), payout.payment > 0
        cause = "an annuity that is not for life needs payments certain after the valuation date"
        report(is_paying & (payout.certain_until <= 0) & (not payout.for_life), header, cause)
        cause = f"payments are certain beyond the maturity of product {name}"
        report(payout.certain_until > calendar.months_to_maturity, header, cause)
        cause = "every av_ column is 0, so the annuity has no mix of funds"
        report(is_paying & (separate_account == 0), f"av_{next(iter(catalogue.funds))}", cause)
    apart = [list(catalogue.offered).index(fund) for fund in product.funds_apart]
    holdings = holdings_of(values, funds, apart)
    segments, indices = positions_of(
        records.segments,
        positions,
        catalogue.menu,
        lambda terms: per_contract(terms, table, positions, valuation_date),
        holdings.fund.shape[1],
    )
    _check_segments(segments, product, name)
    holdings = with_unheld(holdings, [*map(catalogue.place_of_price, indices)])
    contracts = Contract(
        weight=records.weight[positions],
        calendar=calendar,
        separate_account=separate_account,
        fixed_account=None if product.fixed_account is None else fixed,
        holdings=watching(holdings, parts[0], catalogue),
        product=product,
        assumptions=assumptions,
        treaties=treaties,
        segments=segments,
    )
    _doubt_moneyness(assumptions, name)
    assumptions = with_charge_years(assumptions, contracts.charge_years)
    return Batch(positions, replace(contracts, assumptions=assumptions))


def _doubt_moneyness(assumptions: Assumptions, name: str) -> None:
    for key in ("lapse", "withdrawals", "election", "termination"):
        rule = getattr(assumptions, key)
        parts = jax.tree.leaves(rule, lambda it: isinstance(it, RateTable))
        is_banded = any(isinstance(it, RateTable) and it.edges(MONEYNESS) for it in parts)
        if is_banded and np.any(getattr(rule, "slope", 0.0)):
            warn(
                f"Product {name} counts moneyness twice in assumptions.{key}: in a table, and by "
                "slope, which it may inherit. Set slope = 0 to use the table as it stands."
            )


def _check_segments(segments: tuple[Position, ...], product: Product, name: str) -> None:
    for position in segments:
        key = f"segments.{position.name}"
        if product.payout is not None:
            raise setting_error(key, f"is held in product {name}, which is a payout annuity")
        if FIXED_ACCOUNT in (position.terms.renews_into or ()) and product.fixed_account is None:
            cause = f"needs products.{name}.fixed_account, since that product holds the segment"
            raise setting_error(f"{key}.renews_into.{FIXED_ACCOUNT}", cause)


def _doubt_second_lives(table: Table, positions: np.ndarray, name: str) -> None:
    if not table.has(BIRTH_DATE):
        return
    is_given = (table.text(BIRTH_DATE, required=False) != "").to_numpy(dtype=bool)
    table.pass_over(SEX)
    if len(rows := positions[is_given[positions]]):
        warn(
            f"{table.name}, {listed_rows(table, rows)}: there is a second life, but product {name} "
            'is valued on one. To pay to the second death, a rider needs lives = "last_survivor".'
        )
