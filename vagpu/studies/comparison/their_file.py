"""Another system's file of contracts or of cash flows, against ours."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vagpu.core.errors import InputError, Problem, Problems, setting_error, suggestion
from vagpu.core.warning import warn
from vagpu.files import Table, normalise_header, read_table
from vagpu.run.close_settings import CompareSettings
from vagpu.studies.comparison.differences import side_by_side
from vagpu.studies.comparison.paths import Tracer, by_period

_PERIODS = {"month": 1, "year": 12}
_KEYS = ("contract_id", "product", "scenario", *_PERIODS)


def read_theirs(source: Path | pd.DataFrame, settings: CompareSettings) -> Table:
    expect = (*_KEYS, "reserve", "account_value")
    return read_table(source, settings, expect=expect, key="compare", rename=settings.columns)


def has_cash_flows(table: Table) -> bool:
    return any(map(table.has, _PERIODS))


def _amounts(table: Table, known: Iterable[str], settings: CompareSettings) -> pd.DataFrame:
    """The columns that we have too, in our units."""
    known, problems = list(known), Problems()
    shared = [name for name in known if table.has(name)]
    for key, allowed in (("columns", [*known, *_KEYS]), ("scales", shared)):
        for name in getattr(settings, key):
            if normalise_header(name) not in map(normalise_header, allowed):
                cause = f"is not a figure that can be compared; {suggestion(name, allowed)}"
                problems.extend(setting_error(f"compare.{key}.{name}", cause).problems)
    if not shared:
        cause = f"has none of our figures; map its headers in compare.columns to {', '.join(known)}"
        problems.append(Problem(table.name, cause, table.header_row))
    problems.raise_any()
    scales = {normalise_header(name): scale for name, scale in settings.scales.items()}
    return pd.DataFrame(
        {it: table.numbers(it, False) * scales.get(normalise_header(it), 1.0) for it in shared}
    )


def their_contracts(table: Table, known: Iterable[str], settings: CompareSettings) -> pd.DataFrame:
    ids, amounts = table.text("contract_id"), _amounts(table, known, settings)
    cause = "is given twice; a file of cash flows needs a column `month` or `year`"
    table.report(ids.duplicated() & (ids != ""), "contract_id", cause)
    table.pass_over("product", "group")
    table.raise_problems()
    return amounts.set_axis(pd.Index(ids, name="contract_id", dtype="str"))


def _whole_numbers(table: Table, name: str, least: int, most: int, meaning: str) -> np.ndarray:
    values = table.numbers(name)
    is_faulty = (values < least) | (values > most) | (values % 1 > 0)
    cause = f"should be {meaning}: a whole number from {least} to {most}"
    table.report(is_faulty, name, cause)
    return np.where(is_faulty, least, np.nan_to_num(values)).astype(int)


def _keys(table: Table, tracer: Tracer, settings: CompareSettings) -> pd.DataFrame:
    """Which contracts, scenario and month each row is of."""
    keys: dict[str, Any] = {}
    if label := next(filter(table.has, tracer.labels), None):
        keys[label] = table.text(label)
    table.pass_over(*tracer.labels, *_PERIODS)
    count = tracer.model.market.scenarios
    if table.has("scenario"):
        keys["scenario"] = _whole_numbers(table, "scenario", 1, count, "a scenario of our run")
    elif settings.scenario is None and count > 1:
        cause = f"is required, as {table.name} has no column `scenario`"
        raise setting_error("compare.scenario", cause)
    else:
        keys["scenario"] = np.full(len(table), settings.scenario or 1)
    period = next(filter(table.has, _PERIODS))
    meaning = f"the {period}s from the valuation date to the period's end"
    months = _PERIODS[period]
    keys["month"] = months * _whole_numbers(table, period, 0, 1500 // months, meaning)
    found = pd.DataFrame(keys)
    table.report(found.duplicated(), period, f"is given twice for this {label or 'scenario'}")
    return found


def cash_flow_cells(
    table: Table, tracer: Tracer, settings: CompareSettings
) -> tuple[pd.DataFrame, pd.Index, int]:
    """Side by side; the contracts or products that we lack; and the months in a period."""
    amounts, keys = _amounts(table, tracer.lines, settings), _keys(table, tracer, settings)
    table.raise_problems()
    if settings.scenario is not None and not (kept := keys["scenario"] == settings.scenario).all():
        if not kept.any():
            raise setting_error("compare.scenario", f"is not a scenario of {table.name}")
        amounts, keys = amounts[kept], keys[kept]
    step = int(np.gcd.reduce(keys["month"])) or tracer.months
    months, last = math.lcm(step, tracer.months), int(keys["month"].max())
    first = 0 if keys["month"].min() == 0 else -(-(keys["month"].min() - step) // months) + 1
    ends = range(first * months, min(last, tracer.horizon) + 1, months)
    if not ends:
        raise InputError(Problem(table.name, f"covers no whole period of {months} months"))
    if ends[-1] < last:
        warn(f"{table.name} is compared up to month {ends[-1]}, where our last whole period ends.")
    names, cells, lacking = [str(it) for it in keys if it != "month"], [], []
    for path, rows in keys.groupby(names, sort=False):
        where: dict[str, Any] = dict(zip(names, path, strict=True))
        positions = np.arange(len(tracer.block))
        if names[0] in tracer.labels:
            positions = np.flatnonzero(tracer.labels[names[0]] == path[0])
        if not len(positions):
            lacking.append(path[0])
            continue
        theirs = amounts.loc[rows.index].set_axis(rows["month"].to_numpy())
        ours = tracer.path(positions, where["scenario"])[theirs.columns]
        own = ends[1:] if ends[0] == 0 and 0 not in theirs.index else ends
        cells.append(path_cells(ours, theirs, months, own, settings, where))
    if not cells:
        ours = tracer.labels[names[0]][0]
        cause = f"matches none of ours: it has {lacking[0]!r}, and we have {ours!r}"
        raise InputError(Problem(table.name, cause, column=table.header(names[0])))
    return pd.concat(cells, ignore_index=True), pd.Index(lacking).unique(), months


def path_cells(
    ours: pd.DataFrame,
    theirs: pd.DataFrame,
    months: int,
    ends: range,
    settings: CompareSettings,
    where: dict[str, Any],
) -> pd.DataFrame:
    cells = side_by_side(by_period(ours, months, ends), by_period(theirs, months, ends), settings)
    cells = cells[cells["ours"].notna()]  # Not every line has a value in month 0.
    return cells.assign(**where)[[*where, *cells]]
