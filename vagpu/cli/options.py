"""Parameters and printing that the commands share."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from vagpu.core.errors import InputError, Problem

if TYPE_CHECKING:
    import pandas as pd

Run = Annotated[Path, typer.Argument(metavar="RUN", help="The run file (TOML).")]
Inforce = Annotated[
    Path | None,
    typer.Option("--inforce", metavar="FILE", help="Use this inforce file, not the run file's."),
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a run-file key. Repeatable."),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Project on this Dask cluster."),
]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write.")]


def parse_value(text: str) -> Any:
    """A TOML value, or else plain text. Nothing at all removes the key."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip() or None


def parse_overrides(assignments: list[str] | None, scheduler: str | None = None) -> dict[str, Any]:
    overrides: dict[str, Any] = {} if scheduler is None else {"engine.scheduler": scheduler}
    for assignment in assignments or []:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(Problem("--set", f"expected key=value, not {assignment!r}"))
        overrides[key.strip()] = parse_value(text)
    return overrides


def print_frame(frame: "pd.DataFrame", title: str = "", number_format: str = ",.4f") -> None:
    """Cells are printed as text, so a user's names are never read as markup."""
    table = Table(title=Text(title) if title else None, title_justify="left", box=None)
    for name, dtype in frame.dtypes.items():
        table.add_column(Text(str(name)), justify="right" if dtype.kind in "fiu" else "left")
    for row in frame.itertuples(index=False):
        cells = (format(cell, number_format) if isinstance(cell, float) else cell for cell in row)
        table.add_row(*(Text(str(cell)) for cell in cells))
    Console().print(table)
