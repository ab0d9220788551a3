"""What the contract does by itself at the end of every step, once the owner has been paid."""

import jax.numpy as jnp

from vagpu.contracts.transfers import FIXED_ACCOUNT
from vagpu.core.arrays import safe_ratio, total
from vagpu.core.jumps import within
from vagpu.projection.account import Account
from vagpu.projection.flows import Flows
from vagpu.projection.incomes import start_income_if_empty
from vagpu.projection.lapses import nearly_empty
from vagpu.projection.market import Market
from vagpu.projection.schedule import Schedule
from vagpu.projection.state import Fixture, Holding, State, without_ended_riders


def close_step(
    fixture: Fixture, state: State, market: Market, now: Schedule
) -> tuple[State, Flows]:
    account, riders = state.holding.account, dict(state.holding.riders)
    for name, rider in fixture.contract.product.riders_with("at_step_end").items():
        riders[name] = rider.at_step_end(riders[name], account.value, now.riders[name].own)
    state = after_emptying(fixture, state._replace(holding=Holding(account, riders)), market, now)
    state, moved = _transfer(fixture, state, market, now)
    # In a step with an event, the income waits for the anniversary's growth.
    state, started = start_income_if_empty(fixture, state, market, now, ~now.has_event)
    return state, moved if started is None else started.flows._replace(transfers=moved.transfers)


def after_emptying(fixture: Fixture, state: State, market: Market, now: Schedule) -> State:
    contract, rule = fixture.contract, fixture.contract.assumptions.lapse
    if not any(rider.ends_when_empty for rider in contract.product.riders.values()):
        return state
    if rule is not None and rule.keeps_empty_contracts_guarantees:
        return state
    drain = nearly_empty(fixture, state.situation(contract, market, now, ""))
    return state._replace(holding=without_ended_riders(contract, state.holding, drain))


def _transfer(fixture: Fixture, state: State, market: Market, now: Schedule) -> tuple[State, Flows]:
    """The flow is what goes into the transfers' own funds, less what comes out."""
    product = fixture.contract.product
    if not product.transfers:
        return state, Flows()
    situation = state.situation(fixture.contract, market, now, "")
    separate, fixed = state.holding.account.separate, state.holding.account.fixed
    apart = {f: separate * it.share for f, it in zip(product.funds_apart, state.apart, strict=True)}
    others, moved = jnp.maximum(separate - total(apart.values()), 0.0), []
    for name, transfer in product.transfers.items():
        held = fixed if transfer.fund == FIXED_ACCOUNT else apart[transfer.fund]
        amount = within(
            transfer.amount(held, others, situation, now.transfers[name]), -held, others
        )
        others = others - amount
        moved.append(amount)
        if transfer.fund == FIXED_ACCOUNT:
            separate, fixed = jnp.maximum(separate - amount, 0.0), held + amount
        else:
            apart[transfer.fund] = held + amount
    shares = (safe_ratio(amount, separate) for amount in apart.values())
    state = state._replace(
        holding=state.holding._replace(
            account=Account(separate, fixed, state.holding.account.segments)
        ),
        apart=tuple(it._replace(share=s) for it, s in zip(state.apart, shares, strict=True)),
    )
    return state, Flows(transfers=state.in_force * total(moved))
