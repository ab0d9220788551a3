"""One step of one contract: the only place where the order of events is set down."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from vagpu.assumptions.behaviour import Situation
from vagpu.contracts.contract import Contract
from vagpu.contracts.rider import Withdrawal
from vagpu.core.arrays import Value, positive_part, total
from vagpu.projection.account import Account, grow, surrender_charge, take_charges
from vagpu.projection.events import Holding, settle_events
from vagpu.projection.flows import Flows
from vagpu.projection.market import Market
from vagpu.projection.schedule import Schedule


class State(NamedTuple):
    in_force: Value
    basket: Value
    holding: Holding


class Fixture(NamedTuple):
    """What stays the same through a contract's projection."""

    contract: Contract
    annuitant_survivors: Array | None
    step_years: float


def opening_state(contract: Contract) -> State:
    riders = {name: rider.start() for name, rider in contract.product.riders.items()}
    account = Account(contract.separate_account, contract.fixed_account)
    return State(
        contract.weight, None if contract.product.rebalances else 1.0, Holding(account, riders)
    )


def step(fixture: Fixture, state: State, market: Market, now: Schedule) -> tuple[State, Flows]:
    contract, opening = fixture.contract, state.holding
    riders = contract.product.riders

    # The account grows, guarantees accrue, and charges are taken.
    growth = grow(opening.account, state.basket, market, now)
    accrued = {
        name: riders[name].accrue(held, now.riders[name].own)
        for name, held in opening.riders.items()
    }
    account, charges = take_charges(contract, growth.account, accrued, now)
    charged = Holding(account, accrued)

    # Deaths, then lapses, leave in mid-step, with half of its growth and charges (AG 43 A5.7).
    deaths = state.in_force * now.death_probability
    lapses = (state.in_force - deaths) * _lapse_probability(
        fixture, opening.situation(contract, market, now), now
    )
    staying = state.in_force - deaths - lapses
    exposure = 0.5 * (state.in_force + staying)
    midway = jax.tree.map(_halfway, opening, charged)
    mid_value = midway.account.value
    death_claim = total(
        rider.death_claim(midway.riders[name], mid_value, now.riders[name].own)
        for name, rider in riders.items()
    )

    # Those who stay take their withdrawals; then come top-ups, anniversaries and maturity.
    withdrawn, from_account, withdrawal_claim = _withdraw(contract, charged, market, now)
    closing, in_force, events = settle_events(
        contract, fixture.annuitant_survivors, withdrawn, staying, market, now
    )

    has_fixed = account.fixed is not None
    flows = Flows(
        fund_return=exposure * (growth.account.separate - opening.account.separate),
        interest_credited=exposure * growth.interest if has_fixed else 0.0,
        charges=exposure * charges.collected,
        asset_charges=exposure * charges.asset_charge,
        policy_fees=exposure * charges.policy_fee,
        rider_charges={name: exposure * amount for name, amount in charges.riders.items()},
        account_paid_on_death=deaths * mid_value,
        account_surrendered=lapses * mid_value,
        account_withdrawn=_times(staying, from_account),
        revenue_sharing=exposure * growth.revenue_sharing,
        surrender_charges=_times(
            lapses, surrender_charge(contract, now.surrender_rate_within, mid_value)
        ),
        expenses=exposure * (now.expense.per_contract + now.expense.share_of_account * mid_value),
        death_claims=_times(deaths, death_claim),
        withdrawal_claims=_times(staying, withdrawal_claim),
        fixed_account_released=(deaths + lapses) * midway.account.fixed if has_fixed else 0.0,
        deaths=deaths,
        lapses=lapses,
        in_force=in_force,
        account_value=in_force * closing.account.value,
        fixed_account=in_force * closing.account.fixed if has_fixed else 0.0,
        unamortized_surrender_charge=_times(
            in_force, surrender_charge(contract, now.surrender_rate_at_end, closing.account.value)
        ),
        **events._asdict(),
    )
    return State(in_force, growth.basket, closing), flows


def _times(count: Value, amount: Value) -> Value:
    """A flow that the product cannot have stays a plain zero, and out of the kernel."""
    return 0.0 if isinstance(amount, float) and amount == 0 else count * amount


def _halfway(start: Any, end: Any) -> Any:
    return start if start is end else 0.5 * (start + end)


def _lapse_probability(fixture: Fixture, situation: Situation, now: Schedule) -> Value:
    """Nobody surrenders an empty account."""
    rule = fixture.contract.assumptions.lapse
    if rule is None:
        return 0.0
    rate = jnp.clip(rule.yearly_rate(situation, now.lapse), 0.0, 1.0)
    if fixture.step_years < 1:
        staying = jnp.exp(fixture.step_years * jnp.log(jnp.maximum(1 - rate, 1e-15)))
        rate = jnp.where(rate >= 1, 1.0, 1 - staying)
    return jnp.where(situation.account_value > 0, rate, 0.0)


def _withdraw(
    contract: Contract, holding: Holding, market: Market, now: Schedule
) -> tuple[Holding, Value, Value]:
    """The holding afterwards, what the account paid, and what a guarantee paid."""
    rule = contract.assumptions.withdrawals
    if rule is None:
        return holding, 0.0, 0.0
    situation = holding.situation(contract, market, now)
    before = situation.account_value
    wanted = positive_part(rule.amount(situation, now.withdrawals))
    claim: Value = 0.0
    if situation.has_withdrawal_benefit:
        # With nothing left to defer for, the owner of an empty account takes all that is allowed.
        allowance = situation.allowance()
        wanted = jnp.where(before > 0, wanted, allowance)
        claim = positive_part(jnp.minimum(wanted, allowance) - before)
    from_account = jnp.minimum(wanted, before)
    account = holding.account.less(wanted)
    share_left = jnp.where(before > 0, account.value / jnp.where(before > 0, before, 1.0), 1.0)
    withdrawal = Withdrawal(total([from_account, claim]), before, account.value, share_left)
    riders = {
        name: rider.after_withdrawal(holding.riders[name], withdrawal, now.riders[name].own)
        for name, rider in contract.product.riders.items()
    }
    return Holding(account, riders), from_account, claim
