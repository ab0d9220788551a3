"""The engine against baseline.c, on the demo's `lifetime` product.

The C side is handed its schedules and tiles ready made; the engine's time includes making them.
"""

import ctypes
import shutil
import subprocess
import tempfile
from pathlib import Path

import equinox as eqx
import numpy as np
from harness import best_times, demo_model, only_product, timed

from vagpu.engine.chunks import join_tiles
from vagpu.engine.rows import Rows
from vagpu.projection.market import as_seen_by
from vagpu.projection.state import prepare

LINES = ("cash_mid_step", "cash_end_step", "unamortized_surrender_charge")
FLAGS = ["-O3", "-march=native", "-fopenmp", "-ffast-math", "-fPIC", "-shared"]


def compiled():
    wide = ["-mprefer-vector-width=512"] if "avx512f" in _processor_flags() else []
    with tempfile.TemporaryDirectory() as folder:
        objects, library = Path(folder, "baseline.o"), Path(folder, "baseline.so")
        source = Path(__file__).with_name("baseline.c")
        subprocess.run(["cc", *FLAGS, *wide, "-c", source, "-o", objects], check=True)
        # Linked without -ffast-math, which would change the whole process's floating-point mode.
        subprocess.run(["cc", "-fopenmp", "-shared", objects, "-o", library], check=True)
        return ctypes.CDLL(str(library)).project


def _processor_flags():
    info = Path("/proc/cpuinfo")
    return info.read_text() if info.exists() else ""


def laid_out(contracts, steps):
    """In the order of the C structures' fields."""
    now = eqx.filter_jit(eqx.filter_vmap(prepare))(contracts, 1, steps)[1]
    riders, surrender = contracts.product.riders, contracts.product.surrender_charge
    lapse, withdrawals = contracts.assumptions.lapse, contracts.assumptions.withdrawals
    benefit = now.riders["gmwb"]
    fixed = (
        *(contracts.weight, contracts.separate_account, riders["gmdb"].base, riders["gmwb"].base),
        *(riders["gmwb"].locked_rate, surrender.premium, surrender.free_amount),
        *(lapse.slope, lapse.threshold, lapse.floor, lapse.cap),
        *(withdrawals.utilization, withdrawals.slope, withdrawals.threshold),
    )
    by_step = (
        *(*now.fund_weights, *now.revenue_sharing, now.asset_charge, benefit.charge, *now.expense),
        *(now.death_probability, now.lapse, now.surrender_rate_within, now.surrender_rate_at_end),
        *(benefit.own.own.rate_on_offer, now.withdrawals.is_due, now.has_anniversary),
        *(benefit.own.ratchets, benefit.own.own.bonus_rate),
    )
    return [np.stack(columns, axis=-1).astype(np.float32) for columns in (fixed, by_step)]


def measure(contracts, scenarios, repeats):
    """None without a C compiler."""
    if not shutil.which("cc"):
        return None
    model = demo_model(contracts, scenarios, **{"products.lifetime.maturity_age": 120})
    block, market = only_product(model.block, "lifetime"), model.market
    whole = Rows.of(block.batches[0].contracts, np.float32).whole(len(block))
    funds = model.projector.tiled(as_seen_by(market, False).funds)
    inputs = *laid_out(whole, market.steps), funds
    compile_seconds, project = timed(compiled)

    def in_c():
        ledger = np.zeros((len(funds), len(LINES), *funds.shape[2:]))
        pointers = (array.ctypes.data_as(ctypes.c_void_p) for array in (*inputs, ledger))
        project(len(block), market.steps, len(funds), *pointers)
        return join_tiles(ledger, scenarios)

    def in_vagpu():
        ledger = next(model.projector.ledgers(block, market))
        return np.array([ledger[line] for line in LINES])

    works = {"c": in_c, "vagpu": in_vagpu}
    (c_seconds, theirs), (cold_seconds, ours) = map(timed, works.values())
    difference = float((np.abs(ours - theirs).max((1, 2)) / np.abs(theirs).max((1, 2))).max())
    if difference > 1e-4:
        raise SystemExit(f"the C ledger differs by {difference:.1e}")
    warm, steps = best_times(works, repeats), len(block) * scenarios * market.steps
    return {
        "share": warm["c"] / warm["vagpu"],
        "c_cold_seconds": compile_seconds + c_seconds,
        "vagpu_cold_seconds": cold_seconds,
        **{f"{name}_warm_seconds": seconds for name, seconds in warm.items()},
        **{f"{name}_million_steps_per_second": steps / warm[name] / 1e6 for name in warm},
        "largest_relative_difference": difference,
    }
