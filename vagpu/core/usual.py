"""The range in which a key's value is unremarkable. Outside it, the value stands with a warning."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, get_args

from vagpu.core.warning import warn


@dataclass(frozen=True)
class Usual:
    """Zero means none of a thing, and is always usual."""

    low: float = -math.inf
    high: float = math.inf
    is_yearly_rate: bool = False

    def excludes(self, value: Any) -> Any:
        return (value != 0) & ((value < self.low) | (value > self.high))

    def doubt(self, value: float) -> str:
        words = f"is {100 * value:g}% a year." if self.is_yearly_rate else f"is {value:g}."
        if self.high <= _GREATEST_RATE and not self.excludes(value / 100):
            words += f" Rates are decimals: {value:g}% is {value / 100:g}."
        return f"{words} From {self.low:g} to {self.high:g} is usual."

    def check(self, key: str, value: Any) -> None:
        """`value` is a number, or a list or a table of them."""
        for number in _numbers_in(value):
            if self.excludes(number):
                warn(f"{key} {self.doubt(number)}")
                return


_GREATEST_RATE = 5
ANY = Usual()
"""For a key of which no value is a likely slip, such as a seed."""
SHARE, CORRELATION = Usual(0, 1), Usual(-1, 1)
MONEY, SIGNED_MONEY = Usual(1, 1e12), Usual(-1e12, 1e12)
YIELD, SPREAD = Usual(-0.02, 0.16, is_yearly_rate=True), Usual(-0.02, 0.05, is_yearly_rate=True)
VOLATILITY = Usual(0, 0.6)
TAX_RATE, CTE_LEVEL = Usual(0.1, 0.5), Usual(0.5, 0.999)
AGE, TERM = Usual(18, 120), Usual(0, 120)


def usual_of(*hints: Any) -> Usual | None:
    """The last one declared in these annotations, at any depth."""
    found = None
    for hint in hints:
        found = (hint if isinstance(hint, Usual) else usual_of(*get_args(hint))) or found
    return found


def _numbers_in(value: Any) -> Iterator[float]:
    if isinstance(value, Real) and not isinstance(value, bool):
        yield float(value)
    elif isinstance(value, Mapping | list | tuple):
        for entry in value.values() if isinstance(value, Mapping) else value:
            yield from _numbers_in(entry)
