"""Whole runs, from a CSV file to a result folder: time and peak memory as the work grows tenfold.

    python benchmarks/scale.py [--json]

It takes about a quarter of an hour on two cores.
"""

import argparse

from harness import report, whole_run


def measure(contracts, scenarios):
    cold = whole_run(contracts, scenarios, cache="off")
    whole_run(1_000, scenarios)  # Fills the cache of compiled programs.
    whole_run(1_000, 10 * scenarios)
    base = whole_run(contracts, scenarios)
    more_contracts = whole_run(10 * contracts, scenarios)
    more_scenarios = whole_run(contracts, 10 * scenarios)
    return {
        "base_with_nothing_compiled": cold,
        "base": base,
        "ten_times_the_contracts": more_contracts,
        "ten_times_the_scenarios": more_scenarios,
        "time_for_ten_times_the_contracts": more_contracts["seconds"] / base["seconds"],
        "time_for_ten_times_the_scenarios": more_scenarios["seconds"] / base["seconds"],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument("--contracts", type=int, default=100_000)
    parser.add_argument("--scenarios", type=int, default=1_000)
    arguments = parser.parse_args()
    report(measure(arguments.contracts, arguments.scenarios), arguments.json)
