"""The commands that value a block."""

from pathlib import Path
from typing import Annotated, Any

import typer

import vagpu
from vagpu.cli.display import (
    print_ending,
    print_explanation,
    print_frame,
    print_summary,
    with_progress,
)
from vagpu.cli.options import Inforce, Out, Run, Scheduler, Set, parse_overrides
from vagpu.core.warning import listening
from vagpu.run.examples import EXAMPLES, READY_SCENARIOS, RUN_FILE_NAME, example_names

app = typer.Typer()

# What `check` prints after the totals, and the most rows of each.
_RECONCILED = {
    "empty_accounts": ("Empty accounts that still have a guarantee", None),
    "left_out": ("Rows left out", 40),
    "control_totals": ("Control totals", None),
    "cash_value_differences": ("Cash values that differ from the extract's", 10),
}
_SHORTER = {"cash_surrender_value": "ours", "extract_cash_surrender_value": "extract"}


def _value(run: Path, inforce: Path | None, overrides: dict[str, Any], out: Path | None) -> None:
    results = with_progress(vagpu.value, run, inforce=inforce, overrides=overrides, out=out)
    print_summary(results)
    print_ending(results, out)


def _print_cost(cost: Any) -> None:
    runs = {"exact": "An exact run", "dealt": "If the first deal meets the tolerance, the run"}
    print()
    for run, steps, seconds, size in cost.itertuples(index=False):
        units = ((3600, "hours"), (60, "minutes"), (1, "seconds"))
        length, unit = next(it for it in units if seconds >= 2 * it[0])
        print(
            f"{runs[run]} projects {steps:,} contract-steps: "
            f"roughly {seconds / length:.0f} {unit}, and {size / 1e9:.1f} GB."
        )


@app.command()
def demo(
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder to write.")] = None,
    assignments: Set = None,
) -> None:
    """Value the bundled block."""
    _value(EXAMPLES / "demo" / RUN_FILE_NAME, None, parse_overrides(assignments), out)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write.")],
    example: Annotated[
        str, typer.Option(metavar="NAME", help=", ".join([*example_names(), READY_SCENARIOS]))
    ] = "demo",
) -> None:
    """Write a commented run file and its inputs."""
    run_file = vagpu.init(folder, example)
    if example == READY_SCENARIOS:
        print(f"Wrote generator settings to {folder}. Next: vagpu scenarios check {run_file}")
        return
    print(f"Wrote {run_file}. Next: vagpu run {run_file} --out {folder / 'results'}")


@app.command()
def check(run: Run, inforce: Inforce = None, assignments: Set = None) -> None:
    """Validate every input, and project nothing."""
    doubts: dict[str, None] = {}
    with listening(doubts.setdefault, reaches_user=False):
        tables = vagpu.reconcile(run, inforce=inforce, overrides=parse_overrides(assignments))
    totals = tables["totals"]
    print_frame(totals.iloc[:, :4], number_format=",.0f")
    bases = totals.drop(columns=totals.columns[1:4]).melt("product", None, "benefit base", "total")
    if len(bases := bases[bases["total"] != 0].sort_values("product", kind="stable")):
        print_frame(bases, number_format=",.0f")
    for name, (title, most) in _RECONCILED.items():
        if len(table := tables.get(name, totals[:0])):
            print(f"\n{title}")
            shown = table[:most]
            if "file" in shown:
                shown = shown.assign(file=[Path(it).name for it in shown["file"]])
            print_frame(shown.rename(columns=_SHORTER), number_format=",.2f")
            if len(table) > len(shown):
                print(f"and {len(table) - len(shown):,} more, which a run writes to {name}.csv")
    if "cost" in tables:
        _print_cost(tables["cost"])
    found = f"{totals['contracts'].sum():,} contracts"
    print(
        f"No problems found in {found}"
        + (f", but see the {len(doubts)} warning(s)." if doubts else ".")
    )


@app.command()
def run(
    run: Run,
    out: Out,
    inforce: Inforce = None,
    assignments: Set = None,
    scheduler: Scheduler = None,
) -> None:
    """Value a block, and write a result folder. The same command resumes a stopped run."""
    _value(run, inforce, parse_overrides(assignments, scheduler), out)


@app.command()
def explain(
    run: Run,
    scenario: Annotated[
        str, typer.Option(metavar="K", help="Counted from 1, or `standard` for that of AG 43.")
    ],
    contract: Annotated[
        str | None, typer.Option(metavar="ID", help="Leave out for the whole block.")
    ] = None,
    prescribed: Annotated[
        bool, typer.Option("--prescribed", help="On VM-21's prescribed assumptions.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a workbook (.xlsx) or a CSV file.")
    ] = None,
    inforce: Inforce = None,
    assignments: Set = None,
) -> None:
    """Trace every cash flow of one contract in one scenario."""
    overrides = parse_overrides(assignments)
    chosen: Any = int(scenario) if scenario.isdecimal() else scenario
    table = vagpu.explain(
        run,
        scenario=chosen,
        contract=contract,
        prescribed=prescribed,
        inforce=inforce,
        overrides=overrides,
        out=out,
    )
    if out is None:
        print_explanation(table)
        print("\nAdd --out trace.xlsx for a workbook with a column for each.")
    else:
        print(f"Wrote {out}")
