"""What happens at the end of some steps only: anniversaries, top-ups, annuitization, maturity."""

import jax
import jax.numpy as jnp

from vagpu.contracts.rider import AnnuityOption
from vagpu.core.arrays import choose, greatest, positive_part, times, total
from vagpu.core.jumps import unless_empty
from vagpu.projection.cessions import after_claim, companys_share, treaty_claims
from vagpu.projection.closing import after_emptying
from vagpu.projection.flows import Flows, combined
from vagpu.projection.incomes import annuity_price, take_incomes
from vagpu.projection.market import Market
from vagpu.projection.payments import withdraw
from vagpu.projection.schedule import Schedule
from vagpu.projection.state import Fixture, Holding, State


def settle_events(
    fixture: Fixture, state: State, market: Market, now: Schedule
) -> tuple[State, Flows]:
    contract, flows = fixture.contract, []
    before = state.holding
    state, top_ups = _renew(fixture, state, now)
    renewed = state.holding
    if contract.product.payment_timing == "after_anniversary":
        after, withdrawals = withdraw(fixture, state, market, now)
        paid = after, combined(withdrawals)
        is_due = now.has_anniversary & ~now.matures
        nothing = jax.tree.map(lambda amount: 0.0, paid[1])
        state, withdrawals = choose(is_due, paid, (state, nothing))
        state = after_emptying(fixture, state, market, now)
        flows.append(withdrawals)
    state = _reset_rates(fixture, state, (before, renewed), market, now)
    state, option, exits = take_incomes(fixture, state, market, now)
    state, maturities = _mature(fixture, state, option, market, now)
    return state, companys_share(contract, combined(top_ups, *flows, exits, maturities), now)


def _reset_rates(
    fixture: Fixture,
    state: State,
    anniversary: tuple[Holding, Holding],
    market: Market,
    now: Schedule,
) -> State:
    """`anniversary` is just before and after the bases grow, whatever is withdrawn that day."""
    before = anniversary[0]
    contract, (account, riders) = fixture.contract, state.holding
    riders, rates, view = dict(riders), dict(state.charge_rates or {}), state.view(contract, market)
    for name, rider in contract.product.riders.items():
        if rider.resets:
            riders[name] = rider.with_next_rates(riders[name], view, now.riders[name].own)
        if reset := rider.charge_reset:
            is_due, rate = now.riders[name].resets_charge, reset.next_rate(rates[name], view)
            if reset.only_on_step_up:
                # The base has risen, and no further than a step-up would take it.
                was, base = (rider.benefit_base(it.riders[name]) for it in anniversary)
                short = positive_part(base - before.account.value)
                ratchets = getattr(now.riders[name].own, "ratchets", None)
                is_due &= jnp.where(short > 0, False if ratchets is None else ratchets, base > was)
                rate = unless_empty(short, base, rates[name], rate)  # so that Greeks see the jump
            rates[name] = jnp.where(is_due, rate, rates[name])
    return state._replace(holding=Holding(account, riders), charge_rates=rates or None)


def _renew(fixture: Fixture, state: State, now: Schedule) -> tuple[State, Flows]:
    """Anniversary growth comes first, so that a top-up on the same day includes it."""
    product = fixture.contract.product
    account, riders = state.holding.account, dict(state.holding.riders)
    for name, rider in product.riders_with("on_anniversary").items():
        renewed = rider.on_anniversary(riders[name], account.value, now.riders[name].own)
        riders[name] = choose(now.has_anniversary, renewed, riders[name])
    paid_in = []
    for name, rider in product.riders_with("top_up").items():
        topped_up = rider.top_up(riders[name], account.value, now.riders[name].own)
        amount, riders[name] = choose(now.riders[name].tops_up, topped_up, (0.0, riders[name]))
        account = account.plus(amount)
        paid_in.append(amount)
    claim = total(paid_in)
    flows = Flows(
        top_up_claims=times(state.in_force, claim),
        treaties=treaty_claims(fixture, "living", state.in_force, claim, state.living_claims),
    )
    claimed = after_claim(state.living_claims, claim)
    taken = state.taken and choose(
        now.has_anniversary, state.taken._replace(this_year=0.0), state.taken
    )
    return state._replace(
        holding=Holding(account, riders), living_claims=claimed, taken=taken
    ), flows


def _mature(
    fixture: Fixture, state: State, option: AnnuityOption | None, market: Market, now: Schedule
) -> tuple[State, Flows]:
    """Annuitants who stayed in force are settled at their reserve."""
    value, price = state.holding.account.value, annuity_price(fixture, market, now, now.matures)
    worth = []
    for name, rider in fixture.contract.product.riders_with("maturity_value").items():
        held, own = state.holding.riders[name], now.riders[name].own
        worth.append(rider.maturity_value(held, price, own))
        if (share := rider.share_after_account(held, own)) is not None:
            # The account pays for the higher income, for as long as it would last.
            worth[-1] = share * worth[-1] + (1 - share) * jnp.minimum(value, worth[-1])
        if rider.has_end:
            worth[-1] *= now.riders[name].in_effect
    worth += [] if option is None else [option.value]
    claim = positive_part(greatest(worth) - value) if worth else 0.0
    maturing = jnp.where(now.matures, state.in_force, 0.0)
    flows = Flows(
        maturities=maturing,
        account_matured=maturing * value,
        maturity_claims=times(maturing, claim),
        treaties=treaty_claims(fixture, "living", maturing, claim, state.living_claims),
    )
    annuitants = jax.tree.map(lambda held: jnp.where(now.matures, 0.0, held), state.annuitants)
    return state._replace(in_force=state.in_force - maturing, annuitants=annuitants), flows
