"""A par yield curve, and the names of tenors."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from vagpu.economy.prescribed import ACADEMY_TENORS

LEAST_YIELD, GREATEST_YIELD = -0.10, 0.30
"""A market yield outside these is taken to be in percent."""

_TENOR = re.compile(r"(\d+(?:[.,]\d+)?)[ _-]*(?:(m|mos?|months?)|y|yrs?|years?)", re.IGNORECASE)


def parse_tenor(name: str) -> float | None:
    """The years in a name such as "3m", "20 Yr" or "240_month"; None for any other text."""
    match = _TENOR.fullmatch(name.strip())
    if match is None:
        return None
    return float(match[1].replace(",", ".")) / (12 if match[2] else 1) or None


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
