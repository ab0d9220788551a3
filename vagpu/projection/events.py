"""What happens at the end of some steps only: anniversaries, top-ups, annuitization, maturity."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from vagpu.assumptions.annuities import annuity_due_by_scenario
from vagpu.assumptions.behaviour import RiderPosition, Situation
from vagpu.contracts.contract import Contract
from vagpu.contracts.rider import AnnuityOption, AnnuityPrice
from vagpu.core.arrays import Value, choose, greatest, positive_part, total
from vagpu.core.errors import setting_error
from vagpu.projection.account import Account
from vagpu.projection.market import Market
from vagpu.projection.schedule import Schedule


class Holding(NamedTuple):
    """What one contract in force holds."""

    account: Account
    riders: dict[str, Any]

    def situation(self, contract: Contract, market: Market, now: Schedule) -> Situation:
        positions = {
            name: RiderPosition(
                rider, self.riders[name], now.riders[name].own, now.riders[name].in_effect
            )
            for name, rider in contract.product.riders.items()
        }
        return Situation(self.account.value, positions, market.yields)


class Events(NamedTuple):
    top_up_claims: Value = 0.0
    annuitizations: Value = 0.0
    account_annuitized: Value = 0.0
    annuity_claims: Value = 0.0
    maturities: Value = 0.0
    account_matured: Value = 0.0
    maturity_claims: Value = 0.0


def settle_events(
    contract: Contract,
    survivors: Array | None,
    holding: Holding,
    in_force: Value,
    market: Market,
    now: Schedule,
) -> tuple[Holding, Value, Events]:
    product, events = contract.product, Events()
    holding, top_up = _renew(contract, holding, now)
    value = holding.account.value
    if product.riders_with("top_up"):
        events = events._replace(top_up_claims=in_force * top_up)
    options = product.riders_with("annuity_option")
    worth: list[Value] = []
    if options:
        price = _annuity_price(contract, survivors, market, now, now.has_event)
        offers = (
            rider.annuity_option(holding.riders[name], price, now.riders[name].own)
            for name, rider in options.items()
        )
        option = AnnuityOption(*(greatest(parts) for parts in zip(*offers, strict=True)))
        worth.append(option.value)
        if (rule := contract.assumptions.election) is not None:
            chance = rule.probability(
                holding.situation(contract, market, now), option, now.election
            )
            elects = (option.value > value) & now.has_anniversary & ~now.matures
            electing = in_force * jnp.where(elects, jnp.clip(chance, 0.0, 1.0), 0.0)
            in_force = in_force - electing
            events = events._replace(
                annuitizations=electing,
                account_annuitized=electing * value,
                annuity_claims=electing * (option.value - value),
            )
    price = _annuity_price(contract, survivors, market, now, now.matures)
    worth += [
        rider.maturity_value(holding.riders[name], price, now.riders[name].own)
        for name, rider in product.riders_with("maturity_value").items()
    ]
    maturing = jnp.where(now.matures, in_force, 0.0)
    events = events._replace(maturities=maturing, account_matured=maturing * value)
    if worth:
        events = events._replace(maturity_claims=maturing * positive_part(greatest(worth) - value))
    return holding, in_force - maturing, events


def _renew(contract: Contract, holding: Holding, now: Schedule) -> tuple[Holding, Value]:
    """Anniversary growth comes first, so that a top-up on the same day includes it."""
    account, riders = holding.account, dict(holding.riders)
    for name, rider in contract.product.riders_with("on_anniversary").items():
        renewed = rider.on_anniversary(riders[name], account.value, now.riders[name].own)
        riders[name] = choose(now.has_anniversary, renewed, riders[name])
    paid_in = []
    for name, rider in contract.product.riders_with("top_up").items():
        topped_up = rider.top_up(riders[name], account.value, now.riders[name].own)
        amount, riders[name] = choose(now.riders[name].tops_up, topped_up, (0.0, riders[name]))
        account = account.plus(amount)
        paid_in.append(amount)
    return Holding(account, riders), total(paid_in)


def _annuity_price(
    contract: Contract, survivors: Array | None, market: Market, now: Schedule, possible: Value
) -> AnnuityPrice:
    def price(wanted: Value, years_certain: Value, for_life: bool) -> Value:
        purchase = contract.assumptions.annuity_purchase
        if purchase is None or (for_life and survivors is None):
            raise setting_error(
                "assumptions.annuity_purchase", "is needed, with its mortality for a life income"
            )
        half_yearly = market.yields[purchase.tenor] / 2

        def cost() -> Value:
            discount = 1 / ((1 + half_yearly) ** 2 + purchase.spread)
            lives = survivors if for_life else None
            return annuity_due_by_scenario(lives, now.annuitant_age, discount, years_certain)

        return jax.lax.cond(possible & wanted, cost, lambda: jnp.zeros_like(half_yearly))

    return price
