"""A block along one path, in float64: where each contract ends, and the flows on the way."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from vagpu.contracts.contract import Batch, Block, Contract
from vagpu.core.arrays import in_each_scenario
from vagpu.engine.cohorts import Cohorts
from vagpu.engine.seriatim import for_each_contract
from vagpu.engine.walk import every_step, first_state
from vagpu.projection.carried import Carried, carried
from vagpu.projection.flows import Flows
from vagpu.projection.market import Market, as_seen_by
from vagpu.projection.state import State, fixture_of, prepare


class Aged(NamedTuple):
    """One product's contracts, with a row for each deferral cohort."""

    batch: Batch
    contracts: Contract
    positions: Int[np.ndarray, " row"]  # in the block
    carried: Carried
    lines: dict[str, Float[np.ndarray, "step 1"]]


def aged(
    block: Block, market: Market, months_per_step: int, lines: tuple[str, ...]
) -> Iterator[Aged]:
    """`market` has one scenario. With no steps, the contracts stand as they are."""
    for batch in block.batches:
        contracts, positions = batch.contracts, batch.positions
        if cohorts := Cohorts.of(contracts):
            contracts = cohorts.split(contracts, np.arange(len(positions)))
            positions = cohorts.repeated(positions)
        seen = as_seen_by(market, contracts.product.rebalances)
        ends, flows = for_each_contract(_to_the_end, (contracts,), seen, months_per_step, lines)
        ends = jax.tree.map(lambda it: it[:, 0], ends)
        yield Aged(batch, contracts, positions, ends, {k: it.sum(0) for k, it in flows.items()})


def _to_the_end(
    contract: Contract, market: Market, months_per_step: int, lines: tuple[str, ...]
) -> tuple[Carried, dict[str, Any]]:
    def keep(state: State, flows: Flows) -> tuple[State, dict[str, Any]]:
        return state, in_each_scenario({line: flows.line(line) for line in lines}, state.in_force)

    if market.steps:
        fixture, schedule = prepare(contract, months_per_step, market.steps)
        states, flows = every_step(fixture, schedule, market, keep)
        state = jax.tree.map(lambda by_step: by_step[-1], states)
    else:
        fixture, flows = fixture_of(contract, months_per_step), {}
        state = first_state(fixture, None, contract.weight[None])
    return in_each_scenario(carried(fixture, state, market, months_per_step), state.in_force), flows
