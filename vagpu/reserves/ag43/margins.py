"""The margins on Account Value of A3.3 C)1), from what one step has collected."""

from typing import NamedTuple

import jax.numpy as jnp

from vagpu.contracts.product import Product
from vagpu.core.arrays import Value, greatest, positive_part, safe_ratio, total
from vagpu.projection.flows import Flows
from vagpu.projection.schedule import Schedule
from vagpu.projection.state import State
from vagpu.reserves.ag43.settings import AG43


class Exposure(NamedTuple):
    """Contracts in force x mid-step account value x the step's length in years."""

    account: Value
    fixed: Value


def exposure_of(opening: State, flows: Flows, now: Schedule, years: float) -> Exposure:
    """The Standard Scenario's contracts have expenses of 100% a year, to measure the account."""
    if opening.holding.account.fixed is None:
        return Exposure(flows.expenses, 0.0)
    in_force = opening.in_force - (flows.deaths + flows.lapses) / 2
    midway = opening.holding.account.fixed * (1 + now.guaranteed_interest / 2)
    return Exposure(flows.expenses, in_force * midway * years)


def margin(
    product: Product,
    opening: State,
    flows: Flows,
    now: Schedule,
    exposure: Exposure,
    is_amortized: Value,
    fixed_fund_margin: Value,
) -> Value:
    """A company that does not hold the account has only the guarantees' own charges."""
    if product.coverage != "contract":
        return flows.rider_fees
    rates = AG43["margins"]

    def for_benefits(living: bool, least: float) -> Value:
        riders = {name: rider for name, rider in product.riders.items() if rider.living == living}
        applies = greatest(
            now.riders[name].in_effect * rider.is_charged(opening.holding.riders[name])
            for name, rider in riders.items()
        )
        explicit = total(flows.rider_charges[name] for name in riders)
        return jnp.maximum(explicit, applies * least * exposure.account)

    basic = (
        rates["contract"] * exposure.account
        + for_benefits(True, rates["living_benefits"])
        + for_benefits(False, rates["death_benefits"])
    )
    variable_share = 1 - safe_ratio(exposure.fixed, exposure.account)
    excess = flows.asset_charges + variable_share * (flows.policy_fees + flows.rider_fees - basic)
    later = rates["share_of_excess_charges"] * positive_part(excess)
    later += fixed_fund_margin * exposure.fixed
    return basic + flows.revenue_sharing + jnp.where(is_amortized, later, 0.0)
