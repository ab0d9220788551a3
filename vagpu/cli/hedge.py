"""The command that studies hedge effectiveness."""

import typer

import vagpu
from vagpu.cli.display import print_ending, print_figures, print_frame, with_progress
from vagpu.cli.options import Inforce, Out, Run, Scheduler, Set, parse_overrides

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
    study = with_progress(vagpu.hedge, run, inforce=inforce, overrides=overrides, out=out)
    table = study.tables["strategies"].copy()
    for share in ("variance_reduction", "cte_reduction"):
        table[share] = table[share].map("{:.1%}".format, na_action="ignore").fillna("n/a")
    table.columns = ["strategy", "mean P&L", "deviation", "var. cut", "CTE", "CTE cut", "cost"]
    print_frame(table, number_format=",.0f")
    if checks := [key for key in study.summary if key.startswith(("proxy_", "back_test_"))]:
        print_figures({key: study.summary[key] for key in checks})
    print_ending(study, out)
