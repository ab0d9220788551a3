"""What deaths cost beyond the account."""

from collections import defaultdict

import jax.numpy as jnp

from vagpu.core.arrays import Value, times, total
from vagpu.projection.cessions import treaty_claims
from vagpu.projection.flows import Flows, combined
from vagpu.projection.schedule import Schedule
from vagpu.projection.state import Fixture, Holding, State


def death_claims(
    fixture: Fixture, state: State, midway: Holding, deaths: Value, now: Schedule
) -> Flows:
    """`deaths` end the contract. On two lives, a benefit may be due at an earlier death."""
    riders, value = fixture.contract.product.riders, midway.account.value
    claims: dict[str | None, list[Value]] = defaultdict(list, {None: []})
    counts = {None: deaths}
    for name, rider in riders.items():
        own = now.riders[name]
        claim = rider.death_claim(midway.riders[name], value, own.own)
        death = None if own.claiming is None else rider.lives
        claims[death].append(times(claim, own.in_effect) if rider.has_end else claim)
        if death is not None:
            counts[death] = state.in_force * own.claiming
    each = {death: total(amounts) for death, amounts in claims.items()}
    for name, rider in riders.items():
        if (least := rider.least_on_death(midway.riders[name])) is not None:
            each[None] = jnp.maximum(each[None], least - value)
    return combined(
        *(
            Flows(
                death_claims=times(count, each[death]),
                treaties=treaty_claims(fixture, "death", count, each[death], state.living_claims),
            )
            for death, count in counts.items()
        )
    )
