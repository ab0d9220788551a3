"""The commands that ask what moves a reserve."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

import vagpu
from vagpu.cli.close import print_movement
from vagpu.cli.display import (
    print_ending,
    print_figures,
    print_frame,
    with_progress,
)
from vagpu.cli.options import (
    Inforce,
    Out,
    Run,
    Scheduler,
    Set,
    parse_overrides,
    parse_value,
)
from vagpu.core.errors import InputError, Problem

app = typer.Typer()

InforceBefore = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Use this for the earlier inforce file.")
]
_INPUT_HELP = "Only this input, revalued if it cannot be differentiated. May be repeated."
_SHOWN_SENSITIVITIES = 20


def _lists(option: str, assignments: list[str] | None) -> dict[str, list[Any]]:
    lists = {}
    for assignment in assignments or []:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals and text) or key in lists:
            cause = f"expected key=value,value,... once for each key, not {assignment!r}"
            raise InputError(Problem(option, cause))
        try:
            lists[key] = tomllib.loads(f"values = [{text}]")["values"]
        except (ValueError, RecursionError):
            lists[key] = [parse_value(part) for part in re.split(r"\s*,\s*", text)]
    return lists


@app.command()
def sweep(
    run: Run,
    out: Out,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2,...", help="Several make a grid. Repeatable."),
    ] = None,
    stress: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A standard stress, or the run file's. Repeatable."),
    ] = None,
    inforce: Inforce = None,
    assignments: Set = None,
    scheduler: Scheduler = None,
) -> None:
    """Value a grid or named stresses on common scenarios; by default, a standard set."""
    from vagpu.reserves.cash_value import above_cash_value

    common = {"inforce": inforce, "overrides": parse_overrides(assignments, scheduler), "out": out}
    results = with_progress(
        vagpu.sweep, run, vary=_lists("--vary", vary), stresses=stress or (), **common
    )
    above = above_cash_value(results.tables["sweep"])
    table = results.tables["sweep"][["point", "aggregate_reserve"]]
    print_frame(table.assign(above_cash_value=above, change=above - above[0]), number_format=",.0f")
    print_ending(results, out)


@app.command()
def sensitivities(
    run: Run,
    out: Out,
    keys: Annotated[
        list[str] | None, typer.Option("--input", metavar="KEY", help=_INPUT_HELP)
    ] = None,
    inforce: Inforce = None,
    assignments: Set = None,
    scheduler: Scheduler = None,
) -> None:
    """Value a block, with its gradient by every input and each contract's contribution."""
    overrides = parse_overrides(assignments, scheduler)
    results = with_progress(
        vagpu.sensitivities, run, inputs=keys or (), inforce=inforce, overrides=overrides, out=out
    )
    table = results.tables["sensitivities"][["input", "change", "effect"]]
    title = f"The largest effects on the reserve, of {len(table)} inputs"
    print_frame(table[:_SHOWN_SENSITIVITIES], title, ",.0f")
    print_ending(results, out)


@app.command()
def attribute(
    before: Annotated[Path, typer.Argument(metavar="BEFORE", help="The earlier run file.")],
    after: Annotated[Path, typer.Argument(metavar="AFTER", help="The later run file.")],
    out: Out,
    inforce_before: InforceBefore = None,
    inforce: Inforce = None,
    assignments: Set = None,
    scheduler: Scheduler = None,
) -> None:
    """Split the change between two valuations into time, fund returns, rates and other causes."""
    common = {"inforce": inforce, "overrides": parse_overrides(assignments, scheduler), "out": out}
    results = with_progress(vagpu.attribute, before, after, inforce_before=inforce_before, **common)
    print_movement(results.tables["movement"])
    print_frame(results.tables["attribution"], "\nIn subtotals", ",.0f")
    print_ending(results, out)


@app.command()
def compress(
    run: Run,
    out: Out,
    points: Annotated[
        int | None, typer.Option(metavar="N", help="The most to make, as compression.points.")
    ] = None,
    inforce: Inforce = None,
    assignments: Set = None,
    scheduler: Scheduler = None,
) -> None:
    """Cluster a block into model points, and measure their error."""
    common = {"inforce": inforce, "overrides": parse_overrides(assignments, scheduler), "out": out}
    results = with_progress(vagpu.compress, run, points=points, **common)
    print_frame(results.tables["compression"], number_format=",.2f")
    if (error := results.summary["relative_error_above_cash_value"]) is not None:
        print(f"The error on the reserve above cash value is {error:+.2%}.")
    print(f"To use them, add --set inforce.model_points={(out / 'model_points.csv').resolve()}")
    print_ending(results, out)


@app.command()
def estimate(
    prior: Annotated[Path, typer.Argument(metavar="PRIOR", help="The prior period's run file.")],
    current: Annotated[Path, typer.Argument(metavar="CURRENT", help="The current run file.")],
    out: Out,
    market_change: Annotated[
        float | None, typer.Option(metavar="RETURN", help="For the Interpolation Method.")
    ] = None,
    shock: Annotated[
        list[float] | None,
        typer.Option(metavar="RETURN", help="In place of -0.15, -0.1, 0.1, 0.15. Repeatable."),
    ] = None,
    returns: Annotated[
        list[str] | None,
        typer.Option(
            "--return",
            metavar="INDEX=RETURN",
            help="For the Informed Projection Method. Repeatable.",
        ),
    ] = None,
    inforce_before: InforceBefore = None,
    inforce: Inforce = None,
    assignments: Set = None,
    scheduler: Scheduler = None,
) -> None:
    """Estimate the current CTE from a prior period's inforce."""
    observed = _lists("--return", returns)
    for index, values in observed.items():
        if len(values) != 1 or type(values[0]) not in (int, float):
            raise InputError(Problem("--return", "should be a decimal, such as -0.04", key=index))
    results = with_progress(
        vagpu.estimate,
        prior,
        current,
        market_change=market_change,
        shocks=shock or None,
        returns={index: values[0] for index, values in observed.items()} or None,
        inforce_before=inforce_before,
        inforce=inforce,
        overrides=parse_overrides(assignments, scheduler),
        out=out,
    )
    print_figures(results.summary)
    print_ending(results, out)
