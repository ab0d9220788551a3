"""The tax reserve of a variable contract: IRC 807(d)(1)(B) and (C)."""

from typing import Any

from jaxtyping import Float

from vagpu.core.prescribed import prescribed
from vagpu.reserves.statutory.formula import at_least, at_most

Amounts = Float[Any, "*contract"]


def tax_reserve(reserve: Amounts, floor: Amounts) -> Amounts:
    """`floor` is the greater of the net surrender value and the separate account reserve.

    `reserve` is by the NAIC's method, and is also the statutory cap.
    """
    share = prescribed("tax_reserve")["share"]
    return at_most(reserve, floor + share * at_least(reserve - floor, 0.0))
