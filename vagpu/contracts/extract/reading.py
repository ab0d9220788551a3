"""Puts an extract's files together."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from vagpu.contracts.columns import listed_rows
from vagpu.contracts.extract.filters import doubt_rows_left_out, filter_rows, filtered_columns
from vagpu.contracts.extract.funds import (
    FundMap,
    fund_columns,
    refuse_unknown_funds,
    rough_account_value,
    values_in_columns,
    values_in_holdings,
)
from vagpu.contracts.extract.long_files import ID, Joined, Roll, join
from vagpu.contracts.extract.premiums import Premiums, read_premiums
from vagpu.contracts.extract.settings import InforceSettings
from vagpu.contracts.extract.sources import Opened, open_files
from vagpu.core.errors import InputError, Problem
from vagpu.core.warning import warn
from vagpu.files import Table, stacked

_EXPECTED = (ID, "product", "birth_date", "issue_date")


@dataclass(frozen=True)
class Extract:
    """`table` has a record for each contract kept, in our codes and with our `av_` columns.

    It carries the faults found so far, in any of the files.
    """

    table: Table
    left_out: pd.DataFrame  # file, row, contract_id, reason and account_value
    premiums: Premiums | None
    segments: Joined | None


def read_extract(
    source: Path | pd.DataFrame | None,
    settings: InforceSettings,
    fund_names: Sequence[str],
    valuation_date: datetime.date,
    key: str = "inforce",
) -> Extract:
    """A `source` stands for the files that the settings name."""
    return extract_of(
        open_extract(source, settings, key), settings, fund_names, valuation_date, key
    )


def open_extract(
    source: Path | pd.DataFrame | None, settings: InforceSettings, key: str
) -> list[Opened]:
    return open_files(settings, key, _EXPECTED, source)


def extract_of(
    opened: list[Opened],
    settings: InforceSettings,
    fund_names: Sequence[str],
    valuation_date: datetime.date,
    key: str,
) -> Extract:
    funds = FundMap(fund_names, settings.fund_map, key)
    files, dropped = zip(*(_in_force(file, funds) for file in opened), strict=True)
    table = stacked([file.table for file in files], key)
    left_out: pd.DataFrame = pd.concat(dropped, ignore_index=True)
    if len(table) == 0:
        table.raise_problems()
        reasons = ", or ".join(left_out["reason"].unique()[:8])
        raise InputError(Problem(table.name, f"has no contracts left: in every row, {reasons}"))
    roll = Roll(table, left_out[ID])
    holdings = premiums = segments = None
    if settings.holdings is not None:
        holdings = join(settings.holdings, f"{key}.holdings", roll, ("fund", "amount"), "amount")
        left_out["account_value"] += holdings.left_out_amount
    if settings.segments is not None:
        segments = join(settings.segments, f"{key}.segments", roll, ("segment", "base"), "base")
        left_out["account_value"] += segments.left_out_amount
    if holdings or funds.is_given or len(files) > 1 or files[0].settings.fund_columns:
        _supply_funds(table, files, holdings, funds, segments)
    if settings.premiums is not None:
        history = join(settings.premiums, f"{key}.premiums", roll, ("date", "amount"), "amount")
        premiums = read_premiums(history, table, np.datetime64(valuation_date, "D"))
        table.problems.extend(history.table.faults)
    if funds.is_given and not funds.is_used:
        warn(f"{key}.fund_map has no effect: no holding and no column has one of its codes.")
    doubt_rows_left_out(left_out, files, key)
    return Extract(table, left_out.drop(columns="expected"), premiums, segments)


def _in_force(file: Opened, funds: FundMap) -> tuple[Opened, pd.DataFrame]:
    table, settings, key = file
    for name in (name for name in filtered_columns(settings) if not table.has(name)):
        table.report_missing(name)
    kept, left_out = filter_rows(table, settings, key)
    left_out["account_value"] = 0.0
    if len(left_out):
        left_out["account_value"] = rough_account_value(table, settings.fund_columns, funds)[~kept]
    table = table.take(kept)
    refuse_unknown_funds(table, settings.fund_columns, funds)
    for header, expected in settings.must_equal.items():
        values = table.numbers(header)
        cause = f"should be {expected:g}, as inforce.must_equal says"
        table.report(~np.isnan(values) & (values != expected), header, cause)
    return Opened(table, settings, key), left_out


def _supply_funds(
    table: Table,
    files: Sequence[Opened],
    holdings: Joined | None,
    funds: FundMap,
    segments: Joined | None,
) -> None:
    """A file holds nothing in a fund for which it has no column."""
    values = np.hstack(
        [values_in_columns(it.table, it.settings.fund_columns, funds) for it in files]
    )
    if holdings is None:
        for own, settings, key in files:
            has_segments = segments or any(it.endswith("startlevel") for it in own.columns)
            if not has_segments and not any(fund_columns(own, settings.fund_columns, funds)):
                cause = (
                    f"has no column of any fund, such as av_{funds.accounts[0]}; "
                    f"see {key}.columns and {key}.fund_columns"
                )
                own.problems.append(Problem(own.name, cause, own.header_row))
    else:
        held, name = values_in_holdings(holdings, funds), holdings.table.name
        table.problems.extend(holdings.table.faults)
        for account, is_twice in zip(funds.accounts, (values > 0) & (held > 0), strict=True):
            cause = f"{name} also has money in {account} for this contract, which would count twice"
            table.report(is_twice, f"av_{account}", cause)
        has_rows = holdings.has_rows | (False if segments is None else segments.has_rows)
        if len(empty := np.flatnonzero(~has_rows & ~values.any(axis=0))):
            warn(
                f"{table.name}, {listed_rows(table, empty)}: {name} has no row for the contract, "
                "so its account is empty."
            )
        values += held
    is_mapped = holdings or funds.is_given or any(it.settings.fund_columns for it in files)
    for account, amounts in zip(funds.accounts, values, strict=True):
        if is_mapped or table.has(f"av_{account}"):
            table.supply(f"av_{account}", amounts)
