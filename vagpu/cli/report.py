"""The command that makes a result folder's documents again."""

from pathlib import Path
from typing import Annotated

import typer

import vagpu

app = typer.Typer()


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]) -> None:
    """Make the report, the draft memorandum and the workbook again, from stored results."""
    for path in vagpu.write_report(folder):
        print(f"Wrote {path}")
