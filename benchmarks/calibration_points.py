"""How many of AG 43's calibration points the Academy's US equity model meets, and why not all.

python benchmarks/calibration_points.py [--paths 200000] [--margins 0.02] [--json]

The paths are cut into sets of 1,000 and of 10,000. `reference` simulates the published equations
in NumPy and shares no code with the generator.
"""

import argparse
from typing import Any

import jax
import numpy as np
from harness import report

from vagpu.economy import ScenarioSettings, load_scenarios
from vagpu.economy.calibrate import calibrate_to_table
from vagpu.economy.check import calibration_points, meets_limit
from vagpu.economy.distributions import Wealth, volatility_chain
from vagpu.economy.prescribed import ACADEMY

YEARS, QUANTILE, LIMIT = (column.to_numpy() for _, column in calibration_points("ag43").items())
PUBLISHED = ACADEMY["equity"]["US"]
LARGE_SET = 10_000


def exact_quantiles() -> np.ndarray:
    def quantiles(parameters: Any) -> Any:
        return Wealth.of(volatility_chain(parameters), YEARS).quantiles(np.log(LIMIT), QUANTILE)

    with jax.enable_x64(True):
        return np.exp(jax.jit(quantiles)(PUBLISHED))


def generated(paths: int, parameters: dict[str, float]) -> np.ndarray:
    """Wealth ratios, path × point. Each large set has the next seed, from 1."""
    sets = []
    for seed in range(1, paths // LARGE_SET + 1):
        settings = ScenarioSettings(seed=seed, count=LARGE_SET, equity={"US": parameters})
        growth = load_scenarios(settings, months=240, indices=["US"], tenors=[]).growth["US"]
        sets.append(growth.cumprod(axis=1)[:, 12 * YEARS - 1])
    return np.concatenate(sets)


def reference(paths: int) -> np.ndarray:
    p, random = PUBLISHED, np.random.default_rng(1)
    sigma, wealth = np.full(paths, p["sigma_0"]), np.ones(paths)
    ratios = np.empty((paths, len(YEARS)))
    for month in range(1, 241):
        first, second = random.standard_normal((2, paths))
        reverted = np.minimum(sigma ** (1 - p["phi"]) * p["tau"] ** p["phi"], p["sigma_plus"])
        sigma = np.clip(reverted * np.exp(p["sigma_v"] * first), p["sigma_minus"], p["sigma_star"])
        shock = p["rho"] * first + np.sqrt(1 - p["rho"] ** 2) * second
        drift = p["a"] + p["b"] * sigma + p["c"] * sigma**2
        wealth *= np.exp(drift / 12 + sigma * shock / np.sqrt(12))
        ratios[:, month == 12 * YEARS] = wealth[:, None]
    return ratios


def quantiles_by_set(ratios: np.ndarray, size: int) -> np.ndarray:
    by_point = zip(ratios.T, QUANTILE, strict=True)
    return np.array([np.quantile(r.reshape(-1, size), q, axis=1) for r, q in by_point]).T


def points_met(ratios: np.ndarray) -> dict[str, Any]:
    figures = {}
    for size in (1000, LARGE_SET):
        met = meets_limit(quantiles_by_set(ratios, size), QUANTILE, LIMIT).sum(axis=1)
        figures[f"sets_of_{size}"] = {
            "sets": len(met),
            "mean_points_met": float(met.mean()),
            "sets_that_meet_all": int((met == len(LIMIT)).sum()),
        }
    return figures


def measure(paths: int, margins: list[float]) -> dict[str, Any]:
    exact = exact_quantiles()
    room = (exact / LIMIT - 1) * np.sign(QUANTILE - 0.5)
    figures: dict[str, Any] = {
        "exact": {
            "points_met": int((room >= 0).sum()),
            "least_room": float(room.min()),
            "points_within_2_percent": int((np.abs(room) < 0.02).sum()),
        }
    }
    for name, ratios in (("generator", generated(paths, {})), ("reference", reference(paths))):
        gap = np.abs(quantiles_by_set(ratios, paths) / exact - 1).max()
        figures[name] = {"largest_gap_to_exact": float(gap), **points_met(ratios)}
    for margin in margins:
        fitted = calibrate_to_table(ScenarioSettings(), "ag43", margin=margin).parameters
        figures[f"margin_{margin:g}"] = points_met(generated(paths, fitted))
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=200_000, help="A multiple of 10,000.")
    parser.add_argument("--margins", type=float, nargs="*", default=[0.02])
    parser.add_argument("--json", action="store_true")
    given = parser.parse_args()
    report(measure(given.paths, given.margins), given.json)
