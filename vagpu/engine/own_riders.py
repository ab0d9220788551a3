"""Whether a user's rider can be valued: by its own `present_value`, or as its built-in parent."""

from dataclasses import fields, replace
from typing import Any

import jax
import jax.numpy as jnp

from vagpu.contracts.contract import Contract
from vagpu.contracts.product import BUILT_IN_RIDERS
from vagpu.contracts.rider import Rider
from vagpu.core.arrays import Value, choose
from vagpu.core.errors import Problems, setting_error
from vagpu.core.period import OLDEST_AGE, Period
from vagpu.engine.seriatim import for_each_contract
from vagpu.engine.walk import through_time

_ROUNDING = 1e-9


def require_values(
    contracts: Contract, key: str, wanted_by: str, riders: dict[str, Rider] | None = None
) -> None:
    """Refuse the `riders`, by default the living benefits, that would be valued wrongly."""
    problems = Problems()
    for name, rider in (contracts.product.exercisable_riders if riders is None else riders).items():
        if rider.has("present_value"):
            continue
        own = type(rider).__name__
        advice = f"give {own} the method present_value(state, terms)"
        if rider.living and _parent(rider) is None:
            cause = (
                f"{wanted_by} needs the value of each living benefit; {advice}, or else "
                "`living = False` if it is a death benefit"
            )
        elif departs_from_parent(contracts, name):
            cause = (
                f"{own} guarantees other amounts than the built-in rider that it extends, so "
                f"{wanted_by} cannot value it by that rider's keys; {advice}"
            )
        else:
            continue
        problems += setting_error(f"{key}.riders.{name}", cause).problems
    problems.raise_any()


def departs_from_parent(contracts: Contract, name: str) -> bool:
    """Whether a subclass guarantees other amounts than the built-in rules would give."""
    rider = contracts.product.riders[name]
    if _parent(rider) in (None, type(rider)):
        return False
    alone = replace(contracts, assumptions=None, treaties={})  # type: ignore[arg-type]
    return bool(for_each_contract(_departs, (alone,), name, threads=None, size=128).any())


def _parent(rider: Rider) -> type[Rider] | None:
    """The built-in rider, if it has a benefit base."""
    return BUILT_IN_RIDERS.get(rider.benefit_type) if hasattr(rider, "grown_base") else None


def _departs(contract: Contract, name: str) -> Value:
    rider = contract.product.riders[name]
    cls: Any = _parent(rider)
    parent = cls(**{field.name: getattr(rider, field.name) for field in fields(cls)})
    opening = rider.start()
    if len({jax.tree.structure(state) for state in (opening, parent.start())}) > 1:
        return jnp.array(True)
    own, built_in = (_guaranteed(each, opening, contract) for each in (rider, parent))
    return (jnp.abs(own - built_in) > _ROUNDING * jnp.abs(built_in)).any()


def _guaranteed(rider: Rider, opening: Any, contract: Contract) -> Value:
    """[year, benefit] on an empty account, where nothing but guaranteed growth raises a base."""
    nothing = jnp.zeros(())

    def price(wanted: Value, years_certain: Value, for_life: bool) -> Value:
        return jnp.where(wanted, 1.0 + years_certain + for_life, 0.0)

    def one_year(state: Any, elapsed: Value) -> tuple[Any, Value]:
        period = rider.own_period(Period(contract.calendar, elapsed, 12))
        now = rider.schedule(period)
        state = rider.on_anniversary(rider.accrue(state, now), nothing, now)
        top_up, state = choose(
            rider.tops_up(period), rider.top_up(state, nothing, now), (nothing, state)
        )
        amounts = (
            top_up,
            rider.death_claim(state, nothing, now),
            rider.allowance(state, 1.0, now),
            rider.annuity_option(state, price, now).value,
            rider.maturity_value(state, price, now),
        )
        in_force = elapsed < contract.calendar.months_to_maturity
        paid = jnp.stack([jnp.where(in_force, amount + nothing, 0.0) for amount in amounts])
        return jax.tree.map(lambda part: part + nothing, state), paid

    first = jax.tree.map(lambda part: part + nothing, opening)
    return through_time(one_year, first, 12.0 * jnp.arange(OLDEST_AGE))
