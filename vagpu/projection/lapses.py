"""From a lapse rule's yearly rate to the share who surrender in a step."""

import jax.numpy as jnp
from jax import Array

from vagpu.assumptions.behaviour import Situation
from vagpu.core.arrays import Value, total
from vagpu.core.jumps import unless_empty, within
from vagpu.projection.schedule import Schedule
from vagpu.projection.state import Fixture


def lapse_probability(fixture: Fixture, situation: Situation, now: Schedule) -> Value:
    rule = fixture.contract.assumptions.lapse
    if rule is None:
        return 0.0
    rate = within(rule.yearly_rate(situation, now.lapse), 0.0, 1.0)
    if fixture.step_years < 1:
        staying = over_step(jnp.maximum(1 - rate, 1e-15), round(12 * fixture.step_years))
        rate = jnp.where(rate >= 1, 1.0, 1 - staying)
    drain = None if situation.has_withdrawal_benefit else _fixed_outgo(situation, now)
    yearly = None if drain is None else drain / fixture.step_years
    ended = rule.share_ended_if_empty(situation)
    return unless_empty(situation.account_value, situation.guarantee, rate, ended, yearly)


def _fixed_outgo(situation: Situation, now: Schedule) -> Value:
    """What the step takes from an account, however small it is."""
    on_bases = (
        now.riders[name].charge * position.rider.benefit_base(position.state)
        for name, position in situation.riders.items()
        if position.rider.charge_basis == "benefit_base"
    )
    automatic = 0.0 if now.automatic_withdrawal is None else now.automatic_withdrawal
    return total([now.policy_fee, automatic, *on_bases])


def over_step(yearly: Array, months: int) -> Array:
    """yearly ^ (months / 12). By exp and log it would be a quarter of the cost of the step."""
    quarterly = jnp.sqrt(jnp.sqrt(yearly))
    if months == 3:
        return quarterly
    if quarterly.dtype == jnp.float64:
        return jnp.exp(jnp.log(quarterly) / 3)
    # Two of Halley's steps from 1 towards the cube root. They are exact in float32 for lapse rates
    # up to 90%, and beyond that a year's survival is still right to 1e-5.
    top, bottom = 1 + 2 * quarterly, 2 + quarterly
    cubed, wanted = top * top * top, quarterly * bottom * bottom * bottom
    return top * (cubed + 2 * wanted) / (bottom * (2 * cubed + wanted))
