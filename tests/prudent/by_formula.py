"""Figures worked without the engine."""

from pathlib import Path

import pandas as pd

import vagpu


def published(name):
    path = Path(vagpu.__file__).parent / "assumptions" / "tables" / f"{name}.csv"
    return pd.read_csv(path, comment="#", index_col="age")


def claims(rates, lapse=0.05):
    """Ten years of mid-year claims of 50,000 from age 65, at 4%."""
    total, in_force = 0.0, 1.0
    for year in range(10):
        total += 50_000 * in_force * rates[65 + year] / 1.04 ** (year + 0.5)
        in_force *= (1 - rates[65 + year]) * (1 - lapse)
    return total
