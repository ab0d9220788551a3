"""Contracts that end in an income: by election, by a termination option, or on running empty."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from vagpu.assumptions.annuities import annuity_due_by_scenario
from vagpu.contracts.rider import AnnuityOption, AnnuityPrice
from vagpu.core.arrays import Value, choose, greatest, positive_part, total
from vagpu.core.errors import setting_error
from vagpu.core.jumps import BAND, switch, unless_empty, within
from vagpu.projection.annuitants import after_anniversary
from vagpu.projection.cessions import treaty_claims
from vagpu.projection.flows import Flows, combined
from vagpu.projection.lapses import yearly_drain
from vagpu.projection.market import Market
from vagpu.projection.schedule import Schedule
from vagpu.projection.state import Fixture, State, rule_in_step


class Exit(NamedTuple):
    flows: Flows
    income: Value  # a year, for each contract that leaves


def take_incomes(
    fixture: Fixture, state: State, market: Market, now: Schedule
) -> tuple[State, AnnuityOption | None, Flows]:
    """At the end of a step with an event. It also gives the GMIB's offer, for maturity."""
    contract, option, flows = fixture.contract, None, []
    state, started = start_income_if_empty(fixture, state, market, now, now.has_event)
    exits = [started] if started else []
    price = annuity_price(fixture, market, now, now.has_event)
    if options := contract.product.riders_with("annuity_option"):
        offers = []
        for name, rider in options.items():
            offer = rider.annuity_option(state.holding.riders[name], price, now.riders[name].own)
            in_effect = now.riders[name].in_effect
            offers.append(offer._replace(value=offer.value * in_effect) if rider.has_end else offer)
        option = _best(offers)
        if contract.assumptions.election is not None:
            state, elected = _elect(fixture, state, "election", option, market, now)
            exits.append(elected)
    if state.annuitants is not None:
        state, strain = _join_annuitants(state, exits, now)
        flows.append(Flows(payout_strain=strain))
    if contract.assumptions.termination is not None:
        offer = _best(_termination_offers(fixture, state, price, market, now))
        state, ended = _elect(fixture, state, "termination", offer, market, now)
        exits.append(ended)
    return state, option, combined(Flows(), *flows, *(it.flows for it in exits))


def start_income_if_empty(
    fixture: Fixture, state: State, market: Market, now: Schedule, is_time: Value
) -> tuple[State, Exit | None]:
    riders = fixture.contract.product.riders_with("annuity_when_empty")
    if not any(getattr(rider, "starts_when_empty", True) for rider in riders.values()):
        return state, None
    situation = state.situation(fixture.contract, market, now, "")
    value, drain = situation.account_value, yearly_drain(fixture, situation)
    scale = greatest(situation.riders[name].guarantee for name in riders)
    # The price is dear, so it is found only near an empty account, where derivatives need it too.
    near = BAND * scale if drain is None else jnp.minimum(BAND * scale, drain)
    is_near = is_time & (value <= near) & (scale > 0) & (state.in_force > 0)
    price = annuity_price(fixture, market, now, jnp.any(is_near))
    offers = (
        rider.annuity_when_empty(state.holding.riders[name], price, now.riders[name].own)
        for name, rider in riders.items()
    )
    option = _best([offer for offer in offers if offer is not None])
    share = jnp.where(
        is_near & (option.value > 0), unless_empty(value, scale, 0.0, 1.0, drain), 0.0
    )
    return _leave(fixture, state, share, option)


def _best(offers: list[AnnuityOption]) -> AnnuityOption:
    return AnnuityOption(*(greatest(parts) for parts in zip(*offers, strict=True)))


def _termination_offers(
    fixture: Fixture, state: State, price: AnnuityPrice, market: Market, now: Schedule
) -> list[AnnuityOption]:
    if getattr(fixture.contract.assumptions.termination, "basis", None) == "benefit_base":
        raise setting_error("assumptions.termination.basis", '"benefit_base" is for a GMIB alone')
    situation, offers = state.situation(fixture.contract, market, now, ""), []
    for name, terms in fixture.contract.product.termination_options.items():
        rate, is_first, is_last = now.exit_rates[name]
        basis = situation.riders[terms.rider].guarantee if terms.rider else situation.account_value
        cost = price(rate > 0, terms.certain_years, terms.for_life)
        offers.append(AnnuityOption(rate * basis * cost, is_first, is_last, rate * basis))
    return offers


def _elect(
    fixture: Fixture, state: State, name: str, option: AnnuityOption, market: Market, now: Schedule
) -> tuple[State, Exit]:
    situation = state.situation(fixture.contract, market, now, name)
    rule, plan = rule_in_step(fixture, name, now, situation, option)
    chance = within(rule.probability(situation, option, plan), 0.0, 1.0)
    if rule.needs_gain:
        chance = switch(situation.account_value, option.value, chance, 0.0)
    is_open = now.has_anniversary & ~now.matures & (option.value > 0)
    return _leave(fixture, state, jnp.where(is_open, chance, 0.0), option)


def _leave(
    fixture: Fixture, state: State, share: Value, option: AnnuityOption
) -> tuple[State, Exit]:
    """As a surrender for the income's cost, and for no less than the account: A1.5 B)1)."""
    value, leaving = state.holding.account.value, state.in_force * share
    claim = positive_part(option.value - value)
    flows = Flows(
        annuitizations=leaving,
        account_annuitized=leaving * value,
        annuity_claims=leaving * claim,
        treaties=treaty_claims(fixture, "living", leaving, claim, state.living_claims),
    )
    return state._replace(in_force=state.in_force - leaving), Exit(flows, option.income)


def _join_annuitants(state: State, exits: list[Exit], now: Schedule) -> tuple[State, Value]:
    """A1.5 B)2). One whose income starts between anniversaries, or at maturity, is bought out."""
    assert state.annuitants is not None
    joins = jnp.where(now.matures, 0.0, 1.0)
    count = joins * total(it.flows.annuitizations for it in exits)
    incomes = joins * total(it.flows.annuitizations * it.income for it in exits)
    prices = joins * total(it.flows.account_annuitized + it.flows.annuity_claims for it in exits)
    later, paid = after_anniversary(state.annuitants, count, incomes, now.annuitants)
    strain = paid + later.reserve - (state.annuitants.reserve + prices)
    annuitants = choose(now.has_anniversary, later, state.annuitants)
    return state._replace(annuitants=annuitants), jnp.where(now.has_anniversary, strain, 0.0)


def annuity_price(fixture: Fixture, market: Market, now: Schedule, possible: Value) -> AnnuityPrice:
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
