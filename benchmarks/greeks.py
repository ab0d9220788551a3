"""5 deltas, 8 key-rate rhos and 5 vegas by autodiff, against central bump-and-revalue.

    python benchmarks/greeks.py [--contracts N] [--scenarios N] [--json]

Both sides use the fused kernels, the same threads and the same draws, and generate their own paths.
Compiling is left out. Each bump is revalued for the block by the ledger kernel, and for each
contract by the kernel that gives values alone.
"""

import argparse
import json
import resource
import subprocess
import sys

import jax
import numpy as np
from blocks import demo_block
from harness import DEMO, TEN_YEARS_MONTHLY, best_times, report

from vagpu.hedging.estimates import Figure
from vagpu.hedging.generated_paths import GeneratedBatch, moved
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
    today = GeneratedBatch(frame, market, normals).today

    def value(priced):
        if pricer.settings.contract_greeks:
            return sum(chunk.values.mean(axis=1).sum() for chunk in pricer.project(priced))
        lines = tuple(priced.weights)
        (ledger,) = pricer.book.projector.ledgers(pricer.block, priced.market, lines)
        return sum((priced.weights[line] * ledger[line]).sum(axis=0).mean() for line in lines)

    def bumped(figure, move):
        if figure.measure == "delta":
            by_fund = 1 + move * frame.exposures[frame.indices.index(figure.factor)]
            shocks = by_fund[:, None, None] * np.ones(pricer.count)
            return today._replace(market=today.market._replace(shocks=shocks))
        with jax.enable_x64(True):
            shifted = jax.device_get(moved(market, (figure,), [move]))
        return GeneratedBatch(frame, shifted, normals).today

    def difference(figure):
        bump = BUMPS[figure.measure]
        return (value(bumped(figure, bump)) - value(bumped(figure, -bump))) / (2 * bump)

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
    report(figures, given.json)
