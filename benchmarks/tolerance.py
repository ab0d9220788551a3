"""What `projection.tolerance` saves, and whether its stated error is honest.

python benchmarks/tolerance.py [--honesty] [--work] [--million] [--model-points] [--json]

With none of the four, it runs them all. `--contracts` and `--scenarios` replace each one's size.
"""

import argparse
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from blocks import demo_block
from harness import DEMO, report, whole_run

import vagpu
from vagpu.engine.deal import Tolerance
from vagpu.reserves.standard import Standard
from vagpu.run.examples import EXAMPLES
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file
from vagpu.run.standards import prepare_standard

TOLERANCE = 0.003
STANDARDS = ("cte", "vm21-2026")
BLOCKS = ("plain", "heavy_tailed", "index_linked")
LINKED = EXAMPLES / "index-linked"
# Lighter than the prescribed withdrawals, so that the additional amount is above its floor of 0.
LIGHT = {"assumptions.withdrawals.utilization": 0.3}
_AMOUNTS = "^av_|^premium$|base$|_balance$"

Case = tuple[Path, pd.DataFrame, dict[str, Any]]


def case_of(name: str, count: int, folder: Path) -> Case:
    random = np.random.default_rng(1)
    if name == "index_linked":
        return linked_case(count, random, folder)
    block = demo_block(count)
    if name == "heavy_tailed":
        block = scaled(block, 1 + random.pareto(1.2, count))  # sizes with no finite variance
    return DEMO, block, LIGHT


def scaled(table: pd.DataFrame, factors: np.ndarray, columns: str = _AMOUNTS) -> pd.DataFrame:
    return table.assign(**{name: table[name] * factors for name in table.filter(regex=columns)})


def linked_case(count: int, random: np.random.Generator, folder: Path) -> Case:
    """The example's contracts, drawn again with other sizes, ages and guarantees."""
    block = pd.read_csv(LINKED / "inforce.csv").sample(count, replace=True, random_state=random)
    block = block.assign(id=np.arange(count), size=random.lognormal(0, 0.4, count))
    segments = pd.read_csv(LINKED / "segments.csv").merge(block[["contract_id", "id", "size"]])
    block = scaled(block, random.uniform(0.9, 1.1, count), "^gm.b_base$")
    older = pd.to_timedelta(random.integers(0, 1000, count), "D")
    block["birth_date"] = (pd.to_datetime(block["birth_date"]) - older).dt.strftime("%Y-%m-%d")
    block, segments = (
        scaled(it, it["size"].to_numpy()).assign(contract_id=it["id"]).drop(columns=["id", "size"])
        for it in (block, segments)
    )
    segments.to_csv(folder / "segments.csv", index=False)
    settings = LIGHT | {"inforce.segments": str(folder / "segments.csv")}
    return LINKED / "valuation.toml", block.reset_index(drop=True), settings


def standard_of(case: Case, settings: dict[str, Any]) -> Standard:
    run, block, own = case
    inputs = load_inputs(read_run_file(run, own | settings), block, for_standard=True)
    return prepare_standard(inputs, inputs.model())


def against_exact(standard: Standard, seeds: int) -> dict[str, Any]:
    """The inputs are read once, and no tables are made."""
    projector = standard.model.projector
    values = {name: it.values() for name, it in standard.projections().items()}
    exact, steps = (
        standard.reserve(values, standard.terms(values)).figures,
        projector.contract_steps,
    )
    above = exact["aggregate_reserve"] - standard.model.opening.cash_surrender_value.sum()
    rows = []
    for seed in range(1, seeds + 1):
        search = standard.search(Tolerance(TOLERANCE, seed))
        if search.obstacle:
            raise SystemExit(f"The run would be exact: {search.obstacle}.")
        sampled, errors, _ = search.estimate()
        found = search.figures(sampled.values)
        rows += [(key, found[key] - exact[key], *it) for key, it in errors.items()]
    means = pd.DataFrame(rows, columns=["figure", "error", "stated", "bias"]).groupby("figure")
    reserve, ratios = means.get_group("aggregate_reserve"), means["error"].std()
    ratios /= means["stated"].mean()
    additional = exact.get("additional_standard_projection_amount", 0.0)
    return {
        "within_tolerance": f"{(reserve['error'].abs() <= TOLERANCE * above).sum()} of {seeds}",
        "spread_over_sampling_error": float(ratios["aggregate_reserve"]),
        **{f"the_same_for_{it}": float(ratios[it]) for it in ("c3_capital",) if it in exact},
        "spread": float(reserve["error"].std() / above),
        "mean_error": float(reserve["error"].mean() / above),
        "stated_bias": float(reserve["bias"].mean() / above),
        "additional_amount": float(additional / above),
        "share_of_exact_work": (projector.contract_steps - steps) / seeds / steps,
    }


