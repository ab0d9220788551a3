"""A set of scenarios, whatever its origin."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float


@dataclass(frozen=True)
class Scenarios:
    """Monthly paths. Row k of every array belongs to scenario k + 1.

    `growth` has each index's gross total-return factor for each month. `yields` has, by tenor in
    years, the par yield (decimal, semi-annual bond equivalent) at time 0 and at each month's end;
    the value at position t applies throughout month t + 1. Yields that are the same in every
    scenario may be broadcast views. `market` is the `RiskNeutralMarket` that made them, if one did:
    it prices every bond and option along the paths, where the tenors give only a few.
    `price_shares` has price return over total return, where a file gives both for an index.
    """

    count: int
    months: int
    growth: Mapping[str, Float[np.ndarray, "scenario month"]]
    yields: Mapping[float, Float[np.ndarray, "scenario month+1"]]
    market: Any = None
    price_shares: Mapping[str, Float[np.ndarray, "scenario month"]] | None = None
