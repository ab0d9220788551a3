"""Those who elect a GMIB and stay in force as a fixed payout annuity: AG 43 A1.5 B)2).

Incomes are paid, and deaths counted, on anniversaries. In between, the reserve accrues interest.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp

from vagpu.assumptions.annuities import annuity_due
from vagpu.assumptions.lives import survivors
from vagpu.contracts.contract import Contract
from vagpu.core.arrays import Value, look_up, safe_ratio, total
from vagpu.core.period import Period


class Cohorts(NamedTuple):
    """Of incomes, or of contracts."""

    certain: tuple[Value, ...]  # still in their years certain, the newest first
    for_life: Value

    def a_year_on(self, new: Value, now: "AnnuitantSchedule") -> "Cohorts":
        for_life = self.for_life * now.survival + self.certain[-1] * now.survival_of_oldest
        return Cohorts((new, *self.certain[:-1]), for_life)


class Annuitants(NamedTuple):
    """Totals for all who have elected, not amounts for one contract in force."""

    incomes: Cohorts
    reserve: Value
    contracts: Cohorts | None  # counted only where they bear expenses
    count: Value = None  # of those with a payment still to come

    @property
    def in_payment(self) -> Value:
        return 0.0 if self.count is None else self.count


class AnnuitantSchedule(NamedTuple):
    """Factors are reserves for 1 a year, just after the anniversary's payment."""

    interest: Value
    survival: Value  # over the last year
    survival_of_oldest: Value  # over the years certain
    survival_to_last_certain: Value
    certain_factors: tuple[Value, ...]
    life_factor: Value


def no_annuitants(contract: Contract) -> Annuitants | None:
    if (terms := _terms(contract)) is None:
        return None
    nobody = Cohorts((0.0,) * terms.years_certain, 0.0)
    if terms.bears_expenses:
        return Annuitants(nobody, 0.0, nobody, 0.0)
    return Annuitants(nobody, 0.0, None)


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
        dying = terms.experience or purchase.mortality
        alive, age = survivors(dying, calendar), dying.table_age(age_months)
        return safe_ratio(look_up(alive, age), look_up(alive, age - years_back))

    def factor(years_left: int, share_alive: Value) -> Value:
        certain = annuity_due(None, calendar, age_months, terms.interest, years_left)
        whole = annuity_due(terms.mortality, calendar, age_months, terms.interest, years_left)
        return certain - 1 + share_alive * (whole - certain)

    return AnnuitantSchedule(
        interest=jnp.expm1(jnp.log1p(terms.interest) * period.years),
        survival=survival(1),
        survival_of_oldest=survival(years),
        survival_to_last_certain=survival(years - 1),
        certain_factors=tuple(factor(years - past, survival(past)) for past in range(years)),
        life_factor=factor(1, 1.0),
    )


def after_anniversary(
    before: Annuitants, electing: Value, incomes: Value, now: AnnuitantSchedule
) -> tuple[Annuitants, Value]:
    """The annuitants afterwards, and the incomes paid, the newcomers' first included."""
    certain, for_life = incomes = before.incomes.a_year_on(incomes, now)
    held = (amount * factor for amount, factor in zip(certain, now.certain_factors, strict=True))
    after = Annuitants(incomes, total([*held, for_life * now.life_factor]), None)
    if before.contracts is not None:
        contracts = before.contracts.a_year_on(electing, now)
        # The oldest have had their last certain payment, so only their survivors go on.
        going_on = [*contracts.certain[:-1], contracts.certain[-1] * now.survival_to_last_certain]
        after = after._replace(contracts=contracts, count=total([*going_on, contracts.for_life]))
    return after, total([*certain, for_life])
