"""Shares an amount among contracts."""

import numpy as np
from jaxtyping import Bool, Float, Int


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


def with_credit_where_ceded(
    net: Float[np.ndarray, " contract"],
    direct: Float[np.ndarray, " contract"],
    is_ceded: Bool[np.ndarray, " contract"],
) -> Float[np.ndarray, " contract"]:
    """Reserves before reinsurance, with the same total, that differ from `net` only where ceded.

    The two come from separate allocations, which also move reserve among contracts not ceded.
    """
    if not is_ceded.any():
        return direct
    credit, kept = (direct - net)[is_ceded], net.copy()
    moved = np.array([(direct - net)[~is_ceded].sum()])
    together = np.zeros(len(credit), np.intp)
    kept[is_ceded] += credit + share_out(moved, together, np.abs(credit), np.abs(net[is_ceded]))
    return kept
