"""What owners do in the Standard Scenario: A3.3 C)3) and 7)."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp

from vagpu.assumptions.behaviour import ElectionRule, LapseRule, Situation, WithdrawalRule
from vagpu.contracts.guarantee_value import ValueBasis
from vagpu.contracts.product import Product
from vagpu.contracts.rider import AnnuityOption, Rider
from vagpu.core.arrays import Value, greatest
from vagpu.core.period import Period
from vagpu.reserves.ag43.settings import AG43
from vagpu.reserves.ag43.settlement import NormalSettlement

# Two ways of working out one value agree to this share.
_ROUNDING = 1e-9


class CurrentTerms(NamedTuple):
    terms: Any
    in_effect: Value
    settlement_cost: Value  # of a GMIB's form of income, under the normal settlement option


def current_terms(
    product: Product, period: Period, basis: ValueBasis, settlement: NormalSettlement | None
) -> dict[str, CurrentTerms]:
    """For each living benefit, at the period's start."""

    def of(rider: Rider) -> CurrentTerms:
        terms, cost = rider.terms_at(period, basis), None
        if rider.has("present_value"):
            return CurrentTerms(terms, jnp.asarray(rider.lasts(period)), None)
        if settlement is not None:
            cost = rider.income_cost(
                period, terms.months_to_exercise, settlement.mortality, settlement.interest
            )
        return CurrentTerms(terms, None, cost)

    return {name: of(rider) for name, rider in product.exercisable_riders.items()}


def current_value(rider: Any, state: Any, account_value: Value, now: CurrentTerms) -> Value:
    """The Current Value of A3.3 C)3)."""
    value = rider.value(state, now.terms, account_value, steps_up=False)
    if now.settlement_cost is not None:
        income = rider.grown_base(state, now.terms.growth) * now.terms.income_rate
        return jnp.where(account_value > income * now.settlement_cost, account_value, value)
    return value if now.in_effect is None else jnp.where(now.in_effect, value, 0.0)


class Moneyness(NamedTuple):
    """The Current Value of each living benefit, against the account."""

    riders: Mapping[str, Rider]
    values: Mapping[str, Value]
    account_value: Value

    def any_in_the_money(self, method: str | None = None) -> Value:
        """Of the benefits that have this method, or of them all."""
        names = (name for name in self.values if method is None or self.riders[name].has(method))
        return greatest(self.values[name] for name in names) > self.account_value

    def by_band(self, rates: Sequence[float]) -> Value:
        """The largest Current Value decides how far the contract is in the money."""
        excess = greatest(self.values.values()) - self.account_value
        rate: Value = rates[0]
        for band, next_rate in zip(AG43["in_the_money"]["bands"], rates[1:], strict=True):
            rate = jnp.where(excess >= band * self.account_value, next_rate, rate)
        return rate


def moneyness(
    riders: Mapping[str, Rider],
    states: Mapping[str, Any],
    account_value: Value,
    terms: Mapping[str, CurrentTerms],
) -> Moneyness:
    values = {
        name: current_value(riders[name], states[name], account_value, now)
        for name, now in terms.items()
    }
    return Moneyness(riders, values, account_value)


def lapse_rate(opening: Moneyness, has_surrender_charge: Value) -> Value:
    """Table II."""

    def row(name: str) -> Value:
        during, after = AG43["lapses"][name]["during"], AG43["lapses"][name]["after"]
        after = opening.by_band(after) if isinstance(after, list) else after
        return jnp.where(has_surrender_charge, during, after)

    rate = jnp.where(opening.any_in_the_money(), row("other_benefit"), row("out_of_the_money"))
    return jnp.where(opening.any_in_the_money("top_up"), row("accumulation_benefit"), rate)


def withdrawal_share(opening: Moneyness, age: Value) -> Value:
    """Table III."""
    table = AG43["withdrawals"]
    reduced = (
        value
        for name, value in opening.values.items()
        if opening.riders[name].has("after_withdrawal")
        and not opening.riders[name].has("allowance")
    )
    shares = jnp.where(
        greatest(reduced) > opening.account_value,
        jnp.array(table["reducing_another"]),
        jnp.array(table["alone"]),
    )
    return shares[sum(1 * (age >= first) for first in table["ages"])]


class StandardLapse(LapseRule):
    """`now` is the rate, which the projection has set from the step's opening moneyness."""

    def yearly_rate(self, situation: Situation, now: Value) -> Value:
        return now


class StandardWithdrawals(WithdrawalRule):
    """`now` is the share of the most allowed, set likewise."""

    def amount(self, situation: Situation, now: Value) -> Value:
        return situation.allowance(now)


class StandardElection(ElectionRule):
    """A3.3 C)7). A step's end is the next interval's start, and `now` has that interval's terms."""

    needs_gain: ClassVar[bool] = False

    def probability(
        self, situation: Situation, option: AnnuityOption, now: Mapping[str, CurrentTerms]
    ) -> Value:
        riders = {name: position.rider for name, position in situation.riders.items()}
        states = {name: position.state for name, position in situation.riders.items()}
        current = moneyness(riders, states, situation.account_value, now)
        rate = jnp.where(option.last_chance, 1.0, current.by_band(AG43["elections"]["rates"]))
        ends_a_larger = greatest(current.values.values()) > option.value * (1 + _ROUNDING)
        return jnp.where(current.any_in_the_money("annuity_option") & ~ends_a_larger, rate, 0.0)
