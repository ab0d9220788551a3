"""Shares an amount among contracts."""

import numpy as np
from jaxtyping import Float, Int


def share_out(
    amounts: Float[np.ndarray, " group"],
    group: Int[np.ndarray, " contract"],
    *measures: Float[np.ndarray, " contract"],
) -> Float[np.ndarray, " contract"]:
    """Each group's amount in proportion to the first measure that is not all zero in that group.

    If none is, equally.
    """
    basis = np.ones(len(group))
    for measure in reversed(measures):
        usable = np.bincount(group, measure, len(amounts)) > 0
        basis = np.where(usable[group], measure, basis)
    return amounts[group] * basis / np.bincount(group, basis, len(amounts))[group]
