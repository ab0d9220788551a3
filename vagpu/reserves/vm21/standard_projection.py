"""The Additional Standard Projection Amount: VM-21 Section 6.B."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vagpu.assets.markets import market_of
from vagpu.contracts.contract import Block
from vagpu.economy import Scenarios
from vagpu.reserves.vm21.edition import Edition
from vagpu.reserves.vm21.prescribed.csmp import MarketPaths
from vagpu.reserves.vm21.scenario_reserves import Reserver, Run, ScenarioReserves
from vagpu.reserves.vm21.stochastic_reserve import StochasticReserve, Strategies, summed_cte


@dataclass(frozen=True)
class StandardProjection:
    """The Prescribed Projections Amount, and the scenario that VM-31's decrements follow."""

    amount: float
    run: Run
    reserver: Reserver
    prescribed: ScenarioReserves
    scenario: int
    market_paths: pd.DataFrame | None = None


def by_ctepa(
    reserver: Reserver, block: Block, sides: list[Strategies], level: float
) -> list[StandardProjection]:
    """6.B.3.b, for each side. The method is the SR's, so the test of 4.D.4.b is repeated."""
    projected = reserver.project(block, [each.run for side in sides for each in side.tried])

    def height(run: Run) -> tuple[float, ...]:
        reserves = projected[run]
        return summed_cte(reserves.floored, level), summed_cte(reserves.unfloored, level)

    def of(side: Strategies) -> StandardProjection:
        run = max((each.run for each in side.tried), key=height)
        scenario = _nearest_scenario(side.higher.adjusted, level)
        return StandardProjection(height(run)[0], run, reserver, projected[run], scenario)

    return [of(side) for side in sides]


def _nearest_scenario(reserves: ScenarioReserves, level: float) -> int:
    """To the CTE. Among scenarios at the floor, the values without it decide."""
    unfloored, floored = (
        np.abs(np.sum(each, axis=0) - summed_cte(each, level))
        for each in (reserves.unfloored, reserves.floored)
    )
    return int(np.lexsort((unfloored, floored))[0])


def by_csmp(
    reserver: Reserver, block: Block, side: Strategies, level: float, paths: MarketPaths
) -> StandardProjection:
    """6.B.3.a, under each investment strategy. The scenario to follow is Path A."""
    tried = (_on_market_paths(reserver, block, each, level, paths) for each in side.tried)
    return max(tried, key=lambda projection: projection.amount)


def _on_market_paths(
    reserver: Reserver, block: Block, company: StochasticReserve, level: float, paths: MarketPaths
) -> StandardProjection:
    run, last = company.run, {}

    def reserves(valued: Block, scenarios: Scenarios) -> np.ndarray:
        along = _along(reserver, scenarios)
        last[id(valued)] = along, along.project(valued, [run])[run]
        return last[id(valued)][1].total

    target = summed_cte(company.adjusted.floored, level)
    result = paths.prescribed_projections(target, reserver.model.block, block, reserves)
    return StandardProjection(result.amount, run, *last[id(block)], 0, result.table)


def _along(reserver: Reserver, scenarios: Scenarios) -> Reserver:
    """On other scenarios, with hedges as in CTE70 (adjusted): 6.B.5."""
    model = reserver.model
    months, hedging = model.months_per_step, model.hedging
    market = market_of(scenarios, model.catalogue, model.context, model.assets, months)
    if hedging.strategy is not None:
        held = {} if hedging.held_positions == "cash" else hedging.positions
        hedging = hedging.model_copy(update={"strategy": None, "positions": held})
    model = replace(model, scenarios=scenarios, market=market, hedging=hedging)
    return replace(reserver, model=model)


def additional_amount(
    prescribed_projections: float, adjusted: ScenarioReserves, edition: Edition
) -> dict[str, float]:
    """6.B.3.c to e, for all groups together, under the names of the summary."""
    level = edition.cte_level
    unbuffered = prescribed_projections - summed_cte(adjusted.floored, level)
    cte70 = summed_cte(adjusted.unfloored, level)
    cte65 = summed_cte(adjusted.unfloored, edition.rules["buffer_level"])
    return {
        "prescribed_projections_amount": prescribed_projections,
        "unbuffered_additional_amount": unbuffered,
        "unfloored_cte70": cte70,
        "unfloored_cte65": cte65,
        "additional_standard_projection_amount": max(unbuffered - (cte70 - cte65), 0.0),
    }
