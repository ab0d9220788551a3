"""Ways to loop the one step over a chunk of contracts, their steps and the scenarios."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from vagpu.contracts.contract import Contract
from vagpu.core.arrays import Tree
from vagpu.projection.flows import Flows
from vagpu.projection.market import Market
from vagpu.projection.schedule import (
    Schedule,
    annuitant_survivors,
    opening_separate_account,
    schedules,
)
from vagpu.projection.state import Fixture, State, opening_state
from vagpu.projection.step import step

Lines = dict[str, Float[Any, "tile step scenario"]]


class Job(NamedTuple):
    """What a kernel is compiled for, beside the shapes of its arguments."""

    months_per_step: int
    lines: tuple[str, ...]
    tiles_at_once: int = 1  # in the wide layout; an accelerator takes as many as fit its memory


Layout = Callable[[Job, Contract, Array, Market], Lines]


def fixture_of(contract: Contract, months_per_step: int) -> Fixture:
    separate_account, survivors = opening_separate_account(contract), annuitant_survivors(contract)
    return Fixture(contract, separate_account, survivors, months_per_step / 12)


def prepare(contract: Contract, months_per_step: int, steps: int) -> tuple[Fixture, Schedule]:
    return fixture_of(contract, months_per_step), schedules(contract, months_per_step, steps)


def in_each_scenario(tree: Tree, like: Array) -> Tree:
    return jax.tree.map(
        lambda leaf: jnp.broadcast_to(jnp.asarray(leaf, like.dtype), like.shape), tree
    )


def recorded(flows: Flows, lines: tuple[str, ...]) -> dict[str, Any]:
    """The lines that this product can have."""
    amounts = {line: flows.line(line) for line in lines}
    return {line: amount for line, amount in amounts.items() if not isinstance(amount, float)}


def held(fixture: Fixture, by_fund: Any) -> Any:
    """The entries of the funds that the contract holds."""
    if by_fund is None:
        return None
    return tuple(by_fund[fund] for fund in fixture.contract.holdings.fund)


def first_state(fixture: Fixture, market: Market) -> State:
    shocks = None if market.shocks is None else market.shocks[:, 0]
    return in_each_scenario(opening_state(fixture, held(fixture, shocks)), market.earned_rate[0])


def through_time(
    fixture: Fixture, schedule: Schedule, market: Market, keep: Callable[[State, Flows], Tree]
) -> Tree:
    """One contract through every step, whatever its term. This form can be differentiated."""

    def advance(state: State, inputs: tuple[Market, Schedule]) -> tuple[State, Tree]:
        state, flows = step(fixture, state, *inputs)
        state = in_each_scenario(state, market.earned_rate[0])
        return state, keep(state, flows)

    by_step = market._replace(funds=held(fixture, market.funds), shocks=None)
    return lax.scan(advance, first_state(fixture, market), (by_step, schedule))[1]


def wide(
    job: Job, contracts: Contract, last_steps: Int[Array, " contract"], tiles: Market
) -> Lines:
    """Time outermost, over contracts x scenarios at once: a GPU's layout, and the fallback."""
    fixtures, schedule = eqx.filter_vmap(prepare)(contracts, job.months_per_step, tiles.steps)
    by_step = jax.tree.map(lambda entry: entry.swapaxes(0, 1), schedule)

    def project_tile(tile: Market) -> dict[str, Array]:
        def advance(states: State, inputs: tuple[Market, Schedule]) -> tuple[State, Any]:
            market, now = inputs

            @eqx.filter_vmap
            def advance_one(fixture: Fixture, state: State, now: Schedule) -> Any:
                seen = market._replace(funds=held(fixture, market.funds))
                state, flows = step(fixture, state, seen, now)
                return in_each_scenario((state, recorded(flows, job.lines)), market.earned_rate)

            states, lines = advance_one(fixtures, states, now)
            return states, {line: amounts.sum(axis=0) for line, amounts in lines.items()}

        opening = eqx.filter_vmap(lambda fixture: first_state(fixture, tile))(fixtures)
        markets = tile._replace(funds=tile.funds.swapaxes(0, 1), shocks=None)
        return lax.scan(advance, opening, (markets, by_step))[1]

    return over_tiles(job, project_tile, tiles)


def over_tiles(job: Job, function: Callable[[Any], Tree], tiles: Any) -> Tree:
    return lax.map(function, tiles, batch_size=job.tiles_at_once if job.tiles_at_once > 1 else None)
