"""Loading a stored scenario set from each layout: seconds, and memory beside the arrays' own size.

python benchmarks/scenario_files.py [--scenarios 10000] [--months 360] [--json]

Five indices and two tenors are written and read. The GOES file has only those columns.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
from harness import report, timed

from vagpu.economy import Scenarios, ScenarioSettings, load_scenarios
from vagpu.economy.stored import write_scenarios

LAYOUTS = ("academy", "academy-cumulative", "gan", "goes", "parquet")
INDICES = ("US", "INTL", "SMALL", "AGGR", "BALANCED")
TENORS = (1.0, 20.0)


def synthetic_set(count: int, months: int) -> Scenarios:
    """To six decimals, as the Academy's and Gan's files are."""
    random = np.random.default_rng(1)
    growth = {name: random.lognormal(0.006, 0.044, (count, months)).round(6) for name in INDICES}
    yields = {tenor: random.uniform(0.01, 0.06, (count, months + 1)).round(6) for tenor in TENORS}
    return Scenarios(count, months, growth, yields)


def write(layout: Any, folder: Path, count: int, months: int) -> Path:
    scenarios = synthetic_set(count, months)
    if layout == "goes":
        write_goes(scenarios, folder / "goes.csv")
        return folder / "goes.csv"
    if layout == "gan":
        write_scenarios(Scenarios(count, months, scenarios.growth, {}), folder)
        (folder / "ForwardCurve.csv").write_text("base\n11Jun2014\n" + "0.03\n" * months)
    else:
        write_scenarios(scenarios, folder, layout)
    return folder


def write_goes(scenarios: Scenarios, path: Path) -> None:
    scenario, month = np.mgrid[1 : scenarios.count + 1, : scenarios.months + 1]
    columns = {"Scen": scenario, "TIME": month}
    for tenor, yields in scenarios.yields.items():
        columns[f"US Treasury {tenor:g} Year Yield - Coupon"] = yields
    for name, growth in scenarios.growth.items():
        columns[f"{name} Price"] = np.insert(growth - 1.0015, 0, 0, axis=1).round(6)
        columns[f"{name} Income"] = np.where(month > 0, 0.0015, 0)
    pyarrow.csv.write_csv(pa.table({name: a.ravel() for name, a in columns.items()}), path)


def peak_bytes() -> int:
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit


def load(path: Path, months: int) -> dict[str, float]:
    settings = ScenarioSettings(model="files", path=path)
    before = peak_bytes()
    seconds, scenarios = timed(lambda: load_scenarios(settings, months=months, tenors=TENORS))
    added = peak_bytes() - before
    arrays = [*scenarios.growth.values(), *scenarios.yields.values()]
    held = sum(array.nbytes for array in arrays if array.strides[0])
    files = path.iterdir() if path.is_dir() else [path]
    return {
        "files_mb": sum(file.stat().st_size for file in files) / 1e6,
        "arrays_mb": held / 1e6,
        "seconds": seconds,
        "peak_memory_over_arrays": added / held,
    }


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    """In a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def measure(layout: str, count: int, months: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        return apart(load, apart(write, layout, Path(folder), count, months), months)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=10_000)
    parser.add_argument("--months", type=int, default=360)
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=LAYOUTS)
    parser.add_argument("--json", action="store_true")
    given = parser.parse_args()
    report(
        {name: measure(name, given.scenarios, given.months) for name in given.layouts}, given.json
    )
