"""The Guaranteed Minimum Withdrawal Benefit, for a term or for life."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from vagpu.assumptions.market_view import MarketView
from vagpu.contracts.benefit_base import Base, BaseSchedule
from vagpu.contracts.rider import AnnuityPrice, Withdrawal
from vagpu.contracts.withdrawal_terms import WithdrawalState
from vagpu.contracts.withdrawal_value import ValuedWithdrawals
from vagpu.core.arrays import Value, positive_part, safe_ratio
from vagpu.core.jumps import BAND, switch, unless_empty
from vagpu.core.period import Period, whole_years

# A balance this small a share of the base is the rounding left by its last payment.
USED_UP = 1e-4


class WithdrawalSchedule(NamedTuple):
    """A part that the design lacks is None."""

    rate_on_offer: Value
    years_paid: Value  # the share of a year's amount that falls in this step
    bonus_rate: Value
    share_when_empty: Value = None
    attained: tuple[Value, Value] | None = None  # the first and the last again, at a step-up
    completed_years: Value = None
    restarts_bonus: Value = None
    deposit_is_late: Value = None
    is_deferral_date: Value = None


def _in_bonus_period(state: WithdrawalState, completed_years: Value) -> Value:
    """1 or 0. Its derivative is that of a straight line between the period's two possible ends."""
    ends, other = jax.lax.stop_gradient((state.bonus_ends, state.other_end))
    within, otherwise = (jnp.where(completed_years < it, 1.0, 0.0) for it in (ends, other))
    slope = (within - otherwise) / jnp.where(ends == other, 1.0, ends - other)
    return within + slope * (state.bonus_ends - ends)


