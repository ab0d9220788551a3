"""One step of one contract: the only place where the order of events is set down."""

from typing import Any

import jax

from vagpu.core.arrays import times, total
from vagpu.projection.account import grow, surrender_charge, take_charges
from vagpu.projection.balances import balances
from vagpu.projection.cessions import companys_share, treaty_premiums
from vagpu.projection.closing import close_step
from vagpu.projection.deaths import death_claims
from vagpu.projection.events import settle_events
from vagpu.projection.flows import Flows, combined
from vagpu.projection.lapses import lapse_probability
from vagpu.projection.market import Market
from vagpu.projection.payments import Leavers, commissions, make_payments
from vagpu.projection.schedule import Schedule
from vagpu.projection.segments import move_segments, reallocate
from vagpu.projection.state import Fixture, Holding, State


def step(fixture: Fixture, state: State, market: Market, now: Schedule) -> tuple[State, Flows]:
    state, flows = live_through(fixture, state, market, now)
    # These change nothing unless `now.has_event`, so a layout may skip them.
    state, event_flows = settle_events(fixture, state, market, now)
    return state, combined(flows, event_flows, balances(fixture.contract, state, now))


def live_through(
    fixture: Fixture, state: State, market: Market, now: Schedule
) -> tuple[State, Flows]:
    """All that happens in every step."""
    contract, opening = fixture.contract, state.holding
    riders = contract.product.riders

    # The account grows, guarantees accrue, and charges are taken.
    growth = grow(opening.account, state.basket, state.apart, market, now)
    moved = state.linked and move_segments(
        contract, state.linked, opening.account, market, now.segments
    )
    if moved:
        growth = growth._replace(account=growth.account._replace(segments=moved.value))
    at_start = state.situation(contract, market, now, "lapse")
    state = state.after_market(fixture, market)
    seen, accrued = (state.view(contract, market), growth.account.value), {}
    for name, rider in riders.items():
        own = now.riders[name].own
        accrued[name] = rider.accrue(rider.observe(opening.riders[name], *seen, own), own)
    account, charges = take_charges(contract, growth.account, accrued, now, state.charge_rates)
    charged = Holding(account, accrued)

    # Deaths, then lapses, leave in mid-step, with half of its growth and charges (AG 43 A5.7).
    deaths = state.in_force * now.death_probability
    lapsing = lapse_probability(fixture, at_start, now)
    lapses = times(state.in_force - deaths, lapsing)
    staying = state.in_force - total([deaths, lapses])
    exposure = 0.5 * (state.in_force + staying)
    midway = jax.tree.map(_halfway, opening, charged)
    mid_value = midway.account.value
    has_fixed = account.fixed is not None
    flows = Flows(
        fund_return=exposure * (growth.account.separate - opening.account.separate),
        interest_credited=times(exposure, total([growth.interest, charges.borne_by_interest])),
        charges=exposure * charges.collected,
        asset_charges=exposure * charges.asset_charge,
        policy_fees=exposure * charges.policy_fee,
        rider_charges={name: exposure * amount for name, amount in charges.riders.items()},
        account_paid_on_death=deaths * mid_value,
        account_surrendered=times(mid_value, lapses),
        revenue_sharing=exposure * growth.revenue_sharing,
        surrender_charges=times(
            lapses, surrender_charge(contract, now.surrender_rate_within, mid_value, state.taken)
        ),
        expenses=exposure * (now.expense.per_contract + now.expense.share_of_account * mid_value),
        fixed_account_released=(deaths + lapses) * midway.account.fixed if has_fixed else 0.0,
        treaties=treaty_premiums(fixture, exposure, midway, charges.riders, now),
        deaths=deaths,
        lapses=lapses,
    )
    claims = death_claims(fixture, state, midway, deaths, now)

    # Those who stay take their withdrawals or annuity payments, and make their deposits.
    state = state._replace(
        in_force=staying, basket=growth.basket, apart=growth.apart, holding=charged
    )
    if moved:
        flows = combined(flows, moved.flows_of(exposure, deaths + lapses))
        linked, account = reallocate(contract, moved, account, now.segments)
        state = state._replace(linked=linked, holding=Holding(account, accrued))
    leavers = Leavers(deaths, lapses, midway.account)
    state, payments = make_payments(fixture, state, leavers, market, now)
    distributed = commissions(fixture, exposure, leavers, payments.deposits, now)

    # Bases step up between anniversaries, money is transferred, and an empty account takes effect.
    state, closing = close_step(fixture, state, market, now)
    flows = combined(flows, claims, payments, distributed, closing)
    return state.remembered(fixture, market, now), companys_share(contract, flows, now)


def _halfway(start: Any, end: Any) -> Any:
    return start if start is end else 0.5 * (start + end)
