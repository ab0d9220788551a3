"""Scenario sets on disk."""

from pathlib import Path
from typing import Literal

import pandas as pd

from vagpu.economy.scenarios import Scenarios
from vagpu.economy.settings import Factors
from vagpu.economy.stored.academy_layout import (
    MARKER,
    is_academy_file,
    write_academy,
    write_marker,
)
from vagpu.economy.stored.base import Origin, StoredSet
from vagpu.economy.stored.folder import FolderSet
from vagpu.economy.stored.goes import GoesFile, is_goes_file
from vagpu.economy.stored.parquet import PARQUET_NAME, ParquetFile, write_parquet
from vagpu.files import ReadOptions, atomic_folder, write_csv

__all__ = ["Layout", "Origin", "StoredSet", "open_stored", "write_scenarios"]

Layout = Literal["academy", "academy-cumulative", "parquet"]
_UNKNOWN_ORIGIN = Origin()


def open_stored(path: Path, options: ReadOptions, factors: Factors | None = None) -> StoredSet:
    """Tell the layout from the path and the first lines, and read no more than that."""
    if (path / PARQUET_NAME).is_file():
        path = path / PARQUET_NAME
    stored: StoredSet
    if path.suffix.lower() == ".parquet" and not path.is_dir():
        stored = ParquetFile(path)
    elif path.is_dir() or is_academy_file(path) or not is_goes_file(path, options):
        return FolderSet(path, options, factors)
    else:
        stored = GoesFile(path, options)
    if factors:
        raise stored.fault("has a layout that fixes its factors; remove scenarios.factors")
    return stored


def write_scenarios(
    scenarios: Scenarios,
    out: Path,
    layout: Layout = "academy",
    origin: Origin = _UNKNOWN_ORIGIN,
    picked: pd.DataFrame | None = None,
) -> None:
    """Write a folder that `open_stored` reads back. `picked` says where a subset came from."""
    factors: Factors = "cumulative" if layout == "academy-cumulative" else "monthly"
    kind = "scenarios generate" if picked is None else "scenarios pick"

    def finish(folder: Path) -> None:
        write_marker(folder, origin, factors)

    with atomic_folder(out, marker=MARKER, kind=kind, finish=finish) as folder:
        if layout == "parquet":
            write_parquet(scenarios, folder, origin)
        else:
            write_academy(scenarios, folder, factors)
        if picked is not None:
            write_csv(picked, folder / "picked.csv")
        write_marker(folder, origin, factors)
