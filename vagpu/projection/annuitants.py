"""Those who elect a GMIB and stay in force as a fixed payout annuity: AG 43 A1.5 B)2).

Incomes are paid, and deaths counted, on anniversaries. In between, the reserve accrues interest.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp

from vagpu.assumptions.annuities import annuity_due
from vagpu.contracts.contract import Contract
from vagpu.core.arrays import Value, look_up, safe_ratio, total
from vagpu.core.period import Period


class Annuitants(NamedTuple):
    """Totals for all who have elected, not amounts for one contract in force."""

    certain: tuple[Value, ...]  # incomes still in their years certain, the newest first
    for_life: Value
    reserve: Value


class AnnuitantSchedule(NamedTuple):
    """Factors are reserves for 1 a year, just after the anniversary's payment."""

    interest: Value
    survival: Value  # over the last year
    survival_of_oldest: Value  # over the years certain
    certain_factors: tuple[Value, ...]
    life_factor: Value


def no_annuitants(contract: Contract) -> Annuitants | None:
    terms = _terms(contract)
    return terms and Annuitants((0.0,) * terms.years_certain, 0.0, 0.0)


def _terms(contract: Contract) -> Any:
    purchase = contract.assumptions.annuity_purchase
    return purchase and purchase.stay_in_force


def annuitant_schedule(contract: Contract, period: Period) -> AnnuitantSchedule | None:
    if (terms := _terms(contract)) is None:
        return None
    purchase: Any = contract.assumptions.annuity_purchase
    calendar, years = period.calendar, terms.years_certain
    age_months = period.age_months + period.months_to_anniversary

    def survival(years_back: int) -> Value:
        if terms.mortality is None:
            return 0.0
        alive, age = (
            purchase.mortality.survivors(calendar),
            purchase.mortality.table_age(age_months),
        )
        return safe_ratio(look_up(alive, age), look_up(alive, age - years_back))

    def factor(years_left: int, share_alive: Value) -> Value:
        certain = annuity_due(None, calendar, age_months, terms.interest, years_left)
        whole = annuity_due(terms.mortality, calendar, age_months, terms.interest, years_left)
        return certain - 1 + share_alive * (whole - certain)

    return AnnuitantSchedule(
        interest=jnp.expm1(jnp.log1p(terms.interest) * period.years),
        survival=survival(1),
        survival_of_oldest=survival(years),
        certain_factors=tuple(factor(years - past, survival(past)) for past in range(years)),
        life_factor=factor(1, 1.0),
    )


def after_anniversary(
    before: Annuitants, new_income: Value, now: AnnuitantSchedule
) -> tuple[Annuitants, Value]:
    """The annuitants afterwards, and the incomes paid, the newcomers' first included."""
    certain = (new_income, *before.certain[:-1])
    for_life = before.for_life * now.survival + before.certain[-1] * now.survival_of_oldest
    held = (income * factor for income, factor in zip(certain, now.certain_factors, strict=True))
    reserve = total([*held, for_life * now.life_factor])
    return Annuitants(certain, for_life, reserve), total([*certain, for_life])
