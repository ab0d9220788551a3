"""A Heston index that starts again on a later date of a real-world scenario."""

import equinox as eqx
import numpy as np
from jaxtyping import Float

from vagpu.economy.programs import run_program
from vagpu.economy.risk_neutral_indices import Heston

Monthly = Float[np.ndarray, "month lane"]

_MONTHS_AT_ONCE = 120  # horizons are rounded up to this, so that few programs are compiled


def restarted(
    model: Heston, start: int, shock: Monthly, variance_shock: Monthly
) -> tuple[Monthly, Monthly]:
    """Each month's surprise in the log return, and its variance.

    The scenario has no variance of its own, so it starts at what is expected for month `start`.
    """
    expected = model.theta + (model.v0 - model.theta) * np.exp(-model.kappa * start / 12)
    model, months = eqx.tree_at(lambda it: it.v0, model, expected), len(shock)
    shocks = (
        np.pad(it, ((0, -months % _MONTHS_AT_ONCE), (0, 0))) for it in (shock, variance_shock)
    )
    excess, variance = run_program(Heston.returns_and_variances, (), model, *shocks)
    return (excess + variance / 2)[:months], variance[:months]
