"""A stratified subset of scenarios, by the Academy's significance measures."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from vagpu.core.errors import InputError, Problem
from vagpu.economy.scenarios import Scenarios

FUND_MEASURE_MONTHS = 180
RATE_MEASURE_TENOR = 20.0


def fund_significance(growth: Float[np.ndarray, "scenario month"]) -> np.ndarray:
    """The measure of the 2005 picking tool, on a fund's first 180 months."""
    return np.linalg.norm(1 / np.cumprod(growth[:, :FUND_MEASURE_MONTHS], axis=1), axis=1)


def rate_significance(yields: Float[np.ndarray, "scenario month+1"]) -> np.ndarray:
    """The measure of the AIRG, on the 20-year yield over the whole horizon."""
    return np.linalg.norm(np.cumprod((1 + yields[:, :-1] / 2) ** (-1 / 6), axis=1), axis=1)


def pick(significance: np.ndarray, size: int) -> pd.DataFrame:
    """The middle scenario of each of `size` equal strata, in the order of the source set."""
    count = len(significance)
    if not 1 <= size <= count:
        raise InputError(Problem("size", f"should be from 1 to the {count} scenarios, not {size}"))
    middles = np.argsort(significance, kind="stable")[
        (2 * np.arange(size) + 1) * count // (2 * size)
    ]
    strata = np.argsort(middles)
    return pd.DataFrame(
        {
            "scenario": np.arange(1, size + 1),
            "source_scenario": middles[strata] + 1,
            "stratum": strata + 1,
            "significance": significance[middles[strata]],
        }
    )


def subset(scenarios: Scenarios, rows: np.ndarray) -> Scenarios:
    return Scenarios(
        len(rows),
        scenarios.months,
        {name: growth[rows] for name, growth in scenarios.growth.items()},
        {tenor: yields[rows] for tenor, yields in scenarios.yields.items()},
        scenarios.market,
    )
