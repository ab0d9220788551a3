"""The command that studies hedge effectiveness."""

import sys

import typer

import vagpu
from vagpu.cli.display import progress_bar
from vagpu.cli.options import Inforce, Out, Run, Scheduler, Set, parse_overrides, print_frame

app = typer.Typer()


@app.command()
def hedge(
    run: Run,
    out: Out,
    inforce: Inforce = None,
    assignments: Set = None,
    scheduler: Scheduler = None,
) -> None:
    """Compare hedging strategies on the same scenarios, and back-test the run's own."""
    overrides = parse_overrides(assignments, scheduler)
    with progress_bar() as progress:
        study = vagpu.hedge(run, inforce=inforce, overrides=overrides, out=out, progress=progress)
    table = study.tables["strategies"].copy()
    for share in ("variance_reduction", "cte_reduction"):
        table[share] = table[share].map("{:.1%}".format, na_action="ignore").fillna("n/a")
    table.columns = ["strategy", "mean P&L", "deviation", "var. cut", "CTE", "CTE cut", "cost"]
    print_frame(table, number_format=",.0f")
    for key, figure in study.summary.items():
        if key.startswith(("proxy_", "back_test_")) and isinstance(figure, float):
            print(f"{key.replace('_', ' ').capitalize():<26}{figure:>8.1%}")
    for warning in study.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(f"Results are in {out}")
