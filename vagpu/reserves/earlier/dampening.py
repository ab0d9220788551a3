"""The three ways of dampening volatility in Appendix G of the March 2004 report.

Each works on the excess of the reserve over the Working Reserve, which moves with the accounts.
"""

from collections.abc import Callable

import numpy as np

from vagpu.reserves.earlier.settings import Buffer, CteRange, WeightedAverage

ExcessAt = Callable[[float], float]
"""Today's excess at another CTE level."""


def within_range(terms: CteRange, at: ExcessAt) -> float:
    """Method i): at the level in the range that moves the excess least."""
    return min(max(terms.previous_excess, at(terms.low)), at(terms.high))


def averaged(terms: WeightedAverage, excess: float, at: ExcessAt) -> float:
    """Method ii)."""
    average = float(np.average([excess, *terms.previous_excesses], weights=terms.weights))
    return average if terms.floor_level is None else max(average, at(terms.floor_level))


def buffered(terms: Buffer, excess: float, at: ExcessAt) -> float:
    """Method iii): a fall adds its share to the buffer, and a rise draws the buffer down."""
    fall = terms.previous_excess - excess
    buffer = (1 - terms.release) * terms.previous_buffer + (terms.share if fall > 0 else 1) * fall
    return max(min(excess + buffer, at(terms.ceiling_level)), excess)
