"""A hedged reserve against the unhedged one, and the proxy against nested simulation.

python benchmarks/hedging.py [--contracts N] [--scenarios N] [--json]
python benchmarks/hedging.py --accuracy [--scenarios N] [--paths N] [--json]
python benchmarks/hedging.py --option [--scenarios N] [--json]
"""

import argparse
import time
import tomllib
from typing import Any

import numpy as np
from blocks import demo_block
from harness import DEMO, TEN_YEARS_MONTHLY, report, timed

import vagpu
from vagpu.reserves.cte_amount import present_values
from vagpu.reserves.model import Basis
from vagpu.reserves.tail import cte
from vagpu.run.examples import EXAMPLES, RUN_FILE_NAME
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

HEDGED = EXAMPLES / "hedged" / RUN_FILE_NAME
VOLATILITY = {"US": 0.16, "INTL": 0.18, "SMALL": 0.21, "AGGR": 0.25, "FIXED": 0.04}


def demo_programme() -> dict[str, Any]:
    """The `hedged` example's programme, for the demo's six products and five indices."""
    example = tomllib.loads(HEDGED.read_text())
    correlation = {
        first: {second: 0.15 if second == "FIXED" else 0.65 for second in [*VOLATILITY][after:]}
        for after, first in enumerate(VOLATILITY, 1)
    }
    return {
        "fair_value": example["fair_value"],
        "fair_value.scenarios.risk_neutral.volatility": VOLATILITY,
        "fair_value.scenarios.risk_neutral.correlation": correlation,
        "hedging": example["hedging"],
        "hedging.strategy.betas": {"INTL": {"US": 0.7}, "SMALL": {"US": 1.05}, "AGGR": {"US": 1.1}},
    }


def speed(contracts: int, scenarios: int, repeats: int) -> dict[str, Any]:
    """Whole valuations, with fitting and the check. An untimed first round compiles."""
    inforce, unhedged = demo_block(contracts), {**TEN_YEARS_MONTHLY, "scenarios.count": scenarios}
    unhedged["standard"] = "cte"
    seconds: dict[str, list[float]] = {"unhedged": [], "hedged": []}
    processor = {}
    for _ in range(repeats + 1):
        for name, keys in (("unhedged", unhedged), ("hedged", unhedged | demo_programme())):
            started = time.process_time()
            taken, results = timed(lambda k=keys: vagpu.value(DEMO, inforce=inforce, overrides=k))
            seconds[name].append(taken)
            processor[name] = time.process_time() - started
    best = {name: min(times[1:] or times) for name, times in seconds.items()}
    return {
        "contracts": contracts,
        "scenarios": scenarios,
        "seconds": best,
        "first_round_seconds": {name: times[0] for name, times in seconds.items()},
        "processor_seconds": processor,
        "hedged_over_unhedged": best["hedged"] / best["unhedged"],
        "target_at_most": 20,
        **{key: figure for key, figure in results.summary.items() if key.startswith("proxy")},
    }


def accuracy(scenarios: int, paths: int) -> dict[str, Any]:
    """`hedged` both ways, on the same scenarios. The nested noise counts against the proxy."""
    keys = {"scenarios.count": scenarios, "hedging.nested.paths": paths}
    deltas, ctes = {}, {}
    for method in ("proxy", "nested"):
        model = load_inputs(read_run_file(HEDGED, keys | {"hedging.method": method})).model()
        values, dynamic = present_values(model), model.programme.dynamic
        ctes[method] = float(cte(values[Basis()].by_group.value, model.reserve.cte_level)[0])
        deltas[method] = np.array(
            [dynamic.desk.guarantees[d] for d in dynamic.names.deltas.values()]
        )
        if method == "proxy":
            check = {key: it for key, it in model.hedges.summary.items() if key.startswith("proxy")}
    unhedged = vagpu.value(HEDGED, overrides=keys | {"hedging": None, "standard": "cte"}).summary
    above_cash_value = unhedged["cte"] - unhedged["cash_surrender_value"]
    error = np.linalg.norm(deltas["proxy"] - deltas["nested"]) / np.linalg.norm(deltas["nested"])
    return {
        "scenarios": scenarios,
        "nested_paths": paths,
        "delta_error_at_every_step": float(error),
        "delta_target_at_most": 0.05,
        "own_check": check,
        "cte_best_efforts": ctes,
        "unhedged_above_cash_value": above_cash_value,
        "cte_difference": abs(ctes["proxy"] - ctes["nested"]) / above_cash_value,
        "cte_target_at_most": 0.02,
    }


def option(scenarios: int) -> dict[str, Any]:
    """The `black-scholes` put, hedged with the proxy's delta at several intervals."""
    run = EXAMPLES / "black-scholes" / RUN_FILE_NAME
    neutral, months = tomllib.loads(run.read_text())["scenarios"], (1, 2, 4, 12)
    regime = {"mu1": 0.005, "sigma1": 0.16 / 12**0.5, "p12": 0, "mu2": 0, "sigma2": 0, "p21": 1}
    keys = {
        "projection.step": "monthly",
        "fair_value.scenarios": neutral,
        "scenarios": {"model": "two-regime", "two_regime": regime, "count": scenarios},
        "scenarios.interest": "constant",
        "scenarios.starting_yields": neutral["starting_yields"],
        "hedging.instruments.future": {"type": "future", "index": "US"},
        "hedging.strategy.greeks": ["delta"],
        "hedging.alternatives": {f"every_{n}": {"rebalance_months": n} for n in months},
    }
    errors = vagpu.hedge(run, overrides=keys).tables["strategies"]["deviation"][-len(months) :]
    return {
        "error_by_months": dict(zip(map(str, months), errors, strict=True)),
        "exponent": float(np.polyfit(np.log(months), np.log(errors), 1)[0]),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accuracy", action="store_true")
    parser.add_argument("--option", action="store_true")
    parser.add_argument("--contracts", type=int, default=10_000)
    parser.add_argument("--scenarios", type=int, default=1000)
    parser.add_argument("--paths", type=int, default=64)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--json", action="store_true")
    given = parser.parse_args()
    if given.accuracy:
        report(accuracy(given.scenarios, given.paths), given.json)
    elif given.option:
        report(option(given.scenarios), given.json)
    else:
        report(speed(given.contracts, given.scenarios, given.repeats), given.json)
