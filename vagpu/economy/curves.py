"""A par yield curve, and the names of tenors."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from jaxtyping import Float

from vagpu.economy.prescribed import ACADEMY_TENORS

LEAST_YIELD, GREATEST_YIELD = -0.10, 0.30
"""A market yield outside these is taken to be in percent."""

LONGEST_TENOR = 100

T = TypeVar("T")

_TENOR = re.compile(r"(\d+(?:[.,]\d+)?)[ _-]*(?:(m|mos?|months?)|y|yrs?|years?)", re.IGNORECASE)


def parse_tenor(name: str) -> float | None:
    """The years in a name such as "3m", "20 Yr" or "240_month"; None for any other text."""
    match = _TENOR.fullmatch(name.strip())
    if match is None:
        return None
    return float(match[1].replace(",", ".")) / (12 if match[2] else 1) or None


def by_tenor(table: Mapping[str, T]) -> dict[float, T]:
    """A run-file table by tenor name, keyed by years in rising order. Raises ValueError."""
    by_years: dict[float, T] = {}
    for name, value in table.items():
        tenor = parse_tenor(str(name))
        if tenor is None or tenor > LONGEST_TENOR:
            raise ValueError(f"{name!r} is not a tenor such as 6m or 20y, up to {LONGEST_TENOR}y")
        if tenor in by_years:
            raise ValueError(f"the tenor {name} is given twice")
        by_years[tenor] = value
    if not by_years:
        raise ValueError("should hold at least one tenor, such as 1y or 20y")
    return dict(sorted(by_years.items()))


def tenor_name(years: float) -> str:
    return f"{years:g}y" if years == int(years) else f"{years * 12:.10g}m"


@dataclass(frozen=True)
class YieldCurve:
    """Par yields at rising tenors in years: linear between them and level beyond the ends."""

    tenors: Float[np.ndarray, " tenor"]
    yields: Float[np.ndarray, " tenor"]

    @classmethod
    def of(cls, yields: Mapping[float, float] | float) -> "YieldCurve":
        """The curve through these yields by tenor, or a flat one."""
        if not isinstance(yields, Mapping):
            yields = dict.fromkeys(ACADEMY_TENORS, yields)
        return cls(*np.array(sorted(yields.items())).T)

    def at(self, tenor: float) -> float:
        return float(np.interp(tenor, self.tenors, self.yields))
