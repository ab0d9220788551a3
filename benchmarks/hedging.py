"""A hedged reserve against the unhedged one, and the proxy against nested simulation.

python benchmarks/hedging.py [--contracts N] [--scenarios N] [--json]
python benchmarks/hedging.py --daily [--scenarios N] [--json]
python benchmarks/hedging.py --delta [--scenarios N] [--paths N] [--json]
python benchmarks/hedging.py --cte [--scenarios N] [--paths N] [--json]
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
from vagpu.hedging.path_greeks.nested import nested_rounds
from vagpu.reserves.model import Basis
from vagpu.reserves.statutory.cte_amount import cte_projection
from vagpu.reserves.statutory.tail import cte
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


def daily(scenarios: int, repeats: int) -> dict[str, Any]:
    """The whole study of `hedged` in monthly steps, its alternatives included."""
    keys = {"projection.step": "monthly", "scenarios.count": scenarios}
    seconds: dict[str, list[float]] = {"monthly": [], "daily": []}
    processor, deviations = {}, {}
    for _ in range(repeats + 1):
        for interval, times in seconds.items():
            started, chosen = time.process_time(), keys | {"hedging.strategy.rebalance": interval}
            taken, study = timed(lambda k=chosen: vagpu.hedge(HEDGED, overrides=k))
            times.append(taken)
            processor[interval] = time.process_time() - started
            deviations[interval] = study.tables["strategies"].set_index("strategy")["deviation"]
    best = {name: min(times[1:] or times) for name, times in seconds.items()}
    return {
        "scenarios": scenarios,
        "seconds": best,
        "processor_seconds": processor,
        "deviation": {name: float(it["strategy"]) for name, it in deviations.items()},
        "daily_over_monthly": best["daily"] / best["monthly"],
        "target_at_most": 3,
    }


def delta(scenarios: int, paths: int) -> dict[str, Any]:
    """On `hedged`, at five scenarios of every step. The nested noise counts against the proxy."""
    model = load_inputs(read_run_file(HEDGED, {"scenarios.count": scenarios})).model()
    dynamic, random = model.programme.dynamic, np.random.default_rng(1)
    guarantees, steps = dynamic.guarantees, np.arange(dynamic.guarantees.steps)
    points = random.integers(scenarios, size=(len(steps), 5))
    halves = nested_rounds(
        guarantees, dynamic.outer, dict(enumerate(points)), paths // 4, 2, len(model.block)
    )
    figures: dict[str, Any] = {"points": points.size, "nested_paths": paths}
    for kind in ("delta", "rho", "value"):
        rows = [n for n, name in enumerate(dynamic.names.every) if name.startswith(kind)]
        fitted = [dynamic.desk.guarantees[dynamic.names.every[row]] for row in rows]
        proxy = np.array([each[steps[:, None], points].ravel() for each in fitted])
        nested = halves[:, rows].mean(axis=0)
        for key, other in (("error", proxy), ("nested_noise", halves[0, rows])):
            figures[f"{kind}_{key}"] = np.linalg.norm(other - nested) / np.linalg.norm(nested)
    return figures | {"delta_target_at_most": 0.05}


def best_efforts(scenarios: int, paths: int) -> dict[str, Any]:
    """`hedged` both ways, on the same scenarios."""
    keys, ctes = {"scenarios.count": scenarios, "hedging.nested.paths": paths}, {}
    for method in ("proxy", "nested"):
        model = load_inputs(read_run_file(HEDGED, keys | {"hedging.method": method})).model()
        values = cte_projection(model).values()[Basis()].greatest
        ctes[method] = float(cte(values, model.reserve.cte_level)[0])
    unhedged = vagpu.value(HEDGED, overrides=keys | {"hedging": None, "standard": "cte"}).summary
    above_cash_value = unhedged["cte"] - unhedged["cash_surrender_value"]
    return {
        "scenarios": scenarios,
        "nested_paths": paths,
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
    parser.add_argument("--daily", action="store_true")
    parser.add_argument("--delta", action="store_true")
    parser.add_argument("--cte", action="store_true")
    parser.add_argument("--option", action="store_true")
    parser.add_argument("--contracts", type=int, default=10_000)
    parser.add_argument("--scenarios", type=int, default=1000)
    parser.add_argument("--paths", type=int, default=256)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--json", action="store_true")
    given = parser.parse_args()
    if given.daily:
        report(daily(given.scenarios, given.repeats), given.json)
    elif given.delta:
        report(delta(given.scenarios, given.paths), given.json)
    elif given.cte:
        report(best_efforts(given.scenarios, given.paths), given.json)
    elif given.option:
        report(option(given.scenarios), given.json)
    else:
        report(speed(given.contracts, given.scenarios, given.repeats), given.json)
