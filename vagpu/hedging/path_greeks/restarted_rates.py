"""Hull-White rates that start again from each scenario's own curve.

In NumPy, because every starting step has another length, and each would be compiled anew.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from vagpu.economy.hull_white import HullWhite
from vagpu.economy.programs import run_program
from vagpu.hedging.instruments.curve import AnyCurve


@dataclass(frozen=True)
class RatePaths:
    """Months count from the restart."""

    factor: Float[np.ndarray, "month+1 lane"]
    adjusted: Float[np.ndarray, "term lane"]  # the first log prices, less their convexity
    loading: Float[np.ndarray, " term"]
    convexity: Float[np.ndarray, " term"]

    def log_discount(self) -> Float[np.ndarray, "month+1 lane"]:
        accrued = _from_zero(self.factor[:-1]).cumsum(axis=0)
        return self.adjusted[: len(accrued)] - accrued / 12

    def log_price(self, at: Int[np.ndarray, " date"], term: int) -> Float[np.ndarray, "date lane"]:
        forward = self.adjusted[at + term] - self.adjusted[at] + self.convexity[term]
        return (forward - self.loading[term] * self.factor[at]).astype(np.float32)


class RestartedRates:
    """For paths of up to `months`, and bonds along them of up to `longest` months."""

    def __init__(self, rates: HullWhite, months: int, longest: int) -> None:
        terms = run_program(_terms, (months + longest,), rates)
        self._persistence, self._deviation = map(float, terms[:2])
        self._loading, self._convexity, self._longest = terms[2], terms[3] / 2, longest

    def paths(self, curve: AnyCurve, shocks: Float[np.ndarray, "month pair"]) -> RatePaths:
        """A path from each of the curve's scenarios, and then their mirror images."""
        terms = np.arange(len(shocks) + self._longest + 1)
        adjusted = np.tile(curve.log_price(terms) - self._convexity[terms, None], 2)
        factor = mirrored(_autoregression(self._deviation * shocks, self._persistence))
        return RatePaths(factor, adjusted, self._loading, self._convexity)


def mirrored(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, -values], axis=-1)


def _terms(months: int, rates: HullWhite) -> tuple[Any, ...]:
    return *rates.monthly(), *rates.bond_terms(months)


def _from_zero(values: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(values[:1]), values])


def _autoregression(shocks: np.ndarray, persistence: float) -> np.ndarray:
    """From a leading 0. The reach doubles with each pass, so there is no loop over months."""
    path, reach = _from_zero(shocks), 1
    while reach < len(path):
        path[reach:] += persistence**reach * path[:-reach]
        reach *= 2
    return path
