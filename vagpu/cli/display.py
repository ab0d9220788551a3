"""What a valuation shows on the terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import Progress

if TYPE_CHECKING:
    import pandas as pd

    from vagpu.run.results import Results

_ACRONYMS = {"cte": "CTE", "cte65": "CTE65", "cte70": "CTE70", "c3": "C-3", "pimr": "PIMR"}
_SHARES = {"cte_level"}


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


def _label(key: str) -> str:
    label = " ".join(_ACRONYMS.get(word, word) for word in key.split("_"))
    return label[0].upper() + label[1:]


def _figure(key: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if key.startswith(("proxy_", "relative_")):
            return f"{value:.1%}"
        if key in _SHARES:
            return f"{100 * value:g}%"
        return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:,.2f}"
    return f"{value:,}" if isinstance(value, int) else "n/a" if value is None else str(value)


def print_figures(summary: dict[str, Any]) -> None:
    width = max(len(_label(key)) for key in summary)
    for key, value in summary.items():
        print(f"{_label(key):<{width}}  {_figure(key, value):>17}")


def print_summary(results: "Results") -> None:
    summary = dict(results.summary)
    reserve = summary.pop("aggregate_reserve")
    summary["aggregate_reserve"] = reserve
    summary["reserve_above_cash_value"] = reserve - summary["cash_surrender_value"]
    print_figures(summary)
    steps, seconds = results.manifest["contract_steps"], results.manifest["projection_seconds"]
    print(f"\nProjected {steps:,} contract-steps in {seconds:.1f} s, compiling included.")
    if resumed := results.manifest.get("resumed_chunks"):
        print(f"Resumed after {resumed:,} chunks that an earlier run had finished.")
    print_warnings(results)


def print_warnings(results: "Results") -> None:
    for warning in results.warnings:
        print(f"Warning: {warning}", file=sys.stderr)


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
