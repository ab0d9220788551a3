"""What the commands show on the terminal."""

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from vagpu.core.warning import listening, warn

if TYPE_CHECKING:
    import pandas as pd

    from vagpu.run.results import Results


@contextmanager
def showing_warnings() -> Iterator[None]:
    """Each once, as soon as it is given. Other code's Python warnings join the same channel."""
    shown: set[str] = set()

    def show(message: str) -> None:
        if message not in shown:
            shown.add(message)
            print(f"Warning: {message}", file=sys.stderr)

    def pass_on(message: Any, *_: Any, **__: Any) -> None:
        warn(str(message))

    with warnings.catch_warnings(), listening(show, reaches_user=True):
        warnings.showwarning = pass_on
        yield


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Preparing", total=None)
        try:
            yield lambda done, whole: bar.update(
                task, description="Projecting", completed=done, total=whole
            )
        except KeyboardInterrupt:
            message = "Interrupted. Earlier results are untouched, and `vagpu run` can resume."
            print(message, file=sys.stderr)
            raise


def with_progress(function: Callable[..., "Results"], *runs: Path, **arguments: Any) -> "Results":
    with progress_bar() as progress:
        return function(*runs, progress=progress, **arguments)


def print_frame(frame: "pd.DataFrame", title: str = "", number_format: str = ",.4f") -> None:
    """Cells are printed as text, so a user's names are never read as markup."""
    table = Table(title=Text(title) if title else None, title_justify="left", box=None)
    for name, dtype in frame.dtypes.items():
        table.add_column(Text(str(name)), justify="right" if dtype.kind in "fiu" else "left")
    for row in frame.itertuples(index=False):
        cells = (format(cell, number_format) if isinstance(cell, float) else cell for cell in row)
        table.add_row(*(Text(str(cell)) for cell in cells))
    Console().print(table)


def print_figures(figures: Mapping[str, Any]) -> None:
    """In the report's words and units."""
    from vagpu.report.cells import figure
    from vagpu.report.labels import label

    rows = [(label(key).text, figure(key, value)) for key, value in figures.items()]
    left, right = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, text in rows:
        # Plain hyphens survive any terminal's encoding.
        print(f"{name:<{left}}  {text:>{right}}".replace("−", "-").replace("–", "-"))


def print_summary(results: "Results") -> None:
    from vagpu.report.derived import in_own_terms, without_idle_figures
    from vagpu.reserves.cash_value import above_cash_value
    from vagpu.reserves.registry import standard_named

    summary = in_own_terms(without_idle_figures(results).summary, results.summary)
    above, reserve = above_cash_value(summary), summary.pop("aggregate_reserve")
    print_figures({**summary, "aggregate_reserve": reserve, "above_cash_value": above})
    missed = summary.get("calibration_points") != summary.get("calibration_points_met")
    if missed and not standard_named(summary["standard"]).requires_calibration:
        print("\nVM-21 does not require the calibration points; see `vagpu scenarios check RUN`.")
    steps, seconds = results.manifest["contract_steps"], results.manifest["projection_seconds"]
    if steps:
        print(f"\nProjected {steps:,} contract-steps in {seconds:.1f} s, compiling included.")
    if resumed := results.manifest.get("resumed_chunks"):
        print(f"Resumed after {resumed:,} chunks that an earlier run had finished.")


def print_ending(results: "Results", out: Path | None) -> None:
    for warning in results.warnings:
        warn(warning)
    if out is not None:
        print(f"Results are in {out}. Start with {out / 'report.html'}")


def print_explanation(table: "pd.DataFrame") -> None:
    """In panels that fit the terminal, up to maturity, without columns that are all zero."""
    was_in_force = table["in_force"].shift(fill_value=1) > 0
    shown = table[was_in_force].set_index("month")
    shown = shown.loc[:, shown.fillna(0).any()]
    small: Any = {name: "{:.6f}".format for name in shown if shown[name].abs().max() <= 10}
    print(
        shown.to_string(
            formatters=small,
            float_format="{:,.2f}".format,
            na_rep="",
            line_width=Console().width,
        )
    )
