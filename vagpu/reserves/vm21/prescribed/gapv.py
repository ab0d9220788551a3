"""The Guarantee Actuarial Present Value, VM-21 6.C.3."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from vagpu.assumptions.behaviour import Situation
from vagpu.contracts.benefit_base import Base
from vagpu.contracts.death_benefits import DeathBenefit
from vagpu.contracts.withdrawal_benefit import WithdrawalState
from vagpu.core.arrays import Value, greatest, look_up, safe_ratio, total
from vagpu.core.parameters import TABLE_LENGTH
from vagpu.core.period import OLDEST_AGE, Period
from vagpu.reserves.guarantee_values import ValueBasis, growth_within, present_value, value_terms
from vagpu.reserves.vm21.prescribed.benefits import Benefits, as_withdrawal_benefit
from vagpu.reserves.vm21.prescribed.mortality import gapv_mortality


class DeathTerms(NamedTuple):
    """The value of 1 paid at the end of the year of death, level and rolling up."""

    level: Value
    rolling: Value = None
    ratchets: Value = None


class GapvTerms(NamedTuple):
    riders: dict[str, Any]
    hybrid: Any


def gapv_basis(standard: str, interest: Value, by_whole_age: bool = False) -> ValueBasis:
    mortality = gapv_mortality(standard, by_whole_age)
    return ValueBasis(interest, mortality, mortality)


class Gapv(eqx.Module):
    """`terms` does not depend on the scenario, and `values` applies it to a situation."""

    standard: str
    benefits: Benefits
    interest: Value

    def terms(self, period: Period) -> GapvTerms:
        """At the period's start."""
        benefits, basis = self.benefits, gapv_basis(self.standard, self.interest)
        riders = {
            name: value_terms(rider, period, basis)
            if rider.living or hasattr(rider, "present_value")
            else _death_terms(rider, period, basis)
            for name, rider in benefits.riders.items()
        }
        hybrid = value_terms(self._hybrid, period, basis) if benefits.is_hybrid else None
        return GapvTerms(riders, hybrid)

    @property
    def _hybrid(self) -> Any:
        (rider,) = self.benefits.of_type("gmib").values()
        return as_withdrawal_benefit(rider, self.benefits.dollar_for_dollar_limit)

    def values(self, situation: Situation, terms: GapvTerms) -> dict[str, Value]:
        """By benefit type. A hybrid GMIB's Withdrawal GAPV stands as a "gmwb"."""
        benefits, account = self.benefits, situation.account_value
        found: dict[str, list[Value]] = {}
        for name, benefit_type in benefits.types.items():
            rider, position, own = benefits.riders[name], situation.riders[name], terms.riders[name]
            if isinstance(own, DeathTerms):
                amounts = {benefit_type: _death_value(benefit_type, position, own, account)}
            else:
                amounts = {benefit_type: present_value(rider, position.state, own, account)}
            if benefits.is_hybrid and benefit_type == "gmib":
                state = WithdrawalState(position.state, 0.0, None)
                amounts["gmwb"] = present_value(self._hybrid, state, terms.hybrid, account)
            for its_type, amount in amounts.items():
                current = amount * position.in_effect if rider.has("in_effect") else amount
                found.setdefault(its_type, []).append(current)
        values = {its_type: greatest(amounts) for its_type, amounts in found.items()}
        if "earnings_benefit" in values:
            values["gmdb"] = total([values.get("gmdb", 0.0), values.pop("earnings_benefit")])
        return values


def _death_terms(rider: Any, period: Period, basis: ValueBasis) -> DeathTerms:
    """By commutation, so the sums are shared by all of a contract's steps."""
    mortality, ages = basis.before_exercise, jnp.arange(TABLE_LENGTH + 1)
    survivors, age = mortality.survivors(period.calendar), mortality.table_age(period.age_months)
    alive, dying = survivors[: len(ages)], -jnp.diff(survivors[: len(ages) + 1])
    years = jnp.maximum(ages - mortality.table_age(period.calendar.age_months), 0)

    def insurance(force: Value, after_years: Value) -> Value:
        """Of 1 on deaths after this many years, at a force of interest."""
        claims = jnp.cumsum((dying * jnp.exp(-force * (years + 1)))[::-1])[::-1]
        lives = look_up(alive * jnp.exp(-force * years), age)
        return safe_ratio(look_up(claims, age + after_years), lives)

    interest = jnp.log1p(basis.interest)
    level = insurance(interest, 0)
    if not isinstance(rider, DeathBenefit):
        return DeathTerms(level)
    growth = growth_within(rider, period, 12 * OLDEST_AGE)
    if not rider.rolls_up:
        return DeathTerms(level, None, growth.ratchets)
    force, to_come = jnp.log1p(rider.rollup_rate), jnp.log1p(growth.rollup)
    if rider.rollup_cap is not None:
        to_come = jnp.minimum(to_come, _room_under_cap(rider, period))
    full_years = jnp.floor(safe_ratio(to_come, force))
    growing = insurance(interest - force, 0) - insurance(interest - force, full_years)
    grown = jnp.exp(to_come) * insurance(interest, full_years)
    return DeathTerms(level, growing + grown, growth.ratchets)


def _room_under_cap(rider: DeathBenefit, period: Period) -> Value:
    """The logarithm of cap over roll-up, which pro rata withdrawals leave as it is."""
    opening, first = rider.start(), Period(period.calendar, 0 * period.elapsed_months, 1)
    grown = opening.rolling * (1 + growth_within(rider, first, period.elapsed_months).rollup)
    return jnp.log(jnp.maximum(safe_ratio(opening.cap, grown), 1.0))


def _death_value(benefit_type: str, position: Any, terms: DeathTerms, account: Value) -> Value:
    rider, state = position.rider, position.state
    if benefit_type == "earnings_benefit":
        return rider.death_claim(state, account, position.now) * terms.level
    if not isinstance(state, Base) or not isinstance(rider, DeathBenefit):
        return rider.guarantee(state) * terms.level
    parts = []
    if state.level is not None:
        level = state.level
        if terms.ratchets is not None:
            level = jnp.where(terms.ratchets, jnp.maximum(level, account), level)
        parts.append(level * terms.level)
    if state.rolling is not None:
        rolled = state.rolling * terms.rolling
        if state.cap is not None:
            rolled = jnp.minimum(rolled, jnp.maximum(state.cap, state.rolling) * terms.level)
        parts.append(rolled)
    return greatest(parts)