class WithdrawalBenefit(ValuedWithdrawals):
    """Guarantees a share of the base each year, at the rate for the age at first withdrawal.

    Only withdrawals beyond that amount reduce it. A step-up is `design = "ratchet"`.
    """

    benefit_type: ClassVar[str] = "gmwb"

    def schedule(self, period: Period) -> BaseSchedule:
        age = period.age
        if self.payment_timing == "after_anniversary":
            age = whole_years(period.age_months + period.months_to_event)
        yearly = self.payment_timing != "each_step"
        own = WithdrawalSchedule(
            rate_on_offer=self.rate_at(age),
            years_paid=jnp.where(period.has_anniversary, 1.0, 0.0) if yearly else period.years,
            bonus_rate=self.bonus_rate,
            share_when_empty=self.share_when_empty_at(age),
        )
        if self.step_up_rate != "locked":
            attained = whole_years(period.age_months + period.months_to_end)
            own = own._replace(
                attained=(self.rate_at(attained), self.share_when_empty_at(attained))
            )
        if self.bonus_restarts_until_age is not None:
            then = whole_years(period.age_months + period.months_to_end)
            restarts = then <= self.bonus_restarts_until_age
            own = own._replace(completed_years=period.completed_years, restarts_bonus=restarts)
        elif self.bonus_rate is not None:
            is_earned = period.completed_years < self.bonus_years
            own = own._replace(bonus_rate=jnp.where(is_earned, self.bonus_rate, 0.0))
        if self.bonus_deposit_years is not None:
            is_late = period.duration_months >= jnp.round(12 * self.bonus_deposit_years)
            own = own._replace(deposit_is_late=is_late)
        if self.deferral_multiple is not None:
            own = own._replace(is_deferral_date=period.contains(self.deferral_month(period)))
        return super().schedule(period)._replace(own=own)

    def benefit_base(self, state: WithdrawalState) -> Value:
        return state.base.amount

    def guarantee(self, state: WithdrawalState) -> Value:
        """For life, the base that would give the yearly amount at the locked rate."""
        if state.amount is not None:
            return jnp.maximum(state.base.amount, safe_ratio(state.amount, state.locked_rate))
        return state.base.amount if self.for_life else state.balance

    def is_charged(self, state: WithdrawalState) -> Value:
        return True if self.for_life else state.balance > USED_UP * state.base.amount

    def observe(
        self, state: WithdrawalState, market: MarketView, account_value: Value, now: BaseSchedule
    ) -> WithdrawalState:
        if self.withdrawal_rate_when_empty is None:
            return state
        return state._replace(
            is_funded=unless_empty(account_value, self.guarantee(state), 1.0, 0.0)
        )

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
        return state._replace(base=base, balance=balance)

    def least_on_death(self, state: WithdrawalState) -> Value:
        return state.balance if self.balance_paid_on_death else None

    def _rate(self, state: WithdrawalState, now: BaseSchedule) -> Value:
        return jnp.where(self.is_withdrawing(state), state.locked_rate, now.own.rate_on_offer)

    def _share_when_empty(self, state: WithdrawalState, now: BaseSchedule) -> Value:
        started = self.is_withdrawing(state)
        return jnp.where(started, state.share_when_empty, now.own.share_when_empty)

    def _full_amount(self, state: WithdrawalState, now: BaseSchedule) -> Value:
        """A year, while there is an account."""
        amount = self._rate(state, now) * state.base.amount
        if state.amount is None:
            return amount
        return jnp.where(self.is_withdrawing(state), state.amount, amount)

    def _yearly_amount(self, state: WithdrawalState, now: BaseSchedule) -> Value:
        if state.is_funded is None:
            return self._full_amount(state, now)
        share = self._share_when_empty(state, now)
        return self._full_amount(state, now) * (share + state.is_funded * (1 - share))

    def allowance(self, state: WithdrawalState, utilization: Value, now: BaseSchedule) -> Value:
        amount = self._yearly_amount(state, now) * now.own.years_paid * utilization
        if self.limit_period == "contract_year":
            most = jnp.maximum(utilization, 1.0) * self._full_amount(state, now)
            room = positive_part(most - state.withdrawn)
            amount = jnp.where((utilization > 1) | (amount < room), amount, room)
        return amount if self.for_life else jnp.minimum(amount, state.balance)

    def after_withdrawal(
        self, state: WithdrawalState, withdrawal: Withdrawal, now: BaseSchedule
    ) -> WithdrawalState:
        allowed = self.allowance(state, 1.0, now)
        if self.limit_period == "contract_year":
            allowed = positive_part(self._full_amount(state, now) - state.withdrawn)
            allowed = allowed if self.for_life else jnp.minimum(allowed, state.balance)
        if withdrawal.required_by_law is not None:
            allowed = jnp.maximum(allowed, withdrawal.required_by_law)
        guaranteed, excess = withdrawal.beyond(allowed)
        is_taken, from_account = (
            withdrawal.amount > 0,
            withdrawal.account_before - excess.account_before,
        )
        falling = ("highest", "level", "rolling") if self.withdrawals_reduce_base else ("highest",)
        base = state.base.changed(lambda part: positive_part(part - from_account), *falling)
        base = super().after_withdrawal(base, excess, now)
        after = state._replace(
            base=base, locked_rate=jnp.where(is_taken, self._rate(state, now), state.locked_rate)
        )
        if state.balance is not None:
            remaining = Base(None, positive_part(state.balance - guaranteed), None)
            after = after._replace(balance=super().after_withdrawal(remaining, excess, now).rolling)
        if state.amount is not None:
            amount = self._full_amount(state, now) * excess.share_left
            after = after._replace(amount=jnp.where(is_taken, amount, state.amount))
        if state.withdrawn is not None:
            after = after._replace(withdrawn=state.withdrawn + withdrawal.amount)
        if state.bonus_base is not None:
            most = jnp.where(excess.share_left < 1, base.amount, state.bonus_base)
            after = after._replace(bonus_base=jnp.minimum(state.bonus_base, most))
        if state.deferral_base is not None:
            after = after._replace(deferral_base=jnp.where(is_taken, 0.0, state.deferral_base))
        if state.share_when_empty is not None:
            after = after._replace(share_when_empty=self._share_when_empty(state, now))
        return after

    def after_deposit(
        self, state: WithdrawalState, amount: Value, now: BaseSchedule
    ) -> WithdrawalState:
        base = super().after_deposit(state.base, amount, now)
        added = amount if self.maximum_base is None else base.amount - state.base.amount
        gains = {
            "balance": lambda: amount,
            "amount": lambda: state.locked_rate * added,
            "bonus_base": lambda: added,
            "late_deposits": lambda: jnp.where(now.own.deposit_is_late, added, 0.0),
            "deferral_base": lambda: jnp.where(state.deferral_base > 0, amount, 0.0),
        }
        held = ((name, getattr(state, name), gain) for name, gain in gains.items())
        return state._replace(
            base=base, **{name: part + gain() for name, part, gain in held if part is not None}
        )

    def at_step_end(
        self, state: WithdrawalState, account_value: Value, now: BaseSchedule
    ) -> WithdrawalState:
        if self.step_up_months == 12 and self.highest_value_months is None:
            return state
        if self.step_up_months == 12:
            return state._replace(base=super().at_step_end(state.base, account_value, now))
        if self.highest_value_months is not None:
            # Once withdrawals have begun, the highest value waits for the anniversary.
            now = now._replace(steps_up=now.steps_up & ~self.is_withdrawing(state))
        value = self.step_up_value(account_value, now.steps_up)
        raised = self._grown(state, super().at_step_end(state.base, account_value, now))
        return self._after_step_up(raised, state.base.amount, value, now)

    def on_anniversary(
        self, state: WithdrawalState, account_value: Value, now: BaseSchedule
    ) -> WithdrawalState:
        base = state.base if self.bonus_rate is None else self._with_bonus(state, now)
        after = self._grown(state, super().on_anniversary(base, account_value, now))
        if self.ratchets:
            value = self.step_up_value(account_value, now.ratchets, base.highest)
            after = self._after_step_up(after, base.amount, value, now)
        if state.deferral_base is not None:
            promised = jnp.where(now.own.is_deferral_date, state.deferral_base, 0.0)
            raised = after.base.changed(lambda it: jnp.maximum(it, promised), "level", "rolling")
            after = self._grown(after, self.capped(raised))
        if state.amount is not None:
            least = after.locked_rate * after.base.amount
            after = after._replace(amount=jnp.maximum(after.amount, least))
        return after._replace(
            withdrawn=None if state.withdrawn is None else 0.0,
            late_deposits=None if state.late_deposits is None else 0.0,
        )

    def _with_bonus(self, state: WithdrawalState, now: BaseSchedule) -> Base:
        is_forfeit = state.withdrawn > 0 if self.bonus_in_any_year else self.is_withdrawing(state)
        basis = self.earning_bonus(state)
        if state.late_deposits is not None and self.bonus_basis != "premium":
            basis = positive_part(basis - state.late_deposits)
        if state.bonus_ends is not None:
            basis = basis * _in_bonus_period(state, now.own.completed_years)
        bonus = jnp.where(is_forfeit, 0.0, now.own.bonus_rate * basis)
        return self.capped(state.base._replace(level=state.base.level + bonus))

    def _after_step_up(
        self, state: WithdrawalState, before: Value, value: Value, now: BaseSchedule
    ) -> WithdrawalState:
        """What else changes when a base of `before` has been tested against `value`."""
        own, started = now.own, self.is_withdrawing(state)
        if state.balance is not None and self.balance_steps_up:
            steps_up = self.is_charged(state) & (value > state.balance)
            state = state._replace(balance=jnp.where(steps_up, value, state.balance))
        if self.maximum_base is not None:
            value = jnp.minimum(value, self.maximum_base)

        def if_above(threshold: Value, stepped_up: Value, otherwise: Value) -> Value:
            return switch(-value, -threshold, stepped_up, otherwise)

        if state.bonus_ends is not None:
            ends = own.completed_years + 1 + self.bonus_years
            ends = jnp.where(own.restarts_bonus, ends, state.bonus_ends)
            least = before if state.bonus_base is None else jnp.maximum(before, state.bonus_base)
            other = jnp.where(value > (1 - BAND) * least, ends, state.other_end)
            state = state._replace(
                bonus_ends=if_above(least, ends, state.bonus_ends),
                other_end=jnp.where(value > least, state.bonus_ends, other),
            )
        if state.bonus_base is not None:
            raised = jnp.maximum(state.bonus_base, value)
            state = state._replace(bonus_base=if_above(before, raised, state.bonus_base))
        if self.step_up_rate == "attained":
            rate, share = own.attained
            rises, is_level = started & (rate > state.locked_rate), rate == state.locked_rate
            locked = {"locked_rate": rate} | ({} if share is None else {"share_when_empty": share})
            for name, new in locked.items():
                old = getattr(state, name)
                # A step-up at the same rate makes up for an earlier one that was nearly missed.
                new = jnp.where(rises, new, jnp.where(is_level, jax.lax.stop_gradient(old), old))
                state = state._replace(**{name: if_above(before, new, old)})
        if state.amount is not None:
            amount = state.locked_rate * state.base.amount
            if self.step_up_rate == "greater_amount":
                amount = jnp.maximum(amount, jnp.where(started, own.attained[0] * value, 0.0))
            state = state._replace(amount=jnp.maximum(state.amount, amount))
        return state

    def with_next_rates(
        self, state: WithdrawalState, market: MarketView, now: BaseSchedule
    ) -> WithdrawalState:
        if self.rollup_reset is None:
            return state
        return state._replace(base=super().with_next_rates(state.base, market, now))

    def maturity_value(
        self, state: WithdrawalState, price: AnnuityPrice, now: BaseSchedule
    ) -> Value:
        if not self.for_life:
            return state.balance
        return self._full_amount(state, now) * price(True, 0.0, True)

    def share_after_account(self, state: WithdrawalState, now: BaseSchedule) -> Value:
        return None if state.share_when_empty is None else self._share_when_empty(state, now)
