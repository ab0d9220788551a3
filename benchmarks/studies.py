"""The cost of a gradient and of a sweep against one projection, and the error of model points.

python benchmarks/studies.py [--json]
"""

import argparse

import numpy as np
from blocks import demo_block
from harness import DEMO, TEN_YEARS_MONTHLY, best_times, demo_model, report, timed

import vagpu


def costs(contracts, scenarios):
    run = {
        "inforce": demo_block(contracts),
        "overrides": {**TEN_YEARS_MONTHLY, "scenarios.count": scenarios},
    }
    model = demo_model(contracts, scenarios)
    works = {
        "projection": lambda: next(model.ledgers()),
        "valuation": lambda: vagpu.value(DEMO, **run),
        "gradient": lambda: vagpu.sensitivities(DEMO, **run),
    }
    inputs = len([work() for work in works.values()][-1].tables["sensitivities"])
    seconds = best_times(works, 2)
    vary = {"assumptions.lapse.slope": np.linspace(0.5, 2, 20).tolist()}
    sweep = timed(lambda: vagpu.sweep(DEMO, vary=vary, **run))[0]
    # Twenty in a row, so that both sides of the ratio meet the same noise.
    twenty = timed(lambda: [works["projection"]() for _ in range(20)])[0]
    return {
        "inputs_differentiated": inputs,
        "gradient_in_valuations": seconds["gradient"] / seconds["valuation"],
        "sweep_of_20_in_projections": 20 * sweep / twenty,
        "seconds": {**seconds, "sweep_of_20": sweep},
    }


def compression(contracts, scenarios):
    overrides = {**TEN_YEARS_MONTHLY, "scenarios.count": scenarios}
    results = vagpu.compress(
        DEMO, inforce=demo_block(contracts), overrides=overrides, points=contracts // 50
    )
    keys = ("contracts", "model_points", "relative_error_above_cash_value")
    return {key: results.summary[key] for key in keys}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument("--contracts", type=int, default=10_000)
    parser.add_argument("--scenarios", type=int, default=1_000)
    arguments = parser.parse_args()
    figures = costs(arguments.contracts, arguments.scenarios)
    figures["compression"] = compression(10 * arguments.contracts, arguments.scenarios)
    report(figures, arguments.json)