def honesty(
    contracts: int, scenarios: int, seeds: int, blocks: list[str], standards: list[str]
) -> Iterator[tuple[str, Any]]:
    """Errors are shares of the amount above cash value. Targets: 36 of 40, and 0.67 to 1.5."""
    settings = {"projection.step": "yearly", "scenarios.count": scenarios}
    with tempfile.TemporaryDirectory() as folder:
        for name in blocks:
            case = case_of(name, contracts, Path(folder))
            for standard in standards:
                prepared = standard_of(case, settings | {"standard": standard})
                yield f"honesty, {name}, {standard}", against_exact(prepared, seeds)


def work(contracts: int, scenarios: int) -> Iterator[tuple[str, Any]]:
    """The exact run's steps are counted, not done, and leave out its allocation."""
    case = DEMO, demo_block(contracts), dict[str, Any]()
    for standard in STANDARDS:
        settings = {"standard": standard, "projection.step": "yearly", "scenarios.count": scenarios}
        exact = sum(it.planned_steps for it in standard_of(case, settings).projections().values())
        settings["projection.tolerance"] = TOLERANCE
        steps = vagpu.value(DEMO, inforce=case[1], overrides=settings).manifest["contract_steps"]
        found = {"contract_steps": steps, "exact_contract_steps": exact}
        yield f"work, {standard}", found | {"exact_over_dealt": exact / steps, "target": 6.0}


def million(contracts: int, scenarios: int) -> Iterator[tuple[str, Any]]:
    """Whole commands, from a CSV file to a result folder.

    The exact time is scaled from a hundredth of the block. What does not grow with the block, such
    as making scenarios, is measured on a very small one, and counted once.
    """
    settings = {"standard": "vm21-2026", "projection.years": 57, "vm21.prescribed.cohorts": 3}
    few, part = max(contracts // 10_000, 60), max(contracts // 100, 300)
    whole_run(few, scenarios, **settings)  # compiles
    fixed, sample = (whole_run(it, scenarios, **settings) for it in (few, part))
    each = (sample["seconds"] - fixed["seconds"]) / (part - few)
    exact = fixed["seconds"] + each * (contracts - few)
    yield (
        "exact",
        {f"seconds_for_{few}": fixed["seconds"], f"seconds_for_{part}": sample["seconds"]},
    )
    dealt = whole_run(contracts, scenarios, **settings, **{"projection.tolerance": TOLERANCE})
    found = {
        "exact_seconds_scaled_from_a_hundredth": exact,
        "times_faster": exact / dealt["seconds"],
    }
    steps = sample["contract_steps"] * contracts / part / dealt["contract_steps"]
    found |= {"times_fewer_contract_steps": steps, "target": "30 times, and 4 GB"}
    yield f"{contracts:,} contracts on {scenarios:,} scenarios", dealt | found


def model_points(contracts: int, scenarios: int, seeds: int) -> Iterator[tuple[str, Any]]:
    """The points get the deal's contract-steps. Choosing them is not counted against them."""
    case = DEMO, demo_block(contracts), dict[str, Any]()
    settings = {"standard": "cte", "projection.step": "yearly", "scenarios.count": scenarios}
    dealt = against_exact(standard_of(case, settings), seeds)
    points = round(contracts * dealt["share_of_exact_work"])
    summary = vagpu.compress(DEMO, points=points, inforce=case[1], overrides=settings).summary
    ours = float(np.hypot(dealt["spread"], dealt["mean_error"]))
    theirs = summary["relative_error_above_cash_value"]
    found = {
        "share_of_exact_work": dealt["share_of_exact_work"],
        "dealt_root_mean_square_error": ours,
        "model_points": summary["model_points"],
        "model_points_error": theirs,
        "model_points_over_dealt": abs(theirs) / ours,
    }
    yield "against model points", found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for flag in ("honesty", "work", "million", "model-points", "json"):
        parser.add_argument(f"--{flag}", action="store_true")
    parser.add_argument("--contracts", type=int)
    parser.add_argument("--scenarios", type=int)
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--blocks", nargs="+", choices=BLOCKS, default=BLOCKS)
    parser.add_argument("--standards", nargs="+", choices=STANDARDS, default=STANDARDS)
    given = parser.parse_args()

    def size(contracts: int, scenarios: int) -> tuple[int, int]:
        return given.contracts or contracts, given.scenarios or scenarios

    parts = {
        "honesty": honesty(*size(4000, 1024), given.seeds or 40, given.blocks, given.standards),
        "work": work(*size(60_000, 4096)),
        "million": million(*size(1_000_000, 10_000)),
        "model_points": model_points(*size(16_000, 2048), given.seeds or 10),
    }
    warnings.simplefilter("ignore")
    for part in [name for name in parts if getattr(given, name)] or parts:
        for title, figures in parts[part]:
            report({title: figures}, given.json)
            sys.stdout.flush()
