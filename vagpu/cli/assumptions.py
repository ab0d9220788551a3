"""The commands that set Prudent Estimate assumptions."""

import typer

import vagpu
from vagpu.cli.display import (
    print_ending,
    print_figures,
    print_frame,
    with_progress,
)
from vagpu.cli.options import Inforce, Out, Run, Scheduler, Set, parse_overrides

app = typer.Typer(help="Set Prudent Estimates, as AG 43 or VM-21 asks.", no_args_is_help=True)

_COSTS = ("anticipated_reserve", "aggregate_reserve", "cost", "modelled_cost")


@app.command()
def mortality(
    run: Run,
    out: Out,
    inforce: Inforce = None,
    assignments: Set = None,
    scheduler: Scheduler = None,
) -> None:
    """Make each segment's mortality table from its experience, and value the block on them."""
    overrides = parse_overrides(assignments, scheduler)
    results = with_progress(
        vagpu.prudent_mortality, run, inforce=inforce, overrides=overrides, out=out
    )
    shown = ["segment", "sign", "statutory_table", "deaths", "expected", "credibility"]
    print_frame(results.tables["segments"][shown], number_format=",.2f")
    print_figures({key: results.summary[key] for key in _COSTS})
    print(f"To use the tables, copy {out / 'mortality.toml'} into the run file.")
    print_ending(results, out)


@app.command()
def margins(
    run: Run,
    out: Out,
    inforce: Inforce = None,
    assignments: Set = None,
    scheduler: Scheduler = None,
) -> None:
    """Apply each margin in the direction that raises the reserve, and report its cost."""
    overrides = parse_overrides(assignments, scheduler)
    results = with_progress(
        vagpu.prudent_margins, run, inforce=inforce, overrides=overrides, out=out
    )
    print_frame(
        results.tables["margins"].filter(regex="^(?!other_way|.*_share)"), number_format=",.0f"
    )
    print_figures({key: results.summary[key] for key in (*_COSTS, "interaction")})
    print_ending(results, out)


@app.command()
def lapses(run: Run, out: Out, inforce: Inforce = None, assignments: Set = None) -> None:
    """Compare actual lapses with the run's own rule and with the standard's prescribed one."""
    overrides = parse_overrides(assignments)
    results = vagpu.lapse_study(run, inforce=inforce, overrides=overrides, out=out)
    table = results.tables["lapses"]
    totals = table[table["by"] == "total"].drop_duplicates(["period", "living_benefit"])
    bases = (key.removeprefix("expected_") for key in results.summary if "expected_" in key)
    ratios = {f"actual_to_{basis}": basis for basis in bases}
    shown = totals[["period", "living_benefit", "actual", *ratios]].rename(columns=ratios)
    print_frame(shown, "Actual lapses, and their ratio to those expected on each basis", ",.2f")
    print_ending(results, out)
