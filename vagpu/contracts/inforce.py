"""Reads and checks an inforce table."""

import datetime
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import jax
import numpy as np
import pandas as pd

from vagpu.assumptions.market_view import WatchedIndex
from vagpu.contracts.amounts import doubts_about_amounts
from vagpu.contracts.catalogue import FIXED_ACCOUNT, Catalogue
from vagpu.contracts.columns import bounded_numbers, per_contract
from vagpu.contracts.contract import WHOLE_BLOCK, Batch, Block, Contract, Holdings
from vagpu.contracts.model_points import WEIGHT, read_model_points
from vagpu.contracts.product import Fund
from vagpu.contracts.provisions import RequiredDistributions, federal_rmd_age
from vagpu.core import usual
from vagpu.core.errors import InputError, Problem, suggestion
from vagpu.core.parameters import AMOUNT, Bounded
from vagpu.core.period import OLDEST_AGE, Calendar, months_since
from vagpu.core.settings import InputPath
from vagpu.core.warning import is_listened_to, warn
from vagpu.files import ReadOptions, Table, normalise_header, read_table

SEXES = {"m": 0, "male": 0, "f": 1, "female": 1}


class InforceSettings(ReadOptions):
    file: InputPath | None = None
    model_points: InputPath | None = None
    columns: dict[str, str] = {}  # noqa: RUF012
    must_equal: Annotated[dict[str, float], usual.ANY] = {}  # noqa: RUF012


@dataclass(frozen=True)
class _Records:
    """The columns that every product has."""

    weight: np.ndarray
    female: np.ndarray
    born: np.ndarray
    age_months: np.ndarray
    duration_months: np.ndarray
    fund_values: list[np.ndarray]
    fixed_value: np.ndarray


def read_inforce(
    source: Path | pd.DataFrame,
    settings: InforceSettings,
    catalogue: Catalogue,
    valuation_date: datetime.date,
    group_by: str | None = None,
    table: Table | None = None,
    key: str = "inforce",
) -> tuple[Block, Table]:
    """Every fault comes out in one InputError. The table is for columns that a standard needs.

    A `table` from an earlier call with the same source and settings saves reading it again.
    """
    expected = ("contract_id", "product", "birth_date", "issue_date")
    if table is None:
        table = read_table(source, settings, expect=expected, key=key, rename=settings.columns)
    if len(table) == 0:
        raise InputError(Problem(table.name, "has no contracts"))
    ids = _unique_ids(table)
    names = tuple(catalogue.products)
    product = table.choice("product", {name: code for code, name in enumerate(names)})
    records = _read_records(table, catalogue, np.datetime64(valuation_date, "D"))
    _check_declared_columns(table, settings)
    order = np.argsort(product.astype(np.int16), kind="stable")
    bounds = np.searchsorted(product[order], np.arange(len(names) + 1))
    batches = tuple(
        _batch(table, order[first:last], records, catalogue, name, valuation_date)
        for name, first, last in zip(names, bounds[:-1], bounds[1:], strict=True)
        if last > first
    )
    group, group_names = np.zeros(len(table), dtype=np.intp), (WHOLE_BLOCK,)
    if group_by is not None and normalise_header(group_by) == "product":
        used, group = np.unique(product, return_inverse=True)
        group_names = tuple(names[code] for code in used)  # type: ignore[assignment]
    elif group_by is not None:
        group, labels = pd.factorize(table.text(group_by), sort=True)
        group_names = tuple(labels)
    table.raise_problems()
    block = Block(ids, names, product, group_names, group, batches, np.arange(len(ids)))
    if is_listened_to():
        for doubt in doubts_about_amounts(block, table, catalogue):
            warn(doubt)
    if settings.model_points is not None:
        block = read_model_points(block, settings.model_points)
    return block, table


def _unique_ids(table: Table) -> pd.Series:
    ids = table.text("contract_id")
    if not ids.is_unique:
        codes, _ = pd.factorize(ids)
        first = np.unique(codes, return_index=True)[1][codes]
        table.report(
            (first != np.arange(len(ids))) & (ids != "").to_numpy(dtype=bool),
            "contract_id",
            lambda record: (
                f"{ids.iloc[record]!r} is also the id in row {table.rows[first[record]]}"
            ),
        )
    return ids


def _read_records(table: Table, catalogue: Catalogue, valuation_date: np.datetime64) -> _Records:
    born, issued = table.dates("birth_date"), table.dates("issue_date")
    table.report(
        born > issued, "birth_date", lambda i: f"birth {born[i]} is after issue {issued[i]}"
    )
    table.report(
        issued > valuation_date,
        "issue_date",
        lambda i: f"issue {issued[i]} is after the valuation date {valuation_date}",
    )
    if table.has("valuation_date"):
        stated = table.dates("valuation_date")
        table.report(
            ~np.isnat(stated) & (stated != valuation_date),
            "valuation_date",
            lambda i: f"{stated[i]} is not the run file's valuation_date, {valuation_date}",
        )
    _refuse_unknown_funds(table, catalogue)
    fixed = f"av_{FIXED_ACCOUNT}"

    def optional(header: str, kind: Bounded, absent: float) -> np.ndarray:
        if table.has(header):
            return bounded_numbers(table, header, kind)
        return np.broadcast_to(absent, len(table))

    return _Records(
        weight=optional("weight", WEIGHT, 1.0),
        female=table.choice("sex", SEXES) == 1,
        born=born,
        age_months=np.where(np.isnat(born), np.nan, months_since(born, valuation_date)),
        duration_months=months_since(issued, valuation_date).astype(np.float64),
        fund_values=[bounded_numbers(table, f"av_{name}", AMOUNT) for name in catalogue.offered],
        fixed_value=optional(fixed, AMOUNT, 0.0),
    )


