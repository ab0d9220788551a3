"""The forward curve that comes with Gan's index files."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from vagpu.core.errors import InputError, Problem
from vagpu.economy.hull_white import par_yield, whole_months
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

    def log_price(ahead: int) -> np.ndarray:
        return today[ahead : ahead + months + 1] - today[: months + 1]

    return {tenor: par_yield(log_price, whole_months(tenor)) for tenor in tenors}
