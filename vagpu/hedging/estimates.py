"""Monte Carlo means and their standard errors, gathered batch by batch."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

LEAST_SCENARIOS = 4
_ORDER = ("fair_value", "delta", "gamma", "rho", "vega", "theta", "fair_fee")


class Figure(NamedTuple):
    """What is estimated. `factor` is an index or a tenor; without one, they all move together."""

    measure: str
    factor: str = ""


def in_order(figures: Iterable[Figure]) -> list[Figure]:
    return sorted(figures, key=lambda figure: _ORDER.index(figure.measure))


class Estimate(NamedTuple):
    value: Any
    standard_error: Any


class Tally:
    """The unit of sampling is a pair of scenarios: 1 and 2, 3 and 4, and so on.

    That is right whether the two are antithetic or independent, which a stored set does not say.
    """

    def __init__(self, size: int) -> None:
        self.sums = np.zeros((3, size))  # of the samples, of the pairs' means, and of their squares

    def add(self, places: Any, samples: Float[np.ndarray, "place scenario"]) -> None:
        """Only the last batch may have an odd number of scenarios."""
        pairs = (samples[:, :-1:2] + samples[:, 1::2]) / 2
        self.sums[:, places] += [it.sum(axis=1) for it in (samples, pairs, np.square(pairs))]

    def estimate(self, scenarios: int) -> Estimate:
        pairs, (whole, of_pairs, squares) = scenarios // 2, self.sums
        variance = np.maximum(squares - of_pairs**2 / pairs, 0) / (pairs - 1)
        return Estimate(whole / scenarios, np.sqrt(2 * variance / scenarios))


def estimate_of(samples: Float[np.ndarray, " scenario"]) -> Estimate:
    tally = Tally(1)
    tally.add([0], samples[None])
    return Estimate(*(float(part[0]) for part in tally.estimate(len(samples))))
