"""The AG 43 Standard Scenario against the stochastic projection of the same block.

    python benchmarks/standard_scenario.py [--contracts 100000] [--scenarios 1000] [--json]

The projection has 120 monthly steps. The Standard Scenario runs yearly to each contract's maturity,
with its Basic Reserves and the checks of its inputs. Both are timed once they have been compiled.
"""

import argparse

from blocks import demo_block
from harness import DEMO, TEN_YEARS_MONTHLY, best_times, report, timed

from vagpu.reserves.ag43.standard_scenario import StandardScenario
from vagpu.reserves.statutory.cte_exhibits import valued_cte
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file


def measure(contracts, scenarios, repeats):
    run_file = read_run_file(DEMO, {**TEN_YEARS_MONTHLY, "scenarios.count": scenarios})
    inputs = load_inputs(run_file, demo_block(contracts))
    model = inputs.model()
    works = {
        "stochastic": lambda: valued_cte(model),
        "standard_scenario": lambda: StandardScenario(model, inputs.settings.ag43).value(),
    }
    first = {name: timed(work)[0] for name, work in works.items()}
    seconds = best_times(works, repeats)
    return {
        "contracts": contracts,
        "scenarios": scenarios,
        "first_call_seconds": first,
        "seconds": seconds,
        "ratio": seconds["standard_scenario"] / seconds["stochastic"],
        "target_ratio": 0.25,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contracts", type=int, default=100_000)
    parser.add_argument("--scenarios", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    report(measure(arguments.contracts, arguments.scenarios, arguments.repeats), arguments.json)
