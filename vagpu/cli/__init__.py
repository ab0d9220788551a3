"""The command line. Commands import JAX only when they run."""

import gc
import io
import sys
from importlib import metadata
from typing import Annotated

import typer

from vagpu.cli import (
    assumptions,
    close,
    factors,
    forecast,
    greeks,
    hedge,
    report,
    scenarios,
    studies,
    valuation,
)
from vagpu.cli.display import showing_warnings
from vagpu.core.errors import InputError

BAD_INPUT = 2

app = typer.Typer(
    help="US variable annuity reserves. Exit status 2 means bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(valuation.app)
app.add_typer(greeks.app)
app.add_typer(hedge.app)
app.add_typer(studies.app)
app.add_typer(close.app)
app.add_typer(forecast.app)
app.add_typer(report.app)
app.add_typer(factors.app)
app.add_typer(assumptions.app, name="assumptions")
app.add_typer(scenarios.app, name="scenarios")


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        print(f"vagpu {metadata.version('vagpu')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    # Importing and tracing make many small objects, which the collector would keep walking.
    gc.set_threshold(200_000, 50, 100)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A Windows code page lacks most letters.
            stream.reconfigure(errors="backslashreplace")
    with showing_warnings():
        try:
            app(arguments, prog_name="vagpu")
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)
