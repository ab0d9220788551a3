"""The cost of a gradient and of a sweep, and the error of model points.

python benchmarks/studies.py [--json]
"""

import argparse

import numpy as np
from blocks import demo_block
from harness import DEMO, TEN_YEARS_MONTHLY, best_times, demo_model, report, timed

import vagpu


def arguments_of(contracts, scenarios, standard="cte"):
    overrides = {**TEN_YEARS_MONTHLY, "scenarios.count": scenarios, "standard": standard}
    return {"inforce": demo_block(contracts), "overrides": overrides}


def gradient(contracts, scenarios, standard):
    run = arguments_of(contracts, scenarios, standard)
    works = {
        "valuation": lambda: vagpu.value(DEMO, **run),
        "gradient": lambda: vagpu.sensitivities(DEMO, **run),
    }
    slopes = works["gradient"]().tables["sensitivities"]["derivative"]
    seconds = best_times(works, 1)
    return {
        "inputs_differentiated": int(slopes.count()),
        "gradient_in_valuations": seconds["gradient"] / seconds["valuation"],
        "seconds": seconds,
    }


def sweep(contracts, scenarios):
    run, model = arguments_of(contracts, scenarios), demo_model(contracts, scenarios)
    vary = {"assumptions.lapse.slope": np.linspace(0.5, 2, 20).tolist()}
    next(model.ledgers())
    seconds = timed(lambda: vagpu.sweep(DEMO, vary=vary, **run))[0]
    # Twenty in a row, so that both sides of the ratio meet the same noise.
    twenty = timed(lambda: [next(model.ledgers()) for _ in range(20)])[0]
    return {"sweep_of_20_in_projections": 20 * seconds / twenty}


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
    size = arguments.contracts, arguments.scenarios
    by_standard = {name: gradient(*size, name) for name in ("cte", "ag43", "vm21-2026")}
    figures = by_standard.pop("cte") | by_standard | sweep(*size)
    figures["compression"] = compression(10 * arguments.contracts, arguments.scenarios)
    report(figures, arguments.json)
