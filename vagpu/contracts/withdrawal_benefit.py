"""The Guaranteed Minimum Withdrawal Benefit, for a term or for life."""

from typing import Annotated, ClassVar, Literal, NamedTuple

import jax.numpy as jnp

from vagpu.assumptions.annuities import annuity_due
from vagpu.contracts.benefit_base import Base, BaseSchedule, BenefitBaseRider
from vagpu.contracts.guarantee_value import (
    Growth,
    Terms,
    ValueBasis,
    months_until,
)
from vagpu.contracts.rider import AnnuityPrice, Withdrawal
from vagpu.core import usual
from vagpu.core.arrays import Value, look_up, positive_part, safe_ratio
from vagpu.core.parameters import TABLE_LENGTH, Amount, Interest, Rate, RatesByAge, Years, column
from vagpu.core.period import OLDEST_AGE, Period, whole_years
from vagpu.core.usual import Usual

# A balance this small a share of the base is the rounding left by its last payment.
USED_UP = 1e-4
# Stands in for a rate of zero beneath a ratio.
_LEAST_INTEREST = 1e-9


class WithdrawalState(NamedTuple):
    base: Base
    locked_rate: Value  # 0 until the first withdrawal
    balance: Value  # still guaranteed; None if the benefit is for life


class WithdrawalSchedule(NamedTuple):
    rate_on_offer: Value
    years_paid: Value  # the share of a year's amount that falls in this step
    bonus_rate: Value


def _uses_premium(rider: "WithdrawalBenefit") -> bool:
    simple_bonus = rider.bonus_rate is not None and rider.bonus_basis == "premium"
    return simple_bonus or rider.rollup_cap is not None


