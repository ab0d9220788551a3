"""5 deltas, 8 key-rate rhos and 5 vegas by autodiff, against central bump-and-revalue.

    python benchmarks/greeks.py [--contracts N] [--scenarios N] [--json]

Both sides use the fused kernels, the same threads and the same draws, and generate their own paths.
Compiling is left out. Each bump is revalued for the block by the ledger kernel, and for each
contract by the kernel that gives values alone.

`grid` is `vagpu greeks` with 100 shocks, against the same command for the value alone.
"""

import argparse
import functools
import json
import resource
import subprocess
import sys

import numpy as np
from blocks import demo_block
from harness import DEMO, TEN_YEARS_MONTHLY, best_times, report

import vagpu
from vagpu.hedging.estimates import Figure
from vagpu.hedging.generated_paths import GeneratedBatch, shifted
from vagpu.hedging.greeks import greeks_of
from vagpu.hedging.pricer import Pricer
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

VOLATILITY = {"US": 0.17, "INTL": 0.19, "SMALL": 0.22, "AGGR": 0.26, "FIXED": 0.04}
YIELDS = {"6m": 0.037, "1y": 0.035, "2y": 0.035, "3y": 0.036, "5y": 0.037, "7y": 0.039}
SCENARIOS = {
    "model": "risk-neutral",
    "starting_yields": YIELDS | {"10y": 0.042, "20y": 0.048},
    "risk_neutral": {
        "rate_volatility": 0.009,
        "rate_reversion": 0.05,
        "volatility": VOLATILITY,
        "correlation": {
            first: {second: 0.1 if "FIXED" in (first, second) else 0.7 for second in VOLATILITY}
            | {first: 1.0}
            for first in VOLATILITY
        },
    },
}
BUMPS = {"delta": 0.01, "rho": 0.0005, "vega": 0.005}
GRID = {
    "equity": [-0.3, -0.15, 0.0, 0.15, 0.3],
    "rates": [-0.02, -0.01, 0.0, 0.01, 0.02],
    "volatility": [-0.05, 0.0, 0.05, 0.1],
}


def pricers(contracts, scenarios):
    settings = {"scenarios": SCENARIOS | {"count": scenarios}, "measures": list(BUMPS)}
    run_file = read_run_file(DEMO, TEN_YEARS_MONTHLY | {"fair_value": settings})
    model = load_inputs(run_file, demo_block(contracts), one_scenario=True).model()
    return {
        name: Pricer(model, model.fair_value.model_copy(update={"contract_greeks": each}))
        for name, each in (("block", False), ("each_contract", True))
    }


def by_autodiff(pricer):
    return {figure: it.value for figure, it in greeks_of(pricer).block.items() if figure.factor}


def by_bumps(pricer):
    frame, market = pricer.model.frame, pricer.model.market
    normals = pricer.model.draws(pricer.book.scenarios.months, pricer.count)
    today = GeneratedBatch(frame, market, normals, pricer.batch(0, pricer.count).paths.bridging)

    def by_ledger(priced, block, shocks):
        lines, shocked = tuple(priced.weights), priced.market._replace(shocks=shocks)
        (ledger,) = pricer.book.projector.ledgers(block, shocked, lines)
        return sum((priced.weights[line] * ledger[line]).sum(axis=0).mean() for line in lines)

    def value(paths, shocks=None):
        if pricer.settings.contract_greeks:
            return sum(it.values.mean(axis=1).sum() for it in pricer.values(paths, shocks=shocks))
        parts = pricer.parts
        return sum(by_ledger(pricer.timed(paths, it).today, block, shocks) for it, block in parts)

    def bumped(figure, move):
        if figure.measure == "delta":
            by_fund = 1 + move * frame.exposures[frame.indices.index(figure.factor)]
            return value(today, by_fund[:, None, None] * np.ones(pricer.count))
        return value(
            GeneratedBatch(frame, shifted(market, {figure: move}), normals, today.bridging)
        )

    def difference(figure):
        bump = BUMPS[figure.measure]
        return (bumped(figure, bump) - bumped(figure, -bump)) / (2 * bump)

    value(today)
    deltas = [Figure("delta", index) for index in frame.indices]
    return {it: difference(it) for it in [*deltas, *pricer.quotes]}


def compare(pricer, repeats):
    autodiff, bumps = by_autodiff(pricer), by_bumps(pricer)
    largest = {m: max(abs(bumps[it]) for it in bumps if it.measure == m) for m in BUMPS}
    works = {"autodiff": lambda: by_autodiff(pricer), "bumps": lambda: by_bumps(pricer)}
    seconds = best_times(works, repeats)
    return {
        "greeks": len(autodiff),
        "largest_gap_as_share_of_largest_greek": max(
            abs(autodiff[it] - bumps[it]) / largest[it.measure] for it in bumps
        ),
        "autodiff_seconds": seconds["autodiff"],
        "bump_seconds": seconds["bumps"],
        "times_faster": seconds["bumps"] / seconds["autodiff"],
    }


def grid_cost(contracts, scenarios, repeats):
    settings = {"scenarios": SCENARIOS | {"count": scenarios}, "measures": []}
    overrides, inforce = TEN_YEARS_MONTHLY | {"fair_value": settings}, demo_block(contracts)
    works = {
        name: functools.partial(vagpu.greeks, DEMO, inforce=inforce, overrides=overrides, grid=grid)
        for name, grid in (("value", None), ("grid", GRID))
    }
    alone, shocked = (work() for work in works.values())
    seconds, table = best_times(works, repeats), shocked.tables["shock_grid"]
    steps = shocked.manifest["contract_steps"] / alone.manifest["contract_steps"]
    return {
        "points": len(table),
        "value_seconds": seconds["value"],
        "grid_seconds": seconds["grid"],
        "fair_values": seconds["grid"] / seconds["value"],
        "fair_values_by_contract_steps": steps,
        "largest_error_as_share_of_largest_change": float(
            table["standard_error"].max() / table["liability_change"].abs().max()
        ),
    }


def peak_memory_gb(contracts, scenarios):
    """Of every contract's Greeks, in a process of its own."""
    size = [f"--contracts={contracts}", f"--scenarios={scenarios}"]
    child = subprocess.run(
        [sys.executable, __file__, "--memory-only", *size], check=True, stdout=subprocess.PIPE
    )
    return json.loads(child.stdout)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contracts", type=int, default=10_000)
    parser.add_argument("--scenarios", type=int, default=1024)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--memory-only", action="store_true", help="print one run's peak, in GB")
    parser.add_argument("--no-memory", action="store_true")
    parser.add_argument("--json", action="store_true")
    given = parser.parse_args()
    if given.memory_only:
        by_autodiff(pricers(given.contracts, given.scenarios)["each_contract"])
        bytes_per_unit = 1 if sys.platform == "darwin" else 1024
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e9)
        sys.exit()
    figures = {"contracts": given.contracts, "scenarios": given.scenarios}
    if not given.no_memory:
        # First, as a child's peak starts from its parent's; the first child only fills the cache.
        sizes = (given.contracts // 4, given.contracts // 4, given.contracts, 4 * given.contracts)
        figures["peak_memory_gb"] = {str(n): peak_memory_gb(n, given.scenarios) for n in sizes}
    for name, pricer in pricers(given.contracts, given.scenarios).items():
        figures[name] = compare(pricer, given.repeats)
    figures["grid"] = grid_cost(given.contracts, given.scenarios, given.repeats)
    report(figures, given.json)
