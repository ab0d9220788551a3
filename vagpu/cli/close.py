"""The commands that tie a valuation out."""

from pathlib import Path
from typing import Annotated

import typer

import vagpu
from vagpu.cli.display import print_ending, print_figures, print_frame, with_progress
from vagpu.cli.options import Inforce, Set, parse_overrides
from vagpu.core.errors import InputError, Problem

app = typer.Typer()

_SHOWN = 10
_COMPARED = {
    "summary_differences": "The summary",
    "setting_differences": "Keys that differ",
    "difference_totals": "Totals",
    "differences": "The largest differences",
    "partings": "Where they first part",
}


@app.command()
def compare(
    ours: Annotated[Path, typer.Argument(metavar="OURS", help="A result folder or a run file.")],
    theirs: Annotated[
        Path,
        typer.Argument(metavar="THEIRS", help="The same, or a table of contracts or cash flows."),
    ],
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="The folder to write.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="OURS=THEIRS", help="Their header for a name of ours. Repeatable."),
    ] = None,
    inforce: Inforce = None,
    assignments: Set = None,
) -> None:
    """List the differences from another run or system, and where each contract first parts."""
    columns = {}
    for pair in column or []:
        name, _, header = (part.strip() for part in pair.partition("="))
        if not (name and header):
            raise InputError(Problem("--column", f"expected our_name=their header, not {pair!r}"))
        columns[name] = header
    common = {"inforce": inforce, "overrides": parse_overrides(assignments), "out": out}
    results = with_progress(vagpu.compare, ours, theirs, columns=columns, **common)
    print_figures(results.summary)
    for name, title in _COMPARED.items():
        if len(table := results.tables.get(name, [])):
            print()
            print_frame(
                table[:_SHOWN], title + f", of {len(table):,}" * (len(table) > _SHOWN), ",.8g"
            )
    print_ending(results, out)
