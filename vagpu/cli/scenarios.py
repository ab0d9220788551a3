"""`vagpu scenarios ...`"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from vagpu.cli.display import print_frame
from vagpu.cli.options import Inforce, Out, Run, Set, parse_overrides

app = typer.Typer(help="Generate, check, calibrate and pick scenarios.", no_args_is_help=True)

AlsoOut = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Also write the result to this folder.")
]
Layout = Annotated[
    Literal["academy", "academy-cumulative", "parquet"],
    typer.Option(help="The layout to write. Academy files hold monthly factors unless cumulative."),
]
_TABLE_HELP = "The calibration table: ag43 or academy-2003."

# Every command that takes RUN accepts --inforce, so that one line of arguments serves them all.


@app.command()
def generate(
    run: Run, out: Out, layout: Layout = "academy", inforce: Inforce = None, set_: Set = None
) -> None:
    """Write the run's scenarios to a folder."""
    from vagpu.run.scenario_tasks import generate_scenarios

    scenarios = generate_scenarios(run, out, layout=layout, overrides=parse_overrides(set_))
    print(
        f"Wrote {scenarios.count:,} scenarios of {scenarios.months} months to {out} "
        f"(indices: {len(scenarios.growth)}, tenors: {len(scenarios.yields)})."
    )


@app.command()
def check(
    run: Run,
    table: Annotated[str, typer.Option(help=_TABLE_HELP)] = "ag43",
    index: Annotated[str | None, typer.Option(help="The index to test, if not US equity.")] = None,
    out: AlsoOut = None,
    inforce: Inforce = None,
    set_: Set = None,
) -> None:
    """Test Gross Wealth Ratios against a calibration table."""
    from vagpu.run.scenario_tasks import check_scenarios

    result = check_scenarios(run, out, table=table, index=index, overrides=parse_overrides(set_))
    passed = result.points["passed"]
    points = result.points.drop(columns="passed").assign(
        result=passed.map({True: "pass", False: "FAIL"})
    )
    print_frame(points, f"Gross Wealth Ratios of {result.index} against the {table} table", ".3f")
    print_frame(result.statistics.loc[:, :"annual_deviation"], "Means and deviations", ".3f")
    correlations = result.correlations.set_axis(range(1, len(result.correlations) + 1), axis=1)
    correlations.index = [f"{n} {name}" for n, name in enumerate(correlations.index, 1)]
    print_frame(correlations.reset_index(), "Correlations of monthly log returns", ".2f")
    print(f"{passed.sum()} of {len(passed)} calibration points pass.")
    if len(later := result.later["passed"]):
        print(f"{later.sum()} of {len(later)} pass over holding periods that start in later years.")
    if result.advice:
        print(result.advice)


@app.command()
def calibrate(
    run: Run,
    table: Annotated[str | None, typer.Option(help=_TABLE_HELP, show_default="ag43")] = None,
    margin: Annotated[float, typer.Option(help="Pass each limit by this share.")] = 0.0,
    history: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Fit to these monthly returns, not a table.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="YYYY-MM", help="First month.")] = None,
    end: Annotated[str | None, typer.Option(metavar="YYYY-MM", help="Last month.")] = None,
    index: Annotated[str, typer.Option(help="The Academy equity class to fit.")] = "US",
    out: AlsoOut = None,
    inforce: Inforce = None,
    set_: Set = None,
) -> None:
    """Fit the run's equity model, and print the table to put in the run file."""
    from vagpu.run.scenario_tasks import calibrate_scenarios

    result = calibrate_scenarios(
        run,
        out,
        table=table,
        margin=margin,
        history=history,
        start=start,
        end=end,
        index=index,
        overrides=parse_overrides(set_),
    )
    print_frame(result.fit, "Fit")
    if history is None:
        passed = result.fit["passed"]
        if not margin:
            print(f"The largest error is {result.fit['error'].abs().max():.2%}.")
        advice = "" if margin or passed.all() else " To pass them all, add --margin 0.02."
        print(f"Without sampling error, {passed.sum()} of {len(passed)} points pass.{advice}")
    print(f"\n{result.to_toml()}", end="")


@app.command()
def pick(
    run: Run,
    out: Out,
    size: Annotated[int, typer.Option(help="How many scenarios to pick.")] = 200,
    by: Annotated[
        str | None, typer.Option(help='Rank by this index, if not US equity, or by "rates".')
    ] = None,
    layout: Layout = "academy",
    inforce: Inforce = None,
    set_: Set = None,
) -> None:
    """Write a stratified subset of the run's scenarios, by the significance measure."""
    from vagpu.run.scenario_tasks import pick_scenarios

    picked = pick_scenarios(
        run, out, size=size, by=by, layout=layout, overrides=parse_overrides(set_)
    )
    print(f"Wrote {len(picked):,} scenarios to {out}; picked.csv lists where each came from.")
