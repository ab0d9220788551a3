"""The command that prices the guarantees."""

import sys

import typer

import vagpu
from vagpu.cli.display import progress_bar
from vagpu.cli.options import Inforce, Out, Run, Scheduler, Set, parse_overrides, print_frame

app = typer.Typer()


@app.command()
def greeks(
    run: Run,
    out: Out,
    inforce: Inforce = None,
    assignments: Set = None,
    scheduler: Scheduler = None,
) -> None:
    """Fair value of the guarantees, their Greeks and the fair rider fee."""
    overrides = parse_overrides(assignments, scheduler)
    with progress_bar() as progress:
        results = vagpu.greeks(
            run, inforce=inforce, overrides=overrides, out=out, progress=progress
        )
    table = results.tables["greeks"].copy()
    is_fee = table["measure"] == "fair_fee"
    table.loc[is_fee, ["value", "standard_error"]] *= 10_000
    table.loc[is_fee, "measure"] = "fair_fee (bp a year)"
    print_frame(table, number_format=",.2f")
    for warning in results.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(f"Results are in {out}")
