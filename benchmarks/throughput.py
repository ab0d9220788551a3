"""The engine's speed against plain JAX, C and lifelib, side by side in one run.

    python benchmarks/throughput.py [--json]

Each pair must give the same answers. Plain JAX is `vmap(vmap(scan))` of the same step on the demo's
mix of riders, through the same chunks and threads. Cold times include compiling. On a machine with
a GPU this measures the GPU.
"""

import argparse
import functools
import os
import time

import against_c
import against_lifelib
import equinox as eqx
import jax
import numpy as np
from harness import (
    best_times,
    demo_model,
    only_product,
    payout_model,
    prospectus_model,
    report,
    timed,
    whole_run,
)
from segments import segments_model

from vagpu.core.arrays import in_each_scenario
from vagpu.core.workers import available_cores
from vagpu.engine.walk import Walked, every_step
from vagpu.projection.state import prepare


def plain_jax(job, contracts, last_steps, tiles, start):
    """One scan for each contract and scenario, summed afterwards."""
    tiles = tiles.market
    steps = tiles.earned_rate.shape[1]

    def one_contract(contract):
        fixture, schedule = prepare(contract, job.months_per_step, steps)

        def one_scenario(market):
            def keep(state, flows):
                lines = {line: flows.line(line) for line in job.observer.lines}
                lines = {line: it for line, it in lines.items() if not isinstance(it, float)}
                return in_each_scenario(lines, state.in_force)

            return every_step(fixture, schedule, market, keep)

        return jax.vmap(one_scenario, in_axes=-1, out_axes=-1)(side_by_side)

    side_by_side = jax.tree.map(
        lambda tiled: jax.numpy.moveaxis(tiled, 0, -2).reshape(*tiled.shape[1:-1], -1), tiles
    )
    lines = eqx.filter_vmap(one_contract)(contracts)
    width = tiles.earned_rate.shape[-1]
    by_step = {
        line: amounts.sum(axis=0).reshape(steps, -1, width).swapaxes(0, 1)
        for line, amounts in lines.items()
    }
    return Walked(by_step, {})


def contenders(model, block):
    def ledger(wide):
        return next(model.projector.ledgers(block, model.market, wide=wide))

    return {
        "fused": functools.partial(ledger, None),
        "plain_jax": functools.partial(ledger, plain_jax),
    }


def compare(model, block, repeats):
    works = contenders(model, block)
    before = model.projector.contract_steps
    cold = {name: timed(work) for name, work in works.items()}
    steps = (model.projector.contract_steps - before) // len(works)
    ours, plain = cold["fused"][1], cold["plain_jax"][1]
    difference = max(
        np.abs(ours[line] - plain[line]).max() / max(np.abs(plain[line]).max(), 1) for line in ours
    )
    if difference > 1e-4:
        raise SystemExit(f"the ledgers differ by {difference:.1e}")
    warm = best_times(works, repeats)
    return {
        "contract_steps": steps,
        "cold_seconds": cold["fused"][0],
        "warm_seconds": warm["fused"],
        "million_steps_per_second": steps / warm["fused"] / 1e6,
        "plain_jax_million_steps_per_second": steps / warm["plain_jax"] / 1e6,
        "speedup_over_plain_jax": warm["plain_jax"] / warm["fused"],
        "largest_relative_difference": float(difference),
    }


def throughput(model, block, repeats):
    before = model.projector.contract_steps
    seconds = best_times({"fused": contenders(model, block)["fused"]}, repeats)["fused"]
    return (model.projector.contract_steps - before) / repeats / seconds / 1e6


def share_of_demo_throughput(example, demo, repeats):
    """A model's contract-steps a second over the demo's, once both are compiled."""
    works, steps = {}, {}
    for name, model in {"example": example, "demo": demo}.items():
        works[name] = contenders(model, model.block)["fused"]
        before = model.projector.contract_steps
        works[name]()
        steps[name] = model.projector.contract_steps - before
    seconds = best_times(works, repeats)
    return (steps["example"] / seconds["example"]) / (steps["demo"] / seconds["demo"])


def busy_cores(work):
    cpu_started = time.process_time()
    seconds, _ = timed(work)
    return (time.process_time() - cpu_started) / seconds


def measure(arguments):
    figures = {"device": jax.devices()[0].device_kind, "cores": available_cores()}
    if not arguments.skip_large_run:
        large_run = whole_run(100_000, 1_000)
    os.environ["VAGPU_CACHE"] = "off"
    model = demo_model(arguments.contracts, arguments.scenarios)
    block = model.block
    figures |= compare(model, block, arguments.repeats)
    figures["busy_cores"] = busy_cores(contenders(model, block)["fused"])
    if in_c := against_c.measure(
        2 * arguments.contracts, arguments.scenarios, arguments.repeats + 2
    ):
        figures |= {"share_of_c_baseline": in_c.pop("share"), "c_baseline": in_c}
    if peer := against_lifelib.measure(arguments.repeats + 2):
        figures |= {"speedup_over_lifelib": peer["nine_model_points"]["speedup"], "lifelib": peer}
    else:
        figures["speedup_over_lifelib"] = None  # It needs the `benchmark` extra.
    examples = {"prospectus": prospectus_model(arguments.contracts, arguments.scenarios)}
    examples["segments"] = segments_model(arguments.contracts, arguments.scenarios)
    figures["share_of_demo_throughput"] = {
        name: share_of_demo_throughput(example, model, arguments.repeats)
        for name, example in examples.items()
    }
    by_product = {name: (model, only_product(block, name)) for name in block.product_names}
    payouts = payout_model(arguments.contracts // 4, arguments.scenarios)
    contenders(payouts, payouts.block)["fused"]()  # Compiles it.
    figures["million_steps_per_second_by_product"] = {
        name: throughput(*case, arguments.repeats)
        for name, case in (by_product | {"payout": (payouts, payouts.block)}).items()
    }
    if not arguments.skip_large_run:
        figures["run_of_100000_contracts_1000_scenarios_120_steps"] = large_run
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument("--contracts", type=int, default=8192)
    parser.add_argument("--scenarios", type=int, default=1024)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--skip-large-run", action="store_true", help="leave out peak memory")
    arguments = parser.parse_args()
    report(measure(arguments), arguments.json)
