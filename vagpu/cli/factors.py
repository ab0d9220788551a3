"""`vagpu factors`"""

from pathlib import Path
from typing import Annotated

import typer

from vagpu.cli.display import progress_bar
from vagpu.cli.options import Scheduler, Set, parse_overrides

app = typer.Typer()

_RUN_HELP = "A run file, for its scenarios. Without one, 10,000 from the Academy generator."
_KEY_HELP = "Build only the nodes whose key starts with these digits. Repeatable."
_INFORCE_HELP = "Accepted as by every command, and not read: factors need no contracts."
_PRODUCT_HELP = "Adjust the run's factors to this product's design, as in AG 43 A4.3 H)."


def _number(help_: str, default: str) -> typer.models.OptionInfo:
    return typer.Option(help=help_, show_default=default)


@app.command()
def factors(
    run: Annotated[Path | None, typer.Argument(metavar="[RUN]", help=_RUN_HELP)] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")] = Path(
        "modelled-factors.csv"
    ),
    cte_level: Annotated[float | None, _number("The CTE level.", "0.65")] = None,
    tax_rate: Annotated[float | None, _number("On the discount rate and the factors.", "0")] = None,
    mortality_multiplier: Annotated[float | None, _number("On 1994 MGDB ALB.", "1")] = None,
    fixed_rate: Annotated[float | None, _number("What the fixed account earns.", "0.04")] = None,
    key: Annotated[list[str] | None, typer.Option(metavar="DIGITS", help=_KEY_HELP)] = None,
    product: Annotated[str | None, typer.Option(metavar="NAME", help=_PRODUCT_HELP)] = None,
    inforce: Annotated[Path | None, typer.Option(metavar="FILE", help=_INFORCE_HELP)] = None,
    assignments: Set = None,
    scheduler: Scheduler = None,
) -> None:
    """Build a grid of Alternative Methodology factors: modelled, not official."""
    from vagpu.studies.factors.build import build_factors

    basis = {
        "cte_level": cte_level,
        "tax_rate": tax_rate,
        "mortality_multiplier": mortality_multiplier,
        "fixed_rate": fixed_rate,
    }
    with progress_bar() as progress:
        table = build_factors(
            run,
            out,
            **{name: value for name, value in basis.items() if value is not None},
            keys=key or None,
            product=product,
            overrides=parse_overrides(assignments, scheduler),
            progress=progress,
        )
    level, count = float(table.attrs["cte_level"]), int(table.attrs["scenarios"])
    print(f"Wrote {len(table):,} nodes to {out}, at CTE {100 * level:g} of {count:,} scenarios.")
    print("They are modelled, and are not the official Pre-Calculated Factors.")
    if "scaling_intercept" not in table:
        print("They have no scaling terms; give those as alternative_methodology.scaling.")
