"""The command that prices the guarantees."""

import typer

import vagpu
from vagpu.cli.display import print_ending, print_frame, with_progress
from vagpu.cli.options import Inforce, Out, Run, Scheduler, Set, parse_overrides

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
    results = with_progress(vagpu.greeks, run, inforce=inforce, overrides=overrides, out=out)
    table = results.tables["greeks"].copy()
    is_fee = table["measure"] == "fair_fee"
    table.loc[is_fee, ["value", "standard_error"]] *= 10_000
    table.loc[is_fee, "measure"] = "fair_fee (bp a year)"
    print_frame(table, number_format=",.2f")
    print_ending(results, out)
