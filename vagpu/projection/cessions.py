"""Each treaty's premiums and claims on one contract. Aggregate limits come after the ledger."""

from typing import Any

import jax.numpy as jnp

from vagpu.contracts.contract import Contract
from vagpu.contracts.rider import Rider
from vagpu.contracts.treaty import Benefit, treaty_line
from vagpu.core.arrays import Value, greatest, is_nothing, total
from vagpu.projection.flows import Flows
from vagpu.projection.schedule import Schedule
from vagpu.projection.state import Fixture, Holding


def companys_share(contract: Contract, flows: Flows, now: Schedule) -> Flows:
    """It is linear, so each part of a step may pass through it alone."""
    return flows.covered(contract.product.coverage)


def treaty_premiums(
    fixture: Fixture,
    exposure: Value,
    midway: Holding,
    rider_charges: dict[str, Value],
    now: Schedule,
) -> dict[str, Value]:
    contract, lines = fixture.contract, {}
    for name, treaty in contract.treaties.items():
        covered = {
            rider_name: rider
            for rider_name, rider in contract.product.riders.items()
            if treaty.includes("living" if rider.living else "death")
        }
        if treaty.premium_rate is None:
            premium = total(rider_charges[rider_name] for rider_name in covered)
        else:
            bases = (
                _base_at_risk(rider, midway.riders[key], now.riders[key].in_effect)
                for key, rider in covered.items()
            )
            on_account = treaty.premium_basis == "account_value"
            basis = midway.account.value if on_account else greatest(bases)
            premium = treaty.premium_rate * fixture.step_years * basis
        premium = treaty.share * premium
        if treaty.premium_floor is not None:
            premium = jnp.maximum(premium, treaty.premium_floor * fixture.step_years)
        lines[treaty_line(name, "premiums")] = exposure * premium
        account_years = exposure * midway.account.value * fixture.step_years
        lines[treaty_line(name, "account_years")] = account_years
    return lines


def _base_at_risk(rider: Rider, state: Any, in_effect: Value) -> Value:
    return in_effect * jnp.where(rider.is_charged(state), rider.benefit_base(state), 0.0)


def treaty_claims(
    fixture: Fixture, benefit: Benefit, count: Value, claim: Value, earlier_claims: Value
) -> dict[str, Value]:
    """`count` contracts are each paid `claim`."""
    return {
        treaty_line(name, f"{benefit}_claims"): count * treaty.recovery(claim, earlier_claims)
        for name, treaty in fixture.contract.treaties.items()
        if treaty.includes(benefit) and not is_nothing(claim)
    }


def after_claim(earlier_claims: Value, claim: Value) -> Value:
    return None if earlier_claims is None else total([earlier_claims, claim])