class WithdrawalBenefit(BenefitBaseRider):
    """Guarantees a share of the base each year, at the rate for the age at first withdrawal.

    Only withdrawals beyond that amount reduce the base. A step-up is `design = "ratchet"`.
    """

    benefit_type: ClassVar[str] = "gmwb"

    withdrawal_rate: Annotated[RatesByAge, Usual(0, 0.2)] = None
    for_life: bool = True
    earliest_age: Annotated[Years, usual.AGE] = 0
    payment_timing: Literal["each_step", "anniversary"] = "each_step"
    locked_rate: Annotated[Rate, Usual(0, 0.2)] = column("{name}_locked_rate", blank=0.0)
    balance: Amount = column("{name}_balance", only_if=lambda rider: not rider.for_life)
    balance_steps_up: bool = True
    bonus_rate: Interest = None
    bonus_years: Years = 10
    bonus_basis: Literal["benefit_base", "premium"] = "benefit_base"
    premium: Amount = column("premium", only_if=_uses_premium)

    def __check_init__(self) -> None:
        if self.withdrawal_rate is None:
            raise ValueError("withdrawal_rate is required")
        if self.bonus_rate is not None and self.rolls_up:
            raise ValueError("a base grows by bonus_rate or by rollup_rate, not both")
        if self.for_life and self.balance is not None:
            raise ValueError("balance needs for_life = false")

    def idle_keys(self) -> dict[str, str]:
        bonus = ("bonus_years", "bonus_basis") if self.bonus_rate is None else ()
        idle = super().idle_keys() | dict.fromkeys(bonus, "without bonus_rate")
        return idle | ({"balance_steps_up": "on a benefit for life"} if self.for_life else {})

    def start(self) -> WithdrawalState:
        return WithdrawalState(super().start(), self.locked_rate, self.balance)

    def rate_at(self, age: Value) -> Value:
        return jnp.where(age >= self.earliest_age, look_up(self.withdrawal_rate, age), 0.0)

    def schedule(self, period: Period) -> BaseSchedule:
        yearly = self.payment_timing == "anniversary"
        bonus_rate = self.bonus_rate
        if bonus_rate is not None:
            bonus_rate = jnp.where(period.completed_years < self.bonus_years, bonus_rate, 0.0)
        own = WithdrawalSchedule(
            rate_on_offer=self.rate_at(period.age),
            years_paid=jnp.where(period.has_anniversary, 1.0, 0.0) if yearly else period.years,
            bonus_rate=bonus_rate,
        )
        return super().schedule(period)._replace(own=own)

    def benefit_base(self, state: WithdrawalState) -> Value:
        return state.base.amount

    def guarantee(self, state: WithdrawalState) -> Value:
        return state.base.amount if self.for_life else state.balance

    def is_charged(self, state: WithdrawalState) -> Value:
        return True if self.for_life else state.balance > USED_UP * state.base.amount

    def is_withdrawing(self, state: WithdrawalState) -> Value:
        return state.locked_rate > 0

    def accrue(self, state: WithdrawalState, now: BaseSchedule) -> WithdrawalState:
        return self._grown(state, super().accrue(state.base, now))

    def _grown(self, state: WithdrawalState, base: Base) -> WithdrawalState:
        """A roll-up, like a bonus, rewards deferral: it stops at the first withdrawal."""
        if base is state.base:
            return state
        deferring, balance = ~self.is_withdrawing(state), state.balance
        if base.rolling is not None:
            base = base._replace(rolling=jnp.where(deferring, base.rolling, state.base.rolling))
        if balance is not None and self.balance_steps_up:
            balance += jnp.where(deferring, base.amount - state.base.amount, 0.0)
        return WithdrawalState(base, state.locked_rate, balance)

    def _rate(self, state: WithdrawalState, now: BaseSchedule) -> Value:
        return jnp.where(self.is_withdrawing(state), state.locked_rate, now.own.rate_on_offer)

    def allowance(self, state: WithdrawalState, utilization: Value, now: BaseSchedule) -> Value:
        amount = self._rate(state, now) * state.base.amount * now.own.years_paid * utilization
        return amount if self.for_life else jnp.minimum(amount, state.balance)

    def after_withdrawal(
        self, state: WithdrawalState, withdrawal: Withdrawal, now: BaseSchedule
    ) -> WithdrawalState:
        allowed = self.allowance(state, 1.0, now)
        if withdrawal.required_by_law is not None:
            allowed = jnp.maximum(allowed, withdrawal.required_by_law)
        guaranteed = jnp.minimum(withdrawal.amount, allowed)
        before = positive_part(withdrawal.account_before - guaranteed)
        has_excess = withdrawal.amount > guaranteed
        share_left = withdrawal.account_after / jnp.where(before > 0, before, 1.0)
        excess = Withdrawal(
            withdrawal.amount - guaranteed,
            before,
            withdrawal.account_after,
            jnp.where(has_excess & (before > 0), share_left, 1.0),
        )
        balance = state.balance
        if balance is not None:
            remaining = Base(positive_part(balance - guaranteed), None, None)
            balance = super().after_withdrawal(remaining, excess, now).level
        return WithdrawalState(
            super().after_withdrawal(state.base, excess, now),
            jnp.where(withdrawal.amount > 0, self._rate(state, now), state.locked_rate),
            balance,
        )

    def after_deposit(
        self, state: WithdrawalState, amount: Value, now: BaseSchedule
    ) -> WithdrawalState:
        balance = None if state.balance is None else state.balance + amount
        return state._replace(base=super().after_deposit(state.base, amount, now), balance=balance)

    def on_anniversary(
        self, state: WithdrawalState, account_value: Value, now: BaseSchedule
    ) -> WithdrawalState:
        base = state.base
        if self.bonus_rate is not None:
            basis = self.premium if self.bonus_basis == "premium" else base.level
            bonus = jnp.where(self.is_withdrawing(state), 0.0, now.own.bonus_rate * basis)
            base = base._replace(level=base.level + bonus)
        state = self._grown(state, super().on_anniversary(base, account_value, now))
        if self.for_life or not (self.ratchets and self.balance_steps_up):
            return state
        steps_up = now.ratchets & self.is_charged(state) & (account_value > state.balance)
        return state._replace(balance=jnp.where(steps_up, account_value, state.balance))

    def maturity_value(
        self, state: WithdrawalState, price: AnnuityPrice, now: BaseSchedule
    ) -> Value:
        if not self.for_life:
            return state.balance
        return self._rate(state, now) * state.base.amount * price(True, 0.0, True)

    def exercise_terms(self, period: Period, basis: ValueBasis, start_age: Value = 0) -> Terms:
        """If it has not begun, it starts no earlier than `start_age`."""
        calendar, ages = period.calendar, jnp.arange(TABLE_LENGTH)
        is_offered = (self.withdrawal_rate > 0) & (ages >= self.earliest_age)
        first_age = jnp.maximum(jnp.min(jnp.where(is_offered, ages, OLDEST_AGE)), start_age)
        months = months_until(period, 12 * first_age - calendar.age_months)
        age_months = period.age_months + months
        rate = self.rate_at(whole_years(age_months))
        growth = self.growth_within(period, months)
        if self.bonus_rate is not None:
            last = jnp.minimum(
                whole_years(period.duration_months + months), jnp.ceil(self.bonus_years)
            )
            bonuses = positive_part(last - period.completed_years)
            simple = self.bonus_basis == "premium"
            compound = jnp.expm1(jnp.log1p(self.bonus_rate) * bonuses)
            growth = growth._replace(bonus=self.bonus_rate * bonuses if simple else compound)
        can_start = period.elapsed_months + months < calendar.months_to_maturity
        deferral = jnp.where(can_start, basis.deferral(period, months), 0.0)
        if not self.for_life:
            force = jnp.log1p(jnp.maximum(basis.interest, _LEAST_INTEREST))
            return Terms(months, growth, deferral, rate, None, force, -1 / jnp.expm1(-force))
        deferred = annuity_due(basis.before_exercise, calendar, age_months, basis.interest, 0.0)
        started = annuity_due(basis.annuitant, calendar, period.age_months, basis.interest, 0.0)
        return Terms(months, growth, deferral * rate * deferred, rate, started)

    def with_bonuses(self, base: Base, growth: Growth) -> Base:
        if growth.bonus is None:
            return base
        earning = self.premium if self.bonus_basis == "premium" else base.level
        return base._replace(level=base.level + growth.bonus * earning)

    def exercise_value(self, state: WithdrawalState, terms: Terms, account_value: Value) -> Value:
        """At the most allowed each year. Payments for a term are certain once they begin."""
        started, base = self.is_withdrawing(state), state.base.amount
        grown = self.grown_base(state.base, terms.growth, account_value)
        if self.for_life:
            paying = state.locked_rate * base * terms.started_factor
            return jnp.where(started, paying, grown * terms.factor)
        payment = jnp.where(started, state.locked_rate * base, terms.income_rate * grown)
        balance = state.balance
        if self.balance_steps_up:
            balance = balance + jnp.where(started, 0.0, grown - base)
        balance = jnp.where(payment > 0, balance, 0.0)
        full_payments = jnp.floor(safe_ratio(balance, payment))
        discounted_away = -jnp.expm1(-terms.force * full_payments)
        last_payment = (balance - full_payments * payment) * (1 - discounted_away)
        at_exercise = payment * discounted_away * terms.perpetuity + last_payment
        return jnp.where(started, 1.0, terms.factor) * at_exercise
