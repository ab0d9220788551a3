"""The commands that look ahead."""

from typing import Annotated

import typer

import vagpu
from vagpu.cli.display import print_ending, print_figures, print_frame, with_progress
from vagpu.cli.options import Inforce, Out, Run, Scheduler, Set, parse_overrides
from vagpu.core.warning import warn

app = typer.Typer()

_SHOWN = ["year", "account_value", "above_cash_value", "c3_capital", "fair_value"]


@app.command()
def roll(
    run: Run,
    out: Out,
    months: Annotated[int, typer.Option(help="How far to age the block.")] = 12,
    path: Annotated[str, typer.Option(metavar="NAME", help="One of forecast.paths.")] = "plan",
    inforce: Inforce = None,
    assignments: Set = None,
) -> None:
    """Age the block along a market path, and write its run file and inforce at the later date."""
    overrides = parse_overrides(assignments)
    results = vagpu.roll(
        run, months=months, path=path, inforce=inforce, overrides=overrides, out=out
    )
    print_figures(results.summary)
    for warning in results.warnings:
        warn(warning)
    print(f"The rolled run file is {out / 'valuation.toml'}")


@app.command()
def forecast(
    run: Run,
    out: Out,
    years: Annotated[int, typer.Option(help="How many year ends to value.")] = 5,
    inforce: Inforce = None,
    assignments: Set = None,
    scheduler: Scheduler = None,
) -> None:
    """Reserve, capital, fair value and earnings at each future year end."""
    overrides = parse_overrides(assignments, scheduler)
    results = with_progress(
        vagpu.forecast, run, years=years, inforce=inforce, overrides=overrides, out=out
    )
    figures, earnings = (
        results.tables[it].query("path == 'plan'") for it in ("forecast", "earnings")
    )
    shown = figures.filter(_SHOWN).merge(earnings[["year", "distributable_earnings"]], "left")
    print_frame(shown.fillna(0.0), "The planning path", ",.0f")
    print()
    print_figures(results.summary)
    if resumed := results.manifest["resumed_valuations"]:
        print(f"Resumed after {resumed:,} valuations that an earlier run had finished.")
    print_ending(results, out)
