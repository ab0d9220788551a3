"""Every flow of every step, in one scenario and in float64."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vagpu.contracts.contract import Contract
from vagpu.contracts.segments.positions import Position
from vagpu.core.arrays import in_each_scenario
from vagpu.engine.chunks import Chunk
from vagpu.engine.cohorts import Cohorts
from vagpu.engine.seriatim import for_each_contract
from vagpu.engine.walk import every_step
from vagpu.projection.flows import OF_SEGMENTS, RESERVE_LINES, Flows
from vagpu.projection.market import Market, as_seen_by
from vagpu.projection.series import Clock, Series, valued
from vagpu.projection.state import State, prepare

PER_BASE = "per base:"
"""Starts the name of a segment's rate that is multiplied by its base, so that it adds up."""


def every_flow(contract: Contract, market: Market, months_per_step: int) -> dict[str, Any]:
    """[step, scenario] arrays: the flows, the ledger's lines, and each rider's guarantee."""

    def keep(state: State, flows: Flows) -> dict[str, Any]:
        amounts = flows._asdict() | {line: getattr(flows, line) for line in RESERVE_LINES}
        amounts |= amounts.pop("treaties")
        charges = amounts.pop("rider_charges")
        for name, rider in contract.product.riders.items():
            charge, guarantee = charges.get(name, 0.0), rider.guarantee(state.holding.riders[name])
            amounts |= {f"{name}_charges": charge, f"{name}_guarantee": state.in_force * guarantee}
        amounts["assets_apart"] = flows.assets_apart
        if state.linked is not None:
            held = state.in_force * state.linked.multiple(state.holding.account)
            amounts["linked"] = state.linked.series, [held * it for it in state.linked.units]
        else:
            amounts = {name: it for name, it in amounts.items() if name not in OF_SEGMENTS}
        return in_each_scenario(amounts, state.in_force)

    fixture, schedule = prepare(contract, months_per_step, market.steps)
    flows = every_step(fixture, schedule, market, keep)
    for name, rider in schedule.riders.items():
        flows[f"{name}_guarantee"] *= rider.in_effect[:, None]
    each = zip(contract.segments, schedule.segments, *flows.pop("linked", ((), ())), strict=True)
    for position, clocks, series, units in each:
        for name, amounts in _of_segment(position, clocks, series, units).items():
            flows[name] = flows.get(name, 0.0) + amounts
    return flows


def _of_segment(position: Position, clocks: Clock, series: Series, units: Any) -> dict[str, Any]:
    """At each step's end, for those then in force. A term that ends has been renewed."""
    has_expired = clocks.to_expiry == 0
    years = jnp.where(has_expired, clocks.to_next_expiry, clocks.to_expiry)
    legs = jax.vmap(lambda *step: valued(position, *step).legs)(
        series, clocks._replace(to_expiry=years)
    )
    base, before = units * series.base, jnp.vstack([jnp.ones_like(units[:1]), series.base[:-1]])
    amounts = {
        "base": base,
        "interim_value": units * series.marks.value,
        "credit": units * (series.base - before),
        **{
            f"leg_{number + 1}_{leg.kind}": base * legs[number]
            for number, leg in enumerate(position.terms.legs())
        },
    }
    ratios = {"index_return": series.level - 1, **series.declared}
    return {f"{position.name}_{name}": it for name, it in amounts.items()} | {
        f"{PER_BASE}{position.name}:{name}": base * it for name, it in ratios.items()
    }


def trace(chunk: Chunk, market: Market, months_per_step: int) -> dict[str, np.ndarray]:
    """The flows of the chunk's contracts, added up."""
    contracts = chunk.contracts
    if cohorts := Cohorts.of(contracts):
        contracts = cohorts.split(chunk.batch.contracts, chunk.members)
    seen = as_seen_by(market, contracts.product.rebalances)
    each = for_each_contract(every_flow, (contracts,), seen, months_per_step, threads=1)
    return {name: amounts.sum(axis=0) for name, amounts in each.items()}
