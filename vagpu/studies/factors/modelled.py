"""Cost and margin factors from stochastic projections of the nodes: AG 43 A4.3 H) and A4.5."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np
import pydantic
from jaxtyping import Float

from vagpu.core import usual
from vagpu.core.errors import InputError, Problem
from vagpu.core.settings import Settings
from vagpu.core.usual import Usual
from vagpu.economy import Scenarios
from vagpu.engine.observers import PresentValues
from vagpu.engine.projector import Progress, Projector
from vagpu.engine.settings import EngineSettings
from vagpu.projection.market import Market, step_market
from vagpu.reserves.ag43.settings import AG43
from vagpu.reserves.alternative.grid import (
    FUND_CLASSES,
    KEYS,
    PRESCRIBED,
    SHAPE,
    FactorGrid,
    Nodes,
    digits_of,
)
from vagpu.reserves.statutory.tail import tail_weights
from vagpu.studies.factors.node_contracts import (
    COST_LINE,
    MARGIN_LINE,
    OwnDesign,
    node_contracts,
    representatives,
)

MONTHS = 12 * PRESCRIBED["contract"]["years"]
# In the order of the fund classes. The fixed account follows no index.
INDICES = (None, *(AG43["indices_by_class"][name][0] for name in FUND_CLASSES[1:]))

_STEP = PRESCRIBED["contract"]["step_months"]
# Beneath this a modelled factor is mostly noise, and a ratio to it means nothing.
_NEGLIGIBLE = 1e-4

Factors = Float[np.ndarray, "2 node"]
"""F and G."""


class FactorBasis(Settings):
    """A4.5 gives the fixed account no return, so the default is that of A3.3 C)1)."""

    cte_level: Annotated[float, usual.CTE_LEVEL] = pydantic.Field(
        PRESCRIBED["cte_level"], ge=0, lt=1
    )
    tax_rate: Annotated[float, usual.TAX_RATE] = pydantic.Field(0.0, ge=0, lt=1)
    mortality_multiplier: Annotated[float, Usual(0.2, 3)] = pydantic.Field(1.0, gt=0, le=10)
    fixed_rate: Annotated[float, usual.YIELD] = pydantic.Field(
        AG43["fixed_fund"]["rate"], ge=0, le=0.2
    )


@dataclass
class FactorModel:
    """`scenarios` need only the indices of the nodes that are asked for."""

    scenarios: Scenarios
    basis: FactorBasis
    engine: EngineSettings
    progress: Progress | None = None

    def __post_init__(self) -> None:
        self.projector = Projector(_STEP, self.engine, self.progress)

    def grid(self, nodes: Nodes) -> FactorGrid:
        factors = np.full((2, len(KEYS)), np.nan)
        factors[:, nodes] = self._of_published_designs(nodes)
        return FactorGrid("", factors[0], factors[1], basis=self._description())

    def adjusted(self, grid: FactorGrid, nodes: Nodes, own: OwnDesign) -> FactorGrid:
        """A4.3 H)6): each published factor, times the product's own over the published design's.

        That design's other nodes are dropped, so that none is taken for an adjusted one.
        """
        described, file = self._description(), Path(grid.name).name
        for name in FactorBasis.model_fields:
            if (built := grid.basis.get(name, described[name])) != described[name]:
                cause = f"is {described[name]}, but the factors in {file} were built with {built}"
                raise InputError(Problem(name, cause))
        factors = np.stack([grid.cost, grid.margin])
        actual, published = self._projected(nodes, own), factors[:, nodes]
        similar = self._of_published_designs(nodes)
        factors.reshape(2, *SHAPE)[:, *(digit[0] for digit in digits_of(nodes)[:2])] = np.nan
        factors[:, nodes] = np.where(
            similar > _NEGLIGIBLE,
            actual * published / np.maximum(similar, _NEGLIGIBLE),
            np.maximum(published + actual - similar, 0.0),
        )
        basis = described | grid.basis | {"adjusted_for": own.product, "adjusted_from": file}
        return replace(grid, cost=factors[0], margin=factors[1], basis=basis)

    def _description(self) -> dict[str, str]:
        described = {name: f"{value:g}" for name, value in self.basis}
        return described | {"scenarios": str(self.scenarios.count)}

    def _of_published_designs(self, nodes: Nodes) -> Factors:
        distinct, places = np.unique(representatives(nodes), return_inverse=True)
        return self._projected(distinct, None)[:, places]

    def _projected(self, nodes: Nodes, own: OwnDesign | None) -> Factors:
        block, *amounts = node_contracts(nodes, self.basis.mortality_multiplier, own)
        count = self.scenarios.count
        (market, discount) = self._paths()
        lines = (COST_LINE, MARGIN_LINE)
        given = {line: {line: discount} for line in lines}
        weights = np.trim_zeros(tail_weights(-np.arange(count), self.basis.cte_level))
        averages = np.empty((2, len(nodes)))
        for chunk, found in self.projector.walk(block, market, PresentValues(lines), given):
            cost, margin = (found.by_contract[line] for line in lines)
            if not np.isfinite(gain := margin - cost).all():
                raise InputError(Problem("projection", "a node's net cost is not a finite number"))
            # A4.3 H)1) and 2). The one scenario that may count for a fraction comes last.
            tail = np.argpartition(gain, len(weights) - 1, axis=1)[:, : len(weights)]
            in_tail = np.stack([np.take_along_axis(each, tail, axis=1) for each in (cost, margin)])
            averages[:, chunk.positions] = (in_tail * weights).sum(axis=-1)
        return (1 - self.basis.tax_rate) * averages / np.stack(amounts)

    def _paths(self) -> tuple[Market, Float[np.ndarray, "step scenario"]]:
        scenarios, basis = self.scenarios, self.basis
        steps = MONTHS // _STEP
        fixed = np.broadcast_to((1 + basis.fixed_rate) ** (1 / 12), (scenarios.count, MONTHS))
        # No node holds an index that was not loaded, so any returns serve in its place.
        growth = {name: scenarios.growth.get(name, fixed) for name in map(str, INDICES)}
        market = step_market(
            replace(scenarios, growth=growth),
            [[(name, 1.0)] for name in growth],
            _STEP,
            np.zeros((steps, scenarios.count)),
            (),
        )
        rate = PRESCRIBED["discount_rate"] * (1 - basis.tax_rate)
        mid_step = (1 + rate) ** -((np.arange(steps)[:, None] + 0.5) * _STEP / 12)
        return market, np.broadcast_to(mid_step, market.earned_rate.shape)
