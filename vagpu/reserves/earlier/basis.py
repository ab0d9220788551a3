"""What the earlier bases share: valuation rates, and the running of one contract at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vagpu.core.errors import setting_error
from vagpu.engine.seriatim import for_each_contract
from vagpu.reserves.ag43.projection import without_assumptions
from vagpu.reserves.ag43.rates import ByContract, interest_rates, rates_by_contract
from vagpu.reserves.ag43.settings import Ag43Settings
from vagpu.reserves.model import Model

VALUATION_RATES = tuple(
    f"ag43.{key}"
    for key in ("discount_rate", "reference_rate", "guarantees_future_interest", "valuation_rate")
)
# Each warns for itself of hedges.
OF_AG34 = (
    "ag34",
    "hedging",
    "reserve.group_by",
    "ag43.fund_classes",
    "ag43.index_classes",
    *VALUATION_RATES,
)
_MOST_CONTRACT_PATHS = 16_384


def valuation_rates(model: Model, given: Any, key: str, ag43: Ag43Settings) -> ByContract:
    """The standard's own, or else those of `[ag43]`."""
    if given is None and ag43.valuation_rate is not None:
        given, key = ag43.valuation_rate, "ag43.valuation_rate"
    if given is not None:
        return rates_by_contract(model, given, key, np.ones(len(model.block), dtype=bool))
    if ag43.discount_rate is None and ag43.reference_rate is None:
        raise setting_error(key, "is required: the valuation interest rate by issue year")
    return interest_rates(model, ag43)[1]


def chunk_size(paths: int = 1) -> int:
    return min(max(_MOST_CONTRACT_PATHS // paths, 8), 256)


def seriatim(
    function: Callable[..., Any], each: tuple, *common: Any, threads: int | None, size: int = 0
) -> Any:
    """function(*each, *common) for each contract. `each` starts with the contracts."""
    each = (without_assumptions(each[0]), *each[1:])
    size = size or chunk_size()
    return for_each_contract(function, each, *common, threads=threads, size=size)
