"""A full unhedged VM-21 run against the plain CTE run. The target is at most 5 times.

python benchmarks/vm21.py [--contracts N] [--scenarios N] [--years N] [--step STEP] [--json]
"""

import argparse
from typing import Any

from blocks import demo_block
from harness import DEMO, best_times, report

import vagpu


def measure(contracts: int, repeats: int, settings: dict[str, Any]) -> dict[str, Any]:
    """From an inforce table to results, cohorts, allocation and disclosures included."""
    block, results = demo_block(contracts), {}

    def value(standard: str, inforce: Any = block) -> None:
        overrides = settings | {"standard": standard}
        results[standard] = vagpu.value(DEMO, inforce=inforce, overrides=overrides)

    works = {name: lambda name=name: value(name) for name in ("cte", "vm21-2026")}
    for standard in works:
        value(standard, block[:1000])  # compiles
    seconds = best_times(works, repeats)
    steps = {name: each.manifest["contract_steps"] for name, each in results.items()}
    full = results["vm21-2026"]
    return {
        "contracts": contracts,
        "prescribed_copies": int(full.tables["prescribed_products"]["copies_projected"].sum()),
        "projection_years": full.summary["projection_years"],
        "seconds": seconds,
        "ratio": seconds["vm21-2026"] / seconds["cte"],
        "ratio_of_contract_steps": steps["vm21-2026"] / steps["cte"],
        "target": 5.0,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contracts", type=int, default=100_000)
    parser.add_argument("--scenarios", type=int, default=1000)
    parser.add_argument("--years", type=int, help="by default, to the last maturity")
    parser.add_argument("--step", default="monthly")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    size = {"scenarios.count": arguments.scenarios, "projection.step": arguments.step}
    size |= {"projection.years": arguments.years} if arguments.years else {}
    report(measure(arguments.contracts, arguments.repeats, size), arguments.json)
