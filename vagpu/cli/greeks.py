"""The command that prices the guarantees."""

from pathlib import Path
from typing import Annotated, Any

import typer

import vagpu
from vagpu.cli.display import print_ending, print_frame, with_progress
from vagpu.cli.options import Inforce, Out, Run, Scheduler, Set, parse_overrides
from vagpu.core.errors import InputError, Problem

app = typer.Typer()

_SHOWN = {
    "net_greeks": "Liability, hedges and net",
    "closing_trades": "Trades that would close the gap",
    "shock_grid": "Changes after shocks",
    "profit_and_loss": "Profit and loss: changes in value",
}
_MOST_ROWS = 60


def _shocks(what: str, example: str) -> Any:
    return typer.Option(metavar="LIST", help=f"A grid's {what}, such as {example}.")


@app.command()
def greeks(
    run: Run,
    out: Out,
    inforce: Inforce = None,
    assignments: Set = None,
    scheduler: Scheduler = None,
    equity: Annotated[str | None, _shocks("equity returns", "-0.2,0,0.2")] = None,
    rates: Annotated[str | None, _shocks("moves in yields", "-0.01,0,0.01")] = None,
    volatility: Annotated[str | None, _shocks("moves in volatility", "0,0.05")] = None,
    since: Annotated[
        Path | None,
        typer.Option(metavar="RUN", help="Explain profit and loss since this earlier run file."),
    ] = None,
    inforce_before: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use this inforce file for the earlier run.")
    ] = None,
) -> None:
    """Fair value and Greeks of the guarantees and their hedges, shocks, and profit and loss."""
    given = {"equity": equity, "rates": rates, "volatility": volatility}
    results = with_progress(
        vagpu.greeks,
        run,
        inforce=inforce,
        overrides=parse_overrides(assignments, scheduler),
        out=out,
        grid={key: _numbers(key, text) for key, text in given.items() if text is not None},
        since=since,
        inforce_before=inforce_before,
    )
    table = results.tables["greeks"].copy()
    is_fee = table["measure"] == "fair_fee"
    table.loc[is_fee, ["value", "standard_error"]] *= 10_000
    table.loc[is_fee, "measure"] = "fair_fee (bp a year)"
    print_frame(table, number_format=",.2f")
    for name in (name for name in _SHOWN if name in results.tables):
        table = results.tables[name]
        if name == "shock_grid":
            shocks = table[[*given]].map("{:+g}".format)
            changes = table.filter(regex="_change|error")
            table = shocks.join(changes.rename(columns=lambda it: it.removesuffix("_change")))
        if name == "profit_and_loss":
            errors = table["standard_error"].map("{:,.2f}".format, na_action="ignore")
            table = table.assign(standard_error=errors.fillna(""))
        print()
        print_frame(table[:_MOST_ROWS], _SHOWN[name], number_format="z,.2f")
        if len(table) > _MOST_ROWS:
            print(f"{name}.csv has all {len(table):,} rows.")
    print_ending(results, out)


def _numbers(key: str, text: str) -> list[float]:
    try:
        return [float(each) for each in text.strip("[] ").split(",")]
    except ValueError:
        cause = f"expected decimals between commas, such as -0.01,0,0.01, not {text!r}"
        raise InputError(Problem(f"--{key}", cause)) from None
