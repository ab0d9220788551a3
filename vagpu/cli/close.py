"""The commands that tie a valuation out, and adjust an early one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

import vagpu
from vagpu.cli.display import print_ending, print_figures, print_frame, with_progress
from vagpu.cli.options import Inforce, Out, Run, Scheduler, Set, parse_overrides
from vagpu.core.errors import InputError, Problem

if TYPE_CHECKING:
    import pandas as pd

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
        if (table := results.tables.get(name)) is not None and len(table):
            print()
            print_frame(
                table[:_SHOWN], title + f", of {len(table):,}" * (len(table) > _SHOWN), ",.8g"
            )
    print_ending(results, out)


@app.command()
def adjust(
    run: Run,
    out: Out,
    inforce: Inforce = None,
    assignments: Set = None,
    scheduler: Scheduler = None,
) -> None:
    """Value a block up to three months early, and adjust it to the valuation date (VM-21 3.I)."""
    overrides = parse_overrides(assignments, scheduler)
    results = with_progress(vagpu.adjust, run, inforce=inforce, overrides=overrides, out=out)
    print_movement(results.tables["movement"])
    print_ending(results, out)


def print_movement(table: "pd.DataFrame") -> None:
    """In panels that fit the terminal, so that no amount is cut short."""
    from vagpu.report.labels import label

    shown = table.set_index("step").rename(columns=lambda key: label(key).text).rename_axis(None)
    print(shown.to_string(float_format="{:z,.0f}".format, line_width=Console().width))
