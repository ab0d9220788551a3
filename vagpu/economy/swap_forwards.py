"""Expected future rates from the swap curve (AG 43 A1.5 A)."""

from collections.abc import Collection

import numpy as np
from jaxtyping import Float

from vagpu.core.errors import setting_error
from vagpu.economy.curves import YieldCurve
from vagpu.economy.prescribed import SWAP_FORWARDS


def forward_rates(curve: YieldCurve, years: int) -> Float[np.ndarray, " year"]:
    """Steps 1 and 2: one-year forward rates. The last holds beyond the end of the curve."""
    zero_coupon = [1.0]
    for year in range(1, max(int(curve.tenors[-1]), 1) + 1):
        rate = curve.at(year)
        zero_coupon.append((1 - rate * sum(zero_coupon[1:])) / (1 + rate))
    if min(zero_coupon) <= 0:
        raise setting_error("scenarios.starting_yields", "rises too steeply to be a par curve")
    forwards = np.divide(zero_coupon[:-1], zero_coupon[1:]) - 1
    return _extended(forwards, years)


def expected_forward_rates(curve: YieldCurve, years_out: int, term: int) -> np.ndarray:
    """Step 3: the one-year rates that the curve `years_out` years from now is expected to hold."""
    premium = _extended(np.array(SWAP_FORWARDS["risk_premium"]), years_out + term)
    return (forward_rates(curve, years_out + term) - premium)[years_out:] + premium[:term]


def _extended(values: np.ndarray, length: int) -> np.ndarray:
    return values[np.minimum(np.arange(length), len(values) - 1)]


def expected_yields(
    curve: YieldCurve, tenors: Collection[float], months: int
) -> dict[float, Float[np.ndarray, " month+1"]]:
    """Expected par yields, each year's held through that year.

    The swap rates have yearly coupons, as in the Guideline's exhibit. The results are restated as
    semi-annual bond equivalents.
    """
    terms = np.arange(1, int(np.ceil(max(tenors))) + 1)
    years = range(months // 12 + 1)
    forwards = np.array([expected_forward_rates(curve, year, len(terms)) for year in years])
    zero_coupon = np.cumprod(1 / (1 + forwards), axis=1)
    par = (1 - zero_coupon) / np.cumsum(zero_coupon, axis=1)
    bond_equivalent = 2 * (np.sqrt(1 + par) - 1)
    return {
        tenor: np.repeat([np.interp(tenor, terms, row) for row in bond_equivalent], 12)[
            : months + 1
        ]
        for tenor in tenors
    }
