"""Reads and checks an inforce table."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from vagpu.contracts.amounts import doubts_about_amounts
from vagpu.contracts.batches import Records, batch_of
from vagpu.contracts.catalogue import FIXED_ACCOUNT, Catalogue
from vagpu.contracts.columns import bounded_numbers
from vagpu.contracts.contract import WHOLE_BLOCK, Block
from vagpu.contracts.extract.premiums import check_use
from vagpu.contracts.extract.reading import Extract, read_extract
from vagpu.contracts.extract.settings import InforceSettings
from vagpu.contracts.model_points import WEIGHT, read_model_points
from vagpu.contracts.segments.reading import read_segments
from vagpu.contracts.table_keys import SEXES
from vagpu.contracts.treaty_scope import with_treaties_in_scope
from vagpu.core.parameters import AMOUNT, Bounded
from vagpu.core.period import months_since
from vagpu.core.warning import is_listened_to, warn
from vagpu.files import Table, normalise_header


def read_inforce(
    source: Path | pd.DataFrame | None,
    settings: InforceSettings,
    catalogue: Catalogue,
    valuation_date: datetime.date,
    group_by: str | None = None,
    key: str = "inforce",
) -> tuple[Block, Table]:
    """Every fault comes out in one InputError. The table is for columns that a standard needs.

    A `source` stands for the files that the settings name.
    """
    extract = read_extract(source, settings, list(catalogue.offered), valuation_date, key)
    block = block_of(extract, catalogue, valuation_date, group_by)
    return on_model_points(block, settings), extract.table


def on_model_points(block: Block, settings: InforceSettings) -> Block:
    path = settings.model_points
    return block if path is None else read_model_points(block, path)


def block_of(
    extract: Extract, catalogue: Catalogue, valuation_date: datetime.date, group_by: str | None
) -> Block:
    """A contract for each record, in order."""
    table = extract.table
    ids = _unique_ids(table)
    names = tuple(catalogue.products)
    product = table.choice("product", {name: code for code, name in enumerate(names)})
    records = _read_records(extract, catalogue, np.datetime64(valuation_date, "D"))
    if extract.premiums is not None:
        check_use(extract.premiums, table, catalogue, product)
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
    block = with_treaties_in_scope(block, table)
    if is_listened_to():
        for doubt in doubts_about_amounts(block, table, catalogue):
            warn(doubt)
    return block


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


def _read_records(extract: Extract, catalogue: Catalogue, valuation_date: np.datetime64) -> Records:
    table = extract.table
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
        stated = table.dates("valuation_date", table.holds("valuation_date"))
        table.report(
            ~np.isnat(stated) & (stated != valuation_date),
            "valuation_date",
            lambda i: f"{stated[i]} is not the run file's valuation_date, {valuation_date}",
        )
    fixed = f"av_{FIXED_ACCOUNT}"

    def optional(header: str, kind: Bounded, absent: float) -> np.ndarray:
        if table.has(header):
            is_held = table.holds(header)
            return np.where(is_held, bounded_numbers(table, header, kind, is_held), absent)
        return np.broadcast_to(absent, len(table))

    return Records(
        weight=optional("weight", WEIGHT, 1.0),
        female=table.choice("sex", SEXES) == 1,
        born=born,
        age_months=np.where(np.isnat(born), np.nan, months_since(born, valuation_date)),
        duration_months=months_since(issued, valuation_date).astype(np.float64),
        fund_values=[bounded_numbers(table, f"av_{name}", AMOUNT) for name in catalogue.offered],
        fixed_value=optional(fixed, AMOUNT, 0.0),
        premiums=None if extract.premiums is None else extract.premiums.history,
        segments=read_segments(table, extract.segments, catalogue.menu, valuation_date),
    )
