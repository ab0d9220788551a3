"""What happens at the end of some steps only: anniversaries, top-ups, annuitization, maturity."""

import jax
import jax.numpy as jnp

from vagpu.assumptions.annuities import annuity_due_by_scenario
from vagpu.contracts.rider import AnnuityOption, AnnuityPrice
from vagpu.core.arrays import Value, choose, greatest, positive_part, times, total
from vagpu.core.errors import setting_error
from vagpu.core.jumps import switch, within
from vagpu.projection.annuitants import after_anniversary
from vagpu.projection.cessions import after_claim, companys_share, treaty_claims
from vagpu.projection.flows import Flows, combined
from vagpu.projection.market import Market
from vagpu.projection.schedule import Schedule
from vagpu.projection.state import Fixture, Holding, State


def settle_events(
    fixture: Fixture, state: State, market: Market, now: Schedule
) -> tuple[State, Flows]:
    product = fixture.contract.product
    state, top_ups = _renew(fixture, state, now)
    option, elections = None, Flows()
    if options := product.riders_with("annuity_option"):
        price = _annuity_price(fixture, market, now, now.has_event)
        offers = (
            rider.annuity_option(state.holding.riders[name], price, now.riders[name].own)
            for name, rider in options.items()
        )
        option = AnnuityOption(*(greatest(parts) for parts in zip(*offers, strict=True)))
        if fixture.contract.assumptions.election is not None:
            state, elections = _elect(fixture, state, option, market, now)
    state, maturities = _mature(fixture, state, option, market, now)
    return state, companys_share(fixture.contract, combined(top_ups, elections, maturities), now)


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
    return state._replace(holding=Holding(account, riders), living_claims=claimed), flows


def _elect(
    fixture: Fixture, state: State, option: AnnuityOption, market: Market, now: Schedule
) -> tuple[State, Flows]:
    rule, value = fixture.contract.assumptions.election, state.holding.account.value
    situation = state.situation(fixture.contract, market, now, "election")
    chance = within(rule.probability(situation, option, now.election), 0.0, 1.0)
    if rule.needs_gain:
        chance = switch(value, option.value, chance, 0.0)
    is_open = now.has_anniversary & ~now.matures & (option.value > 0)
    electing = state.in_force * jnp.where(is_open, chance, 0.0)
    claim, annuitants = positive_part(option.value - value), state.annuitants
    strain: Value = 0.0
    if annuitants is not None:
        later, paid = after_anniversary(annuitants, electing, option.income, now.annuitants)
        funded = annuitants.reserve + electing * (value + claim)
        strain = jnp.where(now.has_anniversary, paid + later.reserve - funded, 0.0)
        annuitants = choose(now.has_anniversary, later, annuitants)
    flows = Flows(
        annuitizations=electing,
        account_annuitized=electing * value,
        annuity_claims=electing * claim,
        payout_strain=strain,
        treaties=treaty_claims(fixture, "living", electing, claim, state.living_claims),
    )
    return state._replace(in_force=state.in_force - electing, annuitants=annuitants), flows


def _mature(
    fixture: Fixture, state: State, option: AnnuityOption | None, market: Market, now: Schedule
) -> tuple[State, Flows]:
    """Annuitants who stayed in force are settled at their reserve."""
    value, price = state.holding.account.value, _annuity_price(fixture, market, now, now.matures)
    worth = [
        rider.maturity_value(state.holding.riders[name], price, now.riders[name].own)
        for name, rider in fixture.contract.product.riders_with("maturity_value").items()
    ]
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


def _annuity_price(
    fixture: Fixture, market: Market, now: Schedule, possible: Value
) -> AnnuityPrice:
    def price(wanted: Value, years_certain: Value, for_life: bool) -> Value:
        purchase = fixture.contract.assumptions.annuity_purchase
        if purchase is None or (for_life and fixture.annuitant_survivors is None):
            raise setting_error(
                "assumptions.annuity_purchase", "is needed, with its mortality for a life income"
            )
        half_yearly = market.yields[purchase.tenor] / 2

        def cost() -> Value:
            discount = 1 / ((1 + half_yearly) ** 2 + purchase.spread)
            lives = fixture.annuitant_survivors if for_life else None
            return annuity_due_by_scenario(lives, now.annuitant_age, discount, years_certain)

        return jax.lax.cond(possible & wanted, cost, lambda: jnp.zeros_like(half_yearly))

    return price
