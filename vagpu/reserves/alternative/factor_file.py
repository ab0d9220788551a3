"""Factor files: the official five columns, and the same under a header."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from vagpu.core.errors import InputError, Problem
from vagpu.files import (
    ReadOptions,
    atomic_file,
    check_version,
    normalise_header,
    read_matrix,
    read_table,
)
from vagpu.reserves.alternative.grid import KEYS, PRESCRIBED, FactorGrid, nodes_of
from vagpu.reserves.alternative.settings import KEY

FORMAT_VERSION = 1
LABEL = "Modelled by vagpu. These are not the official Pre-Calculated Factors."
_MARK = normalise_header("Modelled by vagpu")
COLUMNS = ("key", "cost_factor", "margin_factor", "scaling_intercept", "scaling_slope")
# Wide of any real factor, and narrow enough to catch percentages and columns out of order.
_LIMITS = ((-0.5, 5.0), (-0.5, 0.5), (0.0, 2.0), (-1.0, 1.0))
_READ_KEY = f"{KEY}.read"


def read_factors(path: Path, options: ReadOptions) -> FactorGrid:
    """The file may leave out nodes that no contract needs."""
    table = read_table(path, options, expect=COLUMNS, key=_READ_KEY)
    basis: dict[str, str] = {}
    if any(map(table.has, COLUMNS)):
        names = COLUMNS if any(map(table.has, COLUMNS[3:])) else COLUMNS[:3]
        numbers = np.column_stack([table.numbers(name) for name in names])
        known = set(map(normalise_header, COLUMNS))
        for header in (h for h in table.headers if normalise_header(h) not in known):
            cause = f"is not one of {', '.join(COLUMNS)}"
            table.problems.append(Problem(table.name, cause, table.header_row, header))
        table.raise_problems()
        basis = _basis(path, table.titles)
    else:
        numbers = read_matrix(path, options=options, key=_READ_KEY)
        if numbers.shape[1] != len(COLUMNS):
            cause = (
                f"has {numbers.shape[1]} columns; it should have the official five, "
                f"or a header with the names {', '.join(COLUMNS)}"
            )
            raise InputError(Problem(str(path), cause))
    nodes = nodes_of(numbers[:, 0])
    _check(path, numbers, nodes)
    by_key = np.full((numbers.shape[1] - 1, len(KEYS)), np.nan)
    by_key[:, nodes] = numbers[:, 1:].T
    return FactorGrid(str(path), *by_key, basis=basis)  # type: ignore[misc]


def _basis(path: Path, titles: tuple[str, ...]) -> dict[str, str]:
    if not any(_MARK in normalise_header(title) for title in titles):
        return {}
    lines = (re.fullmatch(r"(\w+)\s*=\s*(.+)", title) for title in titles)
    basis = {line[1].lower(): line[2] for line in lines if line}
    check_version(path, basis.get("format_version"), FORMAT_VERSION)
    return basis


def _check(path: Path, numbers: np.ndarray, nodes: np.ndarray) -> None:
    repeated = pd.Series(nodes).duplicated().to_numpy() & (nodes >= 0)
    faults = {"is not a key of AG 43 A4.5 C)": nodes < 0, "is listed twice": repeated}
    for name, values, (low, high) in zip(COLUMNS[1:], numbers.T[1:], _LIMITS, strict=False):
        faults[f"has a {name} outside {low:g} to {high:g}"] = (values < low) | (values > high)
    problems = [
        Problem(str(path), f"{key:.10g} {cause}")
        for cause, faulty in faults.items()
        for key in numbers[faulty, 0][:5]
    ]
    if problems:
        raise InputError(*problems)


def factor_table(grid: FactorGrid) -> pd.DataFrame:
    """The nodes that the grid has."""
    values = (KEYS, grid.cost, grid.margin, grid.intercept, grid.slope)
    columns = {name: each for name, each in zip(COLUMNS, values, strict=True) if each is not None}
    return pd.DataFrame(columns).dropna(ignore_index=True)


def write_factors(grid: FactorGrid, path: Path) -> None:
    """For modelled factors: the label and the basis stand above the header."""
    basis = {"format_version": FORMAT_VERSION, **grid.basis}
    plain = (re.sub(r'[\s,;|"]+', " ", f"{name} = {value}") for name, value in basis.items())
    with atomic_file(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        file.write("".join(f"{title}\n" for title in (LABEL, *plain)))
        factor_table(grid).to_csv(file, index=False, float_format="%.6f", lineterminator="\n")


def cautions(grid: FactorGrid) -> list[str]:
    """What a reader of the results should know about these factors."""
    name, notes = Path(grid.name).name, []
    if product := grid.basis.get("adjusted_for"):
        notes.append(f"The factors in {name} are adjusted by modelling, for the product {product}.")
    elif grid.basis:
        notes.append(f"The factors in {name} are modelled, not the official ones.")
    wanted = {"cte_level": PRESCRIBED["cte_level"], "tax_rate": 0, "mortality_multiplier": 1}
    for key, value in wanted.items():
        if grid.basis.get(key, f"{value:g}") != f"{value:g}":
            notes.append(f"{name} has {key} = {grid.basis[key]}; a reserve needs {value:g}.")
    capital = PRESCRIBED["capital_files"]
    if np.isclose(grid.cost[nodes_of(capital["key"])], capital["cost_factors"], atol=1e-5).any():
        notes.append(f"{name} holds the Academy's CTE 90 capital factors, not reserve factors.")
    if grid.intercept is None:
        notes.append(
            f"{name} has no scaling terms and {KEY}.scaling gives none, so R is 1. The published "
            "values are near 0.87, which would raise GC and lower CA + FE."
        )
    return notes
