"""lifelib's Monte Carlo value of a GMDB and a GMAB (savings/CashValue_ME_EX2), and ours.

Needs the `benchmark` extra. Both sides start from the scenarios' returns, already in memory, and
end with three present values. Our lapse rule is a user-written rule.
"""

import datetime
import tempfile
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
from harness import best_times, timed

import vagpu
from vagpu.core.workers import available_cores
from vagpu.run.inputs import load_inputs
from vagpu.run.run_file import read_run_file

SCENARIOS, MONTHS, RATE, VOLATILITY = 10_000, 120, 0.02, 0.03
# lifelib's rates for a man, from age 70.
MORTALITY = [22364, 24169, 26249, 28642, 31380, 34593, 38235, 42159, 46336, 50917]
# For each of lifelib's columns: our line, and the months before the step's end that it is paid.
PRESENT_VALUES = {
    "GMDB": ("death_claims", 1),
    "GMAB": ("top_up_claims", 0),
    "PV Fees": ("charges", 0),
}


class FallingLapse(vagpu.LapseRule):
    def schedule(self, period):
        return jnp.maximum(0.10 - 0.01 * period.completed_years, 0.02)

    def yearly_rate(self, situation, now):
        return now * situation.account_value / situation.guarantee


def our_model(points):
    block = pd.DataFrame(
        {
            "contract_id": points.index.astype(str),
            "product": "plan",
            "sex": "M",
            "birth_date": "1955-12-31",
            "issue_date": "2025-12-31",
            "weight": points["policy_count"].to_numpy(),
            "av_fund": points["premium_pp"].to_numpy(),
            "gmdb_base": points["sum_assured"].to_numpy(),
            "gmab_base": points["sum_assured"].to_numpy(),
        }
    )
    rates = np.pad(np.array(MORTALITY) / 1e6, (70, 41), mode="edge")
    rates[-1] = 1
    level = {"mu1": 0.0, "sigma1": 0.0, "p12": 0.0, "mu2": 0.0, "sigma2": 0.0, "p21": 1.0}
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "mortality.csv")
        pd.DataFrame({"age": range(121), "male": rates, "female": rates}).to_csv(table, index=False)
        run = {
            "standard": "cte",
            "valuation_date": datetime.date(2025, 12, 31),
            "engine": {"chunk_size": -(-len(points) // available_cores())},
            "scenarios": {
                "model": "two-regime",
                "count": SCENARIOS,
                "interest": "constant",
                "starting_yields": RATE,
                "two_regime": level,
            },
            "funds": {"fund": {"proxy": "US"}},
            "assumptions": {
                "mortality": {"table": {"file": str(table), "age_basis": "last_birthday"}},
                "lapse": {"class": FallingLapse},
            },
            "products": {
                "plan": {
                    "asset_charge": 0.01,
                    "maturity_age": 80,
                    "rebalances": True,
                    "riders": {"gmdb": {}, "gmab": {}},
                }
            },
        }
        return load_inputs(read_run_file(run), block).model()


def our_valuation(points):
    model = our_model(points)
    draws = np.random.default_rng(1234).standard_normal(SCENARIOS * 242).reshape(SCENARIOS, -1)
    returns = (RATE - VOLATILITY**2 / 2) / 12 + VOLATILITY / np.sqrt(12) * draws[:, :MONTHS]
    market = model.market._replace(funds=np.ascontiguousarray(np.exp(returns).T[None]))
    lines = tuple(line for line, _ in PRESENT_VALUES.values())

    def value():
        ledger = next(model.projector.ledgers(model.block, market, lines))
        return {
            name: np.exp(-RATE * (np.arange(1, MONTHS + 1) - early) / 12)
            @ ledger[line].mean(axis=1)
            for name, (line, early) in PRESENT_VALUES.items()
        }

    return value


def lifelib_valuation(projection, points):
    projection.model_point_table = points

    def value():
        for name, cells in projection.cells.items():
            if name not in ("std_norm_rand", "inv_return_table"):
                cells.clear()
        return projection.monte_carlo()[list(PRESENT_VALUES)].sum().to_dict()

    return value


def compare(projection, points, repeats):
    works = {"lifelib": lifelib_valuation(projection, points), "vagpu": our_valuation(points)}
    cold = {name: timed(work) for name, work in works.items()}
    errors = {
        name: cold["vagpu"][1][name] / cold["lifelib"][1][name] - 1 for name in PRESENT_VALUES
    }
    if max(map(abs, errors.values())) > 0.01:
        raise SystemExit(f"the present values differ from lifelib's: {errors}")
    warm = best_times(works, repeats)
    return {
        "speedup": warm["lifelib"] / warm["vagpu"],
        **{f"{name}_cold_seconds": seconds for name, (seconds, _) in cold.items()},
        **{f"{name}_warm_seconds": seconds for name, seconds in warm.items()},
        "relative_differences": {name: float(error) for name, error in errors.items()},
    }


def measure(repeats):
    """None if lifelib is not installed."""
    try:
        import lifelib
        import modelx
    except ModuleNotFoundError:
        return None
    library = Path(lifelib.__file__).parent / "libraries" / "savings" / "CashValue_ME_EX2"
    projection = modelx.read_model(library).Projection
    projection.sim_id = 5
    tables = {
        "one_model_point": projection.model_point_1,
        "nine_model_points": projection.model_point_moneyness,
    }
    return {name: compare(projection, points, repeats) for name, points in tables.items()}
