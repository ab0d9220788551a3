"""Which rows of an extract are in force, and why the others are left out."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from vagpu.contracts.extract.settings import InforceFile
from vagpu.contracts.extract.sources import Opened
from vagpu.core.warning import warn
from vagpu.files import Table, normalise_header
from vagpu.files.codes import are_among

STATUS = "status"
_BLANK, _LISTED = "blank", 8


def filter_rows(table: Table, settings: InforceFile, key: str) -> tuple[np.ndarray, pd.DataFrame]:
    """The mask of the rows kept, and the others. Those that `leave_out` names are `expected`."""
    reason, expected = np.full(len(table), -1), np.zeros(len(table), dtype=bool)
    reasons: list[str] = []
    for name, kept, dropped in _filters(settings):
        if not table.has(name):
            continue
        table.pass_over(name)
        places, distinct = pd.factorize(table.peek_text(name))
        is_dropped = np.array(are_among(distinct, dropped), dtype=bool)
        is_out = is_dropped if kept is None else is_dropped | ~np.array(are_among(distinct, kept))
        reason = np.where((reason < 0) & is_out[places], len(reasons) + places, reason)
        expected |= is_dropped[places]
        reasons += [f"{name} is {value or _BLANK}" for value in distinct]
    for name, kept, dropped in _filters(settings):
        # A code that nobody has explained could be a contract in force.
        table.require_codes(name, ~expected, but=(*(kept or ()), *dropped))
    _doubt_status(table, settings, key)
    out = np.flatnonzero(reason >= 0)
    left_out = {
        "file": table.name,
        "row": table.rows[out],
        "contract_id": table.peek_text("contract_id").iloc[out].array if len(out) else "",
        "reason": pd.array(reasons, dtype="str").take(reason[out]),
        "expected": expected[out],
    }
    return reason < 0, pd.DataFrame(left_out)


def filtered_columns(settings: InforceFile) -> list[str]:
    return list((settings.keep or {}) | (settings.leave_out or {}))


def _filters(
    settings: InforceFile,
) -> Iterator[tuple[str, tuple[str, ...] | None, tuple[str, ...]]]:
    for name in filtered_columns(settings):
        yield name, (settings.keep or {}).get(name), (settings.leave_out or {}).get(name, ())


def _doubt_status(table: Table, settings: InforceFile, key: str) -> None:
    filtered = set(map(normalise_header, filtered_columns(settings)))
    for name in (name for name in table.columns if name.endswith(STATUS)):
        is_ours = name.removesuffix(STATUS) in ("", "policy", "contract", "pol", "record")
        if not is_ours or name in filtered or table.is_listed_unused(name):
            continue
        table.pass_over(name)
        counts = table.peek_text(name).replace("", _BLANK).value_counts()
        found = ", ".join(f"{value} ({count:,})" for value, count in counts[:_LISTED].items())
        column = STATUS if name == STATUS else f'"{table.header(name)}"'
        warn(
            f"{table.name}: every row is valued as in force, whatever its {table.header(name)}: "
            f"{found}{' and more' * (len(counts) > _LISTED)}. Name those in force, as in "
            f'{key}.keep = {{ {column} = ["{counts.index[0]}"] }}.'
        )


def doubt_rows_left_out(left_out: pd.DataFrame, files: Sequence[Opened], key: str) -> None:
    """A misspelt value in `keep` would drop contracts in force, whose accounts may be empty."""
    if (unexpected := left_out[~left_out["expected"]]).empty:
        return
    is_matched: dict[tuple[str, str], bool] = {}
    for table, settings, _ in files:
        for name, values in (settings.keep or {}).items():
            found = are_among(values, table.peek_text(name).unique())
            for value, is_found in zip(values, found, strict=True):
                is_matched[name, value] = is_matched.get((name, value)) or is_found
    for name, value in (it for it, is_found in is_matched.items() if not is_found):
        warn(
            f"No row's {name} is {value!r}, which {key}.keep lists. Check its spelling: rows are "
            f"left out because {', or '.join(unexpected['reason'].unique()[:_LISTED])}."
        )
    is_blank = unexpected["reason"].str.endswith(f" is {_BLANK}")
    doubtful = unexpected[is_blank | (unexpected["account_value"] != 0)]
    for reason, rows in list(doubtful.groupby("reason", sort=False))[:_LISTED]:
        warn(
            f"{len(rows):,} row(s) left out because {reason} hold an account value of "
            f"{rows['account_value'].sum():,.0f}. If that is right, name the value in "
            f"{key}.leave_out."
        )
