"""From a lapse rule's yearly rate to the share who surrender in a step."""

import jax.numpy as jnp
from jax import Array

from vagpu.assumptions.behaviour import Situation
from vagpu.core.arrays import Value, total
from vagpu.core.jumps import unless_empty, within
from vagpu.projection.schedule import Schedule
from vagpu.projection.state import Fixture, rule_in_step


def lapse_probability(fixture: Fixture, situation: Situation, now: Schedule) -> Value:
    if fixture.contract.assumptions.lapse is None:
        return 0.0
    rule, plan = rule_in_step(fixture, "lapse", now, situation)
    rate = within(rule.yearly_rate(situation, plan), 0.0, 1.0)
    if fixture.step_years < 1:
        staying = over_step(jnp.maximum(1 - rate, 1e-15), round(12 * fixture.step_years))
        rate = jnp.where(rate >= 1, 1.0, 1 - staying)
    ended, drain = rule.share_ended_if_empty(situation), yearly_drain(fixture, situation)
    return unless_empty(situation.account_value, situation.guarantee, rate, ended, drain)


def yearly_drain(fixture: Fixture, situation: Situation) -> Value:
    """What is taken from an account however small it is; None if guaranteed withdrawals are."""
    if situation.has_withdrawal_benefit or situation.limited:
        return None
    product = fixture.contract.product
    on_bases = (
        rider.charge * in_effect * rider.benefit_base(state)
        for rider, state, _, in_effect in situation.riders.values()
        if rider.charge_basis != "account_value"
    )
    automatic = 0.0 if product.automatic_withdrawal is None else product.automatic_withdrawal
    return total([product.policy_fee, automatic, *on_bases])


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
