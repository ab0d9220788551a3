"""Modelled Alternative Methodology factors: against the published nodes, and the whole grid's time.

python benchmarks/factor_grid.py [--scenarios 10000] [--published-only] [--json]
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd
from harness import report, timed

from vagpu.studies.factors.build import build_factors

HERE = Path(__file__).parent
PUBLISHED = pd.read_csv(HERE / "published_factors.csv", skiprows=1)
FACTORS = ("cost_factor", "margin_factor")
TOLERANCE = 0.06
SCENARIOS = HERE.parent / "scenarios"
# Behind each year's nodes: the run files for equity and for the balanced fund, and the share of
# 1994 MGDB mortality.
SETS = {
    2004: (SCENARIOS / "two-regime-2003.toml", SCENARIOS / "academy-2003.toml", 0.65),
    2005: (None, None, 1.0),
}


def compared(year: int, scenarios: int) -> pd.DataFrame:
    """The two-regime model has US equity alone, so other nodes use the Academy generator."""
    published, (equity, balanced, mortality) = PUBLISHED[PUBLISHED["year"] == year], SETS[year]
    is_diversified = published["key"] // 10_000 % 10 == 4
    basis = {"cte_level": 0.9, "tax_rate": 0.35, "mortality_multiplier": mortality}
    modelled = pd.concat(
        build_factors(source, keys=keys, overrides={"scenarios.count": scenarios}, **basis)
        for source, keys in (
            (equity, published["key"][is_diversified]),
            (balanced, published["key"][~is_diversified]),
        )
    )
    both = published.assign(diversified=is_diversified).merge(
        modelled, on="key", suffixes=("", "_modelled")
    )
    return both.assign(**{f"{n}_error": both[f"{n}_modelled"] / both[n] - 1 for n in FACTORS})


def errors(nodes: pd.DataFrame) -> dict[str, object]:
    found = nodes[[f"{name}_error" for name in FACTORS]]
    ranges = {name: f"{each.min():+.1%} to {each.max():+.1%}" for name, each in found.items()}
    within = (found.abs() <= TOLERANCE).all(axis=1)
    return {"nodes": len(nodes), "within_6_percent": int(within.sum()), **ranges}


def whole_grid(scenarios: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        out, overrides = Path(folder, "factors.csv"), {"scenarios.count": scenarios}
        seconds, table = timed(lambda: build_factors(None, out, overrides=overrides))
    steps = table.attrs["contract_steps"]
    return {
        "nodes": len(table),
        "scenarios": scenarios,
        "contract_steps": steps,
        "seconds": seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=10_000)
    parser.add_argument("--published-only", action="store_true")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    # First, so that its time includes all of the compiling.
    figures = {} if options.published_only else {"whole_grid": whole_grid(options.scenarios)}
    for year in SETS:
        nodes = compared(year, options.scenarios)
        figures[f"{year}_diversified_equity"] = errors(nodes[nodes["diversified"]])
        figures[f"{year}_balanced"] = errors(nodes[~nodes["diversified"]])
        if not options.json:
            print(nodes.drop(columns="diversified").round(4).to_string(index=False), end="\n\n")
    report(figures, options.json)


if __name__ == "__main__":
    main()
