"""Every flow of every step, in one scenario and in float64."""

from typing import Any

import numpy as np

from vagpu.contracts.contract import Contract
from vagpu.core.arrays import in_each_scenario
from vagpu.engine.chunks import Chunk
from vagpu.engine.cohorts import Cohorts
from vagpu.engine.seriatim import for_each_contract
from vagpu.engine.walk import every_step
from vagpu.projection.flows import RESERVE_LINES, Flows
from vagpu.projection.market import Market, as_seen_by
from vagpu.projection.state import State, prepare


def every_flow(contract: Contract, market: Market, months_per_step: int) -> dict[str, Any]:
    """[step, scenario] arrays: the flows, the ledger's lines, and each rider's guarantee."""

    def keep(state: State, flows: Flows) -> dict[str, Any]:
        amounts = flows._asdict() | {line: getattr(flows, line) for line in RESERVE_LINES}
        amounts |= amounts.pop("treaties")
        charges = amounts.pop("rider_charges")
        for name, rider in contract.product.riders.items():
            charge, guarantee = charges.get(name, 0.0), rider.guarantee(state.holding.riders[name])
            amounts |= {f"{name}_charges": charge, f"{name}_guarantee": state.in_force * guarantee}
        return in_each_scenario(amounts, state.in_force)

    fixture, schedule = prepare(contract, months_per_step, market.steps)
    flows = every_step(fixture, schedule, market, keep)
    for name, rider in schedule.riders.items():
        flows[f"{name}_guarantee"] *= rider.in_effect[:, None]
    return flows


def trace(chunk: Chunk, market: Market, months_per_step: int) -> dict[str, np.ndarray]:
    """The flows of the chunk's contracts, added up."""
    contracts = chunk.contracts
    if cohorts := Cohorts.of(contracts):
        contracts = cohorts.split(chunk.batch.contracts, chunk.members)
    seen = as_seen_by(market, contracts.product.rebalances)
    each = for_each_contract(every_flow, (contracts,), seen, months_per_step, threads=1)
    return {name: amounts.sum(axis=0) for name, amounts in each.items()}
