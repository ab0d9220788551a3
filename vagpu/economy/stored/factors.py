"""Whether a fund file holds monthly or cumulative factors, which its layout does not say."""

import numpy as np
from jaxtyping import Float

from vagpu.economy.settings import Factors

_LEAST_MONTHS = 6
_LEAST_CELLS = 48


def evident_factors(values: Float[np.ndarray, "scenario month"]) -> Factors | None:
    """What the values after the leading 1 show beyond doubt; None where they do not.

    The logarithms of monthly factors scatter around 0, so the mean square of their changes is
    about twice their own. Those of cumulative factors wander off, in steps that are small beside
    them. A money fund's monthly factors also move in small steps, but stay near 1.
    """
    if values.shape[1] < _LEAST_MONTHS or values.size < _LEAST_CELLS:
        return None
    logs = np.log(values)
    level, change = np.mean(logs**2), np.mean(np.diff(logs) ** 2)
    if change > level:
        return "monthly"
    late_level = np.median(np.abs(logs[:, logs.shape[1] // 2 :]))
    return "cumulative" if change < level / 2 and late_level > 0.05 else None


def has_longer_steps(growth: Float[np.ndarray, "scenario month"]) -> bool:
    """Whether an Academy equity class both grows and varies as it would over a quarter or more.

    A month's log return has a mean of about 0.6% and a deviation of 4% to 7%.
    """
    logs = np.log(growth)
    surely_above = logs.mean() - 3 * logs.std() / np.sqrt(logs.size)
    return bool(len(logs) >= 10 and surely_above > 0.012 and logs.std(axis=0).mean() > 0.06)
