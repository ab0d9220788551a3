"""The Guaranteed Minimum Withdrawal Benefit, for a term or for life."""

from typing import Annotated, Literal, NamedTuple

import jax.numpy as jnp

from vagpu.contracts.benefit_base import Base, BaseSchedule, BenefitBaseRider
from vagpu.contracts.rider import AnnuityPrice, Withdrawal
from vagpu.core import usual
from vagpu.core.arrays import Value, look_up, positive_part
from vagpu.core.parameters import Amount, Interest, Rate, RatesByAge, Years, column
from vagpu.core.period import Period
from vagpu.core.usual import Usual

# A balance this small a share of the base is the rounding left by its last payment.
USED_UP = 1e-4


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
