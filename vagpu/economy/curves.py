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

_TENOR = re.compile(
    r"(\d+(?:[.,]\d+)?)[ _-]*(?:(m|mos?|months?)|(w|wks?)|y|yrs?|years?)", re.IGNORECASE
)


def parse_tenor(name: str) -> float | None:
    """The years in a name such as "3m", "20 Yr" or "240_month"; None for any other text."""
    match = _TENOR.fullmatch(name.strip())
    if match is None:
        return None
    return float(match[1].replace(",", ".")) / (12 if match[2] else 52 if match[3] else 1) or None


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


def whole_weeks(years: float) -> int:
    """The weeks in a tenor that is a number of them and no number of months; else 0."""
    is_months, is_weeks = (abs(n * years - round(n * years)) < 1e-9 for n in (12, 52))
    return round(52 * years) if is_weeks and not is_months else 0


def tenor_name(years: float) -> str:
    if weeks := whole_weeks(years):
        return f"{weeks}w"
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
