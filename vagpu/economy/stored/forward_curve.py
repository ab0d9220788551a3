"""The forward curve that comes with Gan's index files."""

from collections.abc import Collection
from pathlib import Path

import jax
import numpy as np

from vagpu.core.errors import InputError, Problem
from vagpu.economy.hull_white import par_yield, whole_months
from vagpu.economy.programs import run_program
from vagpu.economy.stored import base


def forward_yields(
    file: Path, forwards: np.ndarray, tenors: Collection[float], months: int
) -> dict[float, np.ndarray]:
    """The par yields implied by continuous monthly forward rates, of which the last holds on."""
    if forwards.shape[1] != 1:
        raise InputError(Problem(str(file), "should have one column, of monthly forward rates"))
    base.check_yields(file, None, forwards.T)
    if tenors:
        base.check_size(file, (1, len(forwards)), None, months)
    longest = max(map(whole_months, tenors), default=0)
    forwards = np.pad(forwards[:, 0], (0, longest), mode="edge")
    today = np.concatenate([[0], -np.cumsum(forwards) / 12])
    return {t: run_program(_par_yields, (months,), today, whole_months(t)) for t in tenors}


def _par_yields(months: int, log_prices: jax.Array, term: jax.Array) -> jax.Array:
    def log_price(ahead: jax.Array | int) -> jax.Array:
        later = jax.lax.dynamic_slice_in_dim(log_prices, ahead, months + 1)
        return later - log_prices[: months + 1]

    return par_yield(log_price, term)
