"""What the benchmarks share: the demo case at any size, timing, and printing."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from blocks import demo_block
from extracts import prospectus

from vagpu.contracts.contract import Block
from vagpu.reserves.model import Model
from vagpu.run.examples import EXAMPLES, RUN_FILE_NAME
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

DEMO = EXAMPLES / "demo" / RUN_FILE_NAME
TEN_YEARS_MONTHLY = {"standard": "cte", "projection.step": "monthly", "projection.years": 10}


def demo_model(contracts: int, scenarios: int, **overrides: Any) -> Model:
    settings = {**TEN_YEARS_MONTHLY, "scenarios.count": scenarios, **overrides}
    return load_inputs(read_run_file(DEMO, settings), demo_block(contracts)).model()


def prospectus_model(contracts: int, scenarios: int) -> Model:
    settings = {**TEN_YEARS_MONTHLY, "scenarios.count": scenarios}
    with tempfile.TemporaryDirectory() as folder:
        return load_inputs(read_run_file(prospectus(Path(folder), contracts), settings)).model()


def payout_model(contracts: int, scenarios: int) -> Model:
    """The demo's lives and funds as variable payout annuities, with a payment floor."""
    terms = {
        "asset_charge": 0.012,
        "payout": {"assumed_return": 0.04, "valuation_mortality": {"table": "2012-iam-period"}},
        "riders": {"gpaf": {"charge": 0.008}},
    }
    settings = {**TEN_YEARS_MONTHLY, "scenarios.count": scenarios, "products.payout": terms}
    block = demo_block(contracts).assign(product="payout", av_fixed=0.0)
    block = block.drop(columns=block.filter(regex="^gm").columns)
    block = block.assign(payment=0.06 * block["premium"], gpaf_floor=0.05 * block["premium"])
    return load_inputs(read_run_file(DEMO, settings), block).model()


def only_product(block: Block, name: str) -> Block:
    return block.select(np.flatnonzero(block.product == block.product_names.index(name)))


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def best_times(works: Mapping[str, Callable[[], Any]], repeats: int) -> dict[str, float]:
    """Taken in turn, so that a slow spell of the machine falls on every contender."""
    rounds = [{name: timed(work)[0] for name, work in works.items()} for _ in range(repeats)]
    return {name: min(times[name] for times in rounds) for name in works}


def whole_run(
    contracts: int, scenarios: int, cache: str | None = None, **overrides: Any
) -> dict[str, float]:
    """`vagpu run` in a process of its own, from a CSV file to a result folder."""
    settings = {**TEN_YEARS_MONTHLY, "scenarios.count": scenarios, **overrides}
    with tempfile.TemporaryDirectory() as folder:
        inforce, out = Path(folder, "inforce.csv"), Path(folder, "results")
        # Written by another process: a child's peak memory starts from its parent's.
        script = Path(__file__).with_name("blocks.py")
        subprocess.run([sys.executable, script, str(contracts), inforce], check=True)
        command = [sys.executable, "-m", "vagpu", "run", DEMO, "--inforce", inforce, "--out", out]
        command += [f"--set={key}={value}" for key, value in settings.items()]
        environment = os.environ | ({} if cache is None else {"VAGPU_CACHE": cache})
        started = time.perf_counter()
        child = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, env=environment
        )
        errors = child.stderr.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            raise RuntimeError(f"vagpu run failed: {errors}")
        manifest = json.loads((out / "manifest.json").read_text())
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return {
        "seconds": seconds,
        "projection_seconds": manifest["projection_seconds"],
        "contract_steps": manifest["contract_steps"],
        "peak_memory_gb": usage.ru_maxrss * bytes_per_unit / 1e9,
    }


def report(figures: Mapping[str, Any], as_json: bool, indent: str = "") -> None:
    if as_json:
        print(json.dumps(figures, indent=2))
        return
    for name, figure in figures.items():
        if isinstance(figure, Mapping):
            print(f"{indent}{name}")
            report(figure, as_json, indent + "  ")
        else:
            shown = f"{figure:,.4g}" if isinstance(figure, float) else figure
            print(f"{indent + name:<44}{shown}")
