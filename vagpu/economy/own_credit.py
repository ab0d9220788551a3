"""The insurer's own credit spread, which discounts a liability's fair value."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np
import pydantic
from jaxtyping import Float

from vagpu.core.usual import Usual
from vagpu.economy.curves import by_tenor
from vagpu.economy.model_settings import AS_GIVEN

_GREATEST_SPREAD = 0.2


def _spreads(value: Any) -> dict[str, float] | float:
    if isinstance(value, Mapping):
        by_tenor(value)
        return {name: _one_spread(spread) for name, spread in value.items()}
    return _one_spread(value)


def _one_spread(value: Any) -> float:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not is_number or not 0 <= value <= _GREATEST_SPREAD:
        raise ValueError(f"should be a decimal such as 0.0075 for 75 basis points, not {value!r}")
    return float(value)


OwnCredit = Annotated[
    dict[str, float] | float,
    pydantic.PlainValidator(_spreads),
    AS_GIVEN,
    Usual(0, 0.05, is_yearly_rate=True),
]
"""Over continuous zero rates: one spread, or a table by tenor that is linear between them."""


def credit_discount(
    spread: Mapping[str, float] | Iterable[tuple[str, float]] | float, years: Any
) -> Float[np.ndarray, "*term"]:
    """What multiplies the risk-free discount factor of a payment after so many years."""
    table = {1.0: spread} if isinstance(spread, int | float) else by_tenor(dict(spread))
    return np.exp(-np.interp(years, list(table), list(table.values())) * years)