def _refuse_unknown_funds(table: Table, catalogue: Catalogue) -> None:
    """Money in a column that nobody reads would vanish from the reserve."""
    known = {normalise_header(f"av_{name}") for name in (*catalogue.offered, FIXED_ACCOUNT)}
    for name in table.columns:
        header = table.header(name)
        fund = re.fullmatch(r"av[ _-]+(.+)", header, re.IGNORECASE)
        if fund and name not in known and not table.is_renamed(header):
            cause = f"unknown fund; {suggestion(fund[1], catalogue.funds)}"
            table.problems.append(Problem(table.name, cause, table.header_row, header))


def _check_declared_columns(table: Table, settings: InforceSettings) -> None:
    for header, expected in settings.must_equal.items():
        values = table.numbers(header)
        cause = f"should be {expected:g}, as inforce.must_equal says"
        table.report(~np.isnan(values) & (values != expected), header, cause)


def _batch(
    table: Table,
    positions: np.ndarray,
    records: _Records,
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
        list(catalogue.offered.values()),
        catalogue.treaties.get(name, {}),
    )
    (product, assumptions), funds, treaties = per_contract(parts, table, positions, valuation_date)
    if (by_law := product.required_distributions) is not None and by_law.start_age is None:
        by_law = RequiredDistributions(federal_rmd_age(records.born[positions]))
        product = replace(product, required_distributions=by_law)
    age_months = records.age_months[positions]
    by_age = np.round(12 * np.minimum(product.maturity_age, OLDEST_AGE)) - age_months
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
    # A valuation at the end of December, or on the first of January, starts with January.
    start = valuation_date + datetime.timedelta(days=15)
    calendar = Calendar(
        age_months=age_months,
        duration_months=records.duration_months[positions],
        months_to_maturity=np.minimum(by_age, product.maturity_date),
        first_month=np.broadcast_to(12.0 * start.year + start.month - 1, len(positions)),
        female=records.female[positions],
    )
    values = np.stack([column[positions] for column in records.fund_values])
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
    contracts = Contract(
        weight=records.weight[positions],
        calendar=calendar,
        separate_account=separate_account,
        fixed_account=None if product.fixed_account is None else fixed,
        holdings=_watching(_holdings(values, separate_account, funds), parts[0], catalogue),
        product=product,
        assumptions=assumptions,
        treaties=treaties,
    )
    return Batch(positions, contracts)


def _holdings(values: np.ndarray, separate_account: np.ndarray, funds: list[Fund]) -> Holdings:
    """`values` is [fund, contract]. Money paid into an empty account goes to the first fund."""
    empty = ~(separate_account > 0)
    shares = values / np.where(empty, 1.0, separate_account)
    shares[0, empty] = 1.0
    held = shares > 0
    most = max(int(held.sum(axis=0).max()), 1)
    # Rounded up to 1, 2, 4 or a multiple of 8, so that products share their kernels.
    slots = 1 << (most - 1).bit_length() if most < 8 else most + -most % 8
    if slots == len(funds):
        fund = np.broadcast_to(np.arange(slots, dtype=np.int32), shares.T.shape)
    else:
        in_order = np.argsort(~held.T, axis=1, kind="stable").astype(np.int32)
        fund = in_order[:, np.arange(slots) % len(funds)]

    def of_held(by_fund: np.ndarray) -> np.ndarray:
        return by_fund.T if slots == len(funds) else np.take_along_axis(by_fund.T, fund, axis=1)

    def parameter(name: str, may_be_single: bool = True) -> np.ndarray:
        by_fund = [getattr(each, name) for each in funds]
        if any(column.strides != (0,) for column in by_fund):
            return of_held(np.stack(by_fund))
        shared = np.array([column[0] for column in by_fund])
        if may_be_single and (shared == shared[0]).all():
            return np.broadcast_to(shared[0], (len(fund), 1))
        return of_held(np.broadcast_to(shared[:, None], shares.shape))

    return Holdings(
        fund,
        of_held(shares) * (np.arange(slots) < len(funds)),
        parameter("fee", may_be_single=False),
        parameter("revenue_sharing"),
        parameter("guaranteed_revenue_sharing"),
    )


def _watching(holdings: Holdings, terms: Any, catalogue: Catalogue) -> Holdings:
    """An index is seen as a fund is, so every standard's returns and all the Greeks move it."""
    leaves = jax.tree.leaves(terms, is_leaf=lambda it: isinstance(it, WatchedIndex))
    if not (watched := tuple(dict.fromkeys(it for it in leaves if isinstance(it, WatchedIndex)))):
        return holdings

    def extended(by_fund: np.ndarray, more: Any = 0.0) -> np.ndarray:
        added = np.broadcast_to(np.asarray(more, by_fund.dtype), (len(by_fund), len(watched)))
        return np.concatenate([by_fund, added], axis=1)

    sharing, guaranteed = (
        it if it.shape[1] == 1 else extended(it)
        for it in (holdings.revenue_sharing, holdings.guaranteed_revenue_sharing)
    )
    return Holdings(
        extended(holdings.fund, [catalogue.place_of(it.name) for it in watched]),
        extended(holdings.share),
        extended(holdings.fee),
        sharing,
        guaranteed,
        watched,
        np.broadcast_to(1.0, (len(holdings.fund), len(watched))),
    )
