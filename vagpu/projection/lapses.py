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
    if now.share is not None:
        rate = rate * now.share
    ended, drain = rule.share_ended_if_empty(situation), drain_in_force(fixture, situation)
    return unless_empty(situation.account_value, situation.guarantee, rate, ended, drain)


def yearly_drain(fixture: Fixture, situation: Situation) -> Value:
    """What is taken from an account however small it is; None if guaranteed withdrawals are."""
    if situation.has_withdrawal_benefit or situation.limited:
        return None
    product = fixture.contract.product
    automatic = 0.0 if product.automatic_withdrawal is None else product.automatic_withdrawal
    return total([product.policy_fee, automatic, *_fees_on_bases(situation)])


def drain_in_force(fixture: Fixture, situation: Situation) -> Value:
    """`yearly_drain`, or 0 where no empty account stays in force, since an income starts."""
    drain = yearly_drain(fixture, situation)
    for rider, state, _, in_effect in situation.riders.values():
        if getattr(rider, "starts_when_empty", False):
            starts = in_effect * rider.guarantee(state) > 0
            drain = jnp.where(starts, 0.0, jnp.inf if drain is None else drain)
    return drain


def nearly_empty(fixture: Fixture, situation: Situation) -> Value:
    """`yearly_drain`, but no more than a step's fees on the bases.

    An account that can pay those does not stand for an empty one when a rider ends with it.
    """
    drain = yearly_drain(fixture, situation)
    if not any(it.rider.charge_basis != "account_value" for it in situation.riders.values()):
        return drain
    fees = fixture.step_years * total(_fees_on_bases(situation))
    return jnp.where(fees > 0, fees, jnp.inf if drain is None else drain)


def _fees_on_bases(situation: Situation) -> list[Value]:
    return [
        rider.charge * in_effect * rider.benefit_base(state)
        for rider, state, _, in_effect in situation.riders.values()
        if rider.charge_basis != "account_value"
    ]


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
