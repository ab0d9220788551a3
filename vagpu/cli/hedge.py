"""The command that studies hedge effectiveness."""

from typing import Annotated

import typer

import vagpu
from vagpu.cli.display import print_ending, print_figures, print_frame, with_progress
from vagpu.cli.options import Inforce, Out, Run, Scheduler, Set, parse_overrides

app = typer.Typer()

_FIGURES = ("proxy_", "back_test_", "objective_", "optimized_")
_TABLES = (
    {"mean": "mean P&L", "deviation": "deviation", "variance_reduction": "var. cut"}
    | {"cte": "CTE", "cte_reduction": "CTE cut", "cost": "cost"},
    {"tail_loss": "tail loss", "turnover": "turnover", "reserve": "reserve", "capital": "capital"},
)


@app.command()
def hedge(
    run: Run,
    out: Out,
    inforce: Inforce = None,
    assignments: Set = None,
    scheduler: Scheduler = None,
    optimize: Annotated[
        bool, typer.Option("--optimize", help="Find the best hedge, and write it as a run file.")
    ] = False,
) -> None:
    """Compare hedging strategies on the same scenarios, and back-test the run's own."""
    overrides = parse_overrides(assignments, scheduler)
    study = with_progress(
        vagpu.hedge, run, inforce=inforce, overrides=overrides, out=out, optimize=optimize
    )
    table = study.tables["strategies"].copy()
    for share in ("variance_reduction", "cte_reduction"):
        table[share] = table[share].map("{:.1%}".format, na_action="ignore").fillna("n/a")
    for headings in _TABLES:
        shown = table[["strategy", *headings]].rename(columns=headings)
        print_frame(shown.dropna(axis=1, how="all"), number_format=",.0f")
    if optimize:
        print_frame(study.tables["optimum"], number_format=",.7g")
    if checks := [key for key in study.summary if key.startswith(_FIGURES)]:
        print_figures({key: study.summary[key] for key in checks})
    print_ending(study, out)
