"""A valuation's results, and the folder that stores them."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from vagpu.core.errors import InputError, Problem
from vagpu.files import check_version, read_written_csv, write_csv

FORMAT_VERSION = 1
MANIFEST = "manifest.json"


@dataclass(frozen=True)
class Results:
    """`tables` has `scenarios` and the standard's other tables, each stored as a CSV file."""

    summary: dict[str, Any]
    contracts: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    manifest: dict[str, Any]

    @property
    def scenarios(self) -> pd.DataFrame:
        return self.tables["scenarios"]

    @property
    def warnings(self) -> list[str]:
        return self.manifest["warnings"]


def write_results(results: Results, folder: Path) -> None:
    """Into an empty folder; the caller makes that atomic."""
    for name, table in results.tables.items():
        write_csv(table, folder / f"{name}.csv")
    results.contracts.to_parquet(folder / "contracts.parquet", index=False)
    # CSV keeps no types, and a group named 007 must come back as text.
    text_columns = {
        name: [column for column, dtype in table.dtypes.items() if dtype.kind not in "biuf"]
        for name, table in results.tables.items()
    }
    manifest = {**results.manifest, "tables": text_columns}
    for name, content in (("summary.json", results.summary), (MANIFEST, manifest)):
        text = json.dumps(content, indent=2, allow_nan=False, ensure_ascii=False)
        (folder / name).write_text(text + "\n", encoding="utf-8")


def read_results(folder: str | Path) -> Results:
    """Open a result folder that this release, or any earlier one, wrote."""
    folder = Path(folder)
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        check_version(folder / MANIFEST, manifest["format_version"], FORMAT_VERSION)
        tables = {
            name: read_written_csv(folder / f"{name}.csv", text_columns)
            for name, text_columns in manifest.pop("tables").items()
        }
        summary = json.loads((folder / "summary.json").read_bytes())
        return Results(summary, pd.read_parquet(folder / "contracts.parquet"), tables, manifest)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(Problem(str(folder), f"is not a whole result folder: {error}")) from None
