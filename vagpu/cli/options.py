"""Parameters that the commands share."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from vagpu.core.errors import InputError, Problem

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
    except (ValueError, RecursionError):
        return text.strip() or None


def parse_overrides(assignments: list[str] | None, scheduler: str | None = None) -> dict[str, Any]:
    overrides: dict[str, Any] = {} if scheduler is None else {"engine.scheduler": scheduler}
    for assignment in assignments or []:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(Problem("--set", f"expected key=value, not {assignment!r}"))
        overrides[key.strip()] = parse_value(text)
    return overrides
