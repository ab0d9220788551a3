"""The female setback and the adjustment for mortality experience: AG 43 A4.3 I)."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vagpu.assumptions.mortality import Mortality
from vagpu.contracts.contract import Contract
from vagpu.core.arrays import look_up, safe_ratio
from vagpu.core.errors import setting_error
from vagpu.core.period import Calendar
from vagpu.reserves.alternative.grid import PRESCRIBED
from vagpu.reserves.alternative.settings import ProductSettings
from vagpu.reserves.vm21.prescribed.mortality import projection_mortality

_CONTRACT = PRESCRIBED["contract"]


def expected_mortality(
    contracts: Contract, settings: ProductSettings, standard: str | None, key: str
) -> Mortality | None:
    """What the factors are adjusted to, if anything: A4.3 I), and VM-21 7.C.9.b.

    `standard` is an edition of VM-21, or None under AG 43.
    """
    if settings.mortality != "prescribed":
        return contracts.assumptions.mortality if settings.mortality != "factors" else None
    if standard is None:
        raise setting_error(
            f"{key}.mortality", '"prescribed" is for VM-21; AG 43 has no such table'
        )
    nobody = np.zeros(len(contracts.weight), dtype=bool)
    rolls_up = any(getattr(rider, "rolls_up", False) for rider in contracts.product.riders.values())
    return projection_mortality(standard, nobody, nobody | rolls_up)


def net_single_premium_ratio(expected: Mortality, tabular: Mortality, calendar: Calendar) -> Array:
    """For cover until the factors' contracts end."""
    terms = PRESCRIBED["net_single_premium"]
    years = jnp.arange(_CONTRACT["maturity_age"], dtype=float)
    term = jnp.maximum(_CONTRACT["maturity_age"] - tabular.table_age(calendar.age_months), 1)
    worth = (1 - terms["lapse"]) ** years / (1 + terms["interest"]) ** (years + 1) * (years < term)

    def net_single_premium(mortality: Mortality, life: Calendar) -> Array:
        lives, age = mortality.survivors(life), mortality.table_age(life.age_months)
        alive = jax.vmap(lambda year: look_up(lives, age + year))
        return jnp.sum(worth * (alive(years) - alive(years + 1)))

    male_age = jnp.maximum(calendar.age_months - 12 * setback(calendar), 0)
    male = eqx.tree_at(lambda life: (life.age_months, life.female), calendar, (male_age, False))
    return safe_ratio(net_single_premium(expected, calendar), net_single_premium(tabular, male))


def setback(calendar: Calendar) -> Any:
    """A4.3 E)3), in years."""
    return PRESCRIBED["female_setback"] * calendar.female
