"""What one contract holds in one segment."""

from dataclasses import replace
from typing import Any, Self

import equinox as eqx

from vagpu.contracts.segments.designs import Segment
from vagpu.contracts.segments.indices import IndexTerms

FUNDS = "funds"
"""In `renews_into`, the contract's variable funds."""
NOT_GIVEN = -1.0


class Position(eqx.Module):
    """Only `base` is the owner's own. Contracts with the same `series` agree in all the rest."""

    name: str
    terms: Segment
    index: IndexTerms
    slot: int  # of the index's price among the contract's holdings
    base: Any
    series: Any  # -1 where the contract will never hold anything here
    months_left: Any
    level: Any  # of the index, over its level when the term or its current year began
    declared: dict[str, Any]
    locked: Any  # what an annual lock's past years have made of 1
    start_yield: Any
    option_cost: Any  # when the term began, as a share of the base
    renews_into: dict[str, int]  # places among the contract's positions
    valued_share: Any  # of its credits, in a fair value
    yields: dict[float, Any] | None = None  # on the valuation date

    def after_return(self, growth: Any) -> Self:
        index = replace(self.index, level=self.index.level * growth)
        return replace(self, level=self.level * growth, index=index)
