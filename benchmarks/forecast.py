"""100 nested valuations at a tolerance, against one exact valuation of the same block.

python benchmarks/forecast.py [--contracts 100000] [--scenarios 1000] [--json]

The forecast is of five years along the planning path and 19 outer scenarios. Its time includes the
opening valuation, every roll and the generation of every scenario set.
"""

import argparse
from typing import Any

from blocks import demo_block
from harness import DEMO, report, timed

import vagpu

YEARS = 5


def measure(
    contracts: int, scenarios: int, paths: int, tolerance: float, **settings: Any
) -> dict[str, Any]:
    block, exact = demo_block(contracts), {"scenarios.count": scenarios, **settings}
    outer = {"forecast.scenarios": {"count": paths - 1, "seed": 2}} if paths > 1 else {}
    nested = exact | outer | {"projection.tolerance": tolerance, "forecast.returns": 0.05}
    # The forecast goes first, and so bears the compiling.
    seconds, forecast = timed(
        lambda: vagpu.forecast(DEMO, years=YEARS, inforce=block, overrides=nested)
    )
    exact_seconds, run = timed(lambda: vagpu.value(DEMO, inforce=block, overrides=exact))
    year_ends, reserve = forecast.tables["forecast"], run.summary["aggregate_reserve"]
    errors = year_ends.get("sampling_error", 0.0) / year_ends["above_cash_value"]
    steps = forecast.manifest["contract_steps"], run.manifest["contract_steps"]
    return {
        "nested_valuations": forecast.summary["valuations"] - 1,
        "forecast_seconds": seconds,
        "exact_seconds": exact_seconds,
        "cost_in_exact_valuations": seconds / exact_seconds,
        "contract_steps_in_exact_valuations": steps[0] / steps[1],
        "opening_error_above_cash_value": float(year_ends["aggregate_reserve"].iloc[0] - reserve)
        / (reserve - run.summary["cash_surrender_value"]),
        "greatest_stated_error": float(errors.max()),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contracts", type=int, default=100_000)
    parser.add_argument("--scenarios", type=int, default=1000)
    parser.add_argument("--paths", type=int, default=20)
    parser.add_argument("--tolerance", type=float, default=0.01)
    parser.add_argument("--standard", default="vm21-2026")
    parser.add_argument("--step", default="monthly")
    parser.add_argument("--json", action="store_true")
    given = parser.parse_args()
    settings = {"standard": given.standard, "projection.step": given.step}
    figures = measure(given.contracts, given.scenarios, given.paths, given.tolerance, **settings)
    report(figures, given.json)
