"""Reads and checks an inforce table."""

import datetime
import re
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd

from vagpu.contracts.amounts import doubts_about_amounts
from vagpu.contracts.batches import Records, batch_of
from vagpu.contracts.catalogue import FIXED_ACCOUNT, Catalogue
from vagpu.contracts.columns import bounded_numbers
from vagpu.contracts.contract import WHOLE_BLOCK, Block
from vagpu.contracts.model_points import WEIGHT, read_model_points
from vagpu.core import usual
from vagpu.core.errors import InputError, Problem, suggestion
from vagpu.core.parameters import AMOUNT, Bounded
from vagpu.core.period import months_since
from vagpu.core.settings import InputPath
from vagpu.core.warning import is_listened_to, warn
from vagpu.files import ReadOptions, Table, normalise_header, read_table

SEXES = {"m": 0, "male": 0, "f": 1, "female": 1}


class InforceSettings(ReadOptions):
    file: InputPath | None = None
    model_points: InputPath | None = None
    columns: dict[str, str] = {}  # noqa: RUF012
    must_equal: Annotated[dict[str, float], usual.ANY] = {}  # noqa: RUF012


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
        batch_of(table, order[first:last], records, catalogue, name, valuation_date)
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


def _read_records(table: Table, catalogue: Catalogue, valuation_date: np.datetime64) -> Records:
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

    return Records(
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
