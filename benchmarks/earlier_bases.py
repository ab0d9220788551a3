"""Each earlier basis against the plain CTE run, on one block.

    python benchmarks/earlier_bases.py [--contracts N] [--scenarios N] [--bases NAME ...] [--json]

Each time is the better of two runs, so it leaves out compiling. `mmmm-benchmark` values every
stream of every contract in every scenario, and is timed only when `--bases` names it.
"""

import argparse
from typing import Any

from blocks import PRODUCT_MIX, demo_block
from harness import DEMO, best_times, report

import vagpu

BASES: dict[str, dict[str, Any]] = {
    **{name: {"standard": name} for name in ("academy-2003", "academy-2004", "ag34", "ag39")},
    **{
        f"mmmm-{method}": {"standard": "ag-mmmm", "ag_mmmm.method": method}
        for method in ("keel", "representative", "benchmark")
    },
}
# For timing alone: most of these products are outside the safe harbor.
BASES["mmmm-keel"]["ag_mmmm.safe_harbor"] = list(PRODUCT_MIX)


def measure(contracts: int, bases: list[str], settings: dict[str, Any]) -> dict[str, Any]:
    """From an inforce table to results, each contract to its maturity."""
    block = demo_block(contracts)
    runs = {"cte": {"standard": "cte"}} | {name: BASES[name] for name in bases}
    works = {
        name: lambda own=own: vagpu.value(DEMO, inforce=block, overrides=settings | own)
        for name, own in runs.items()
    }
    seconds = best_times(works, repeats=2)
    ratios = {name: seconds[name] / seconds["cte"] for name in bases}
    return {"contracts": contracts, "seconds": seconds, "ratio": ratios}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contracts", type=int, default=2000)
    parser.add_argument("--scenarios", type=int, default=1000)
    parser.add_argument("--step", default="monthly")
    parser.add_argument("--bases", nargs="+", choices=list(BASES), default=list(BASES)[:-1])
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    size = {"scenarios.count": arguments.scenarios, "projection.step": arguments.step}
    report(measure(arguments.contracts, arguments.bases, size), arguments.json)
