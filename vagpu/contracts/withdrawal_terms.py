"""The keys and the state of a Guaranteed Minimum Withdrawal Benefit."""

from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import jax.numpy as jnp

from vagpu.contracts.benefit_base import AS_BASE, Base, BenefitBaseRider, given_or
from vagpu.contracts.rider import WITHDRAWN
from vagpu.core import usual
from vagpu.core.arrays import Value, look_up, safe_ratio
from vagpu.core.parameters import (
    TABLE_LENGTH,
    Amount,
    Interest,
    Multiple,
    Rate,
    RatesByAge,
    Years,
    column,
)
from vagpu.core.period import Period, whole_years
from vagpu.core.usual import Usual

# A rate in the inforce may have been rounded by this much.
_ROUNDING = 1e-6


class WithdrawalState(NamedTuple):
    """A part that the design lacks is None."""

    base: Base
    locked_rate: Value  # 0 until the first withdrawal
    balance: Value  # still guaranteed, by a benefit for a term
    amount: Value = None  # a year, where it is not simply the locked rate of the base
    withdrawn: Value = None  # in this contract year
    bonus_base: Value = None
    bonus_ends: Value = None  # the last anniversary with a bonus, in years from issue
    other_end: Value = None  # had the last close step-up gone the other way; for derivatives
    late_deposits: Value = None  # of this contract year, which earn none of its bonus
    deferral_base: Value = None  # 0 after any withdrawal
    share_when_empty: Value = None  # of the yearly amount; locked with the rate
    is_funded: Value = None  # 1 until the account is empty


def _uses_premium(rider: Any) -> bool:
    simple_bonus = rider.bonus_rate is not None and rider.bonus_basis == "premium"
    return simple_bonus or rider.rollup_cap is not None or rider.deferral_multiple is not None


def _keeps_amount(rider: Any) -> bool:
    return rider.withdrawals_reduce_base or rider.step_up_rate == "greater_amount"


def _counts_withdrawals(rider: Any) -> bool:
    return rider.limit_period == "contract_year" or rider.bonus_in_any_year


def _has_bonus_base(rider: Any) -> bool:
    return rider.bonus_rate is not None and rider.bonus_basis == "bonus_base"


def _given(key: str) -> Any:
    return lambda rider: getattr(rider, key) is not None


class WithdrawalTerms(BenefitBaseRider):
    withdrawal_rate: Annotated[RatesByAge, Usual(0, 0.2)] = None
    for_life: bool = True
    earliest_age: Annotated[Years, usual.AGE] = 0
    payment_timing: Literal["each_step", "anniversary", "after_anniversary"] = "each_step"
    locked_rate: Annotated[Rate, Usual(0, 0.2)] = column("{name}_locked_rate", blank=0.0)
    balance: Amount = column("{name}_balance", only_if=lambda rider: not rider.for_life)
    balance_steps_up: bool = True
    bonus_rate: Interest = None
    bonus_years: Years = 10
    bonus_basis: Literal["benefit_base", "premium", "bonus_base"] = "benefit_base"
    premium: Amount = column("premium", only_if=_uses_premium)
    bonus_in_any_year: bool = False
    bonus_restarts_until_age: Annotated[Years, usual.AGE] = None
    bonus_deposit_years: Years = None
    deferral_multiple: Annotated[Multiple, Usual(1, 6)] = None
    deferral_years: Years = 0
    deferral_age: Annotated[Years, usual.AGE] = 0
    step_up_rate: Literal["locked", "attained", "greater_amount"] = "locked"
    withdrawal_rate_when_empty: Annotated[RatesByAge, Usual(0, 0.2)] = None
    withdrawals_reduce_base: bool = False
    limit_period: Literal["step", "contract_year"] = "step"
    balance_paid_on_death: bool = False
    annual_amount: Amount = column("{name}_annual_amount", AS_BASE, _keeps_amount)
    withdrawn: Amount = column(WITHDRAWN, 0.0, _counts_withdrawals)
    bonus_base: Amount = column("{name}_bonus_base", AS_BASE, _has_bonus_base)
    bonus_ends: Years = column("{name}_bonus_ends", AS_BASE, _given("bonus_restarts_until_age"))
    deferral_base: Amount = column("{name}_deferral_base", AS_BASE, _given("deferral_multiple"))
    late_deposits: Amount = column("{name}_late_deposits", 0.0, _given("bonus_deposit_years"))
    locked_rate_when_empty: Annotated[Rate, Usual(0, 0.2)] = column(
        "{name}_locked_rate_when_empty", AS_BASE, _given("withdrawal_rate_when_empty")
    )

    at_issue: ClassVar[dict[str, float]] = {
        **BenefitBaseRider.at_issue,
        **{"balance": 1.0, "bonus_base": 1.0, "locked_rate": 0.0, "annual_amount": 0.0},
        "late_deposits": 0.0,
        **dict.fromkeys(("bonus_ends", "deferral_base", "locked_rate_when_empty"), AS_BASE),
    }

    def __check_init__(self) -> None:
        has_bonus, resets_rate = self.bonus_rate is not None, self.step_up_rate != "locked"
        for_life_only = _keeps_amount(self) or self.withdrawal_rate_when_empty is not None
        restarts = self.bonus_restarts_until_age is not None
        faults = {
            "withdrawal_rate is required": self.withdrawal_rate is None,
            "a base grows by bonus_rate or by rollup_rate, not both": has_bonus and self.rolls_up,
            "balance needs for_life = false": self.for_life and self.balance is not None,
            "balance_paid_on_death needs for_life = false": (
                self.for_life and self.balance_paid_on_death
            ),
            'withdrawals_reduce_base, withdrawal_rate_when_empty and "greater_amount" need '
            "for_life = true": for_life_only and not self.for_life,
            "step_up_rate and bonus_restarts_until_age need a design that ratchets": (
                (resets_rate or restarts) and not self.ratchets
            ),
            "the keys of a bonus need bonus_rate": not has_bonus
            and (restarts or self.bonus_in_any_year or self.bonus_deposit_years is not None),
            "a gmwb has its own limit, so it takes no dollar_for_dollar_limit": self.has_limit,
            "a gmwb pays on after the account is empty, and ends with the life or the balance; "
            "remove its ends_ keys": self.has_end or self.ends_when_empty,
        }
        for cause in (cause for cause, is_found in faults.items() if is_found):
            raise ValueError(cause)

    def jumping_keys(self) -> list[str]:
        own = ["bonus_restarts_until_age"] * (self.bonus_restarts_until_age is not None)
        return super().jumping_keys() + own + ["step_up_rate"] * (self.step_up_rate != "locked")

    def idle_keys(self) -> dict[str, str]:
        bonus = ("bonus_years", "bonus_basis") if self.bonus_rate is None else ()
        idle = super().idle_keys() | dict.fromkeys(bonus, "without bonus_rate")
        if self.deferral_multiple is None:
            idle |= dict.fromkeys(("deferral_years", "deferral_age"), "without deferral_multiple")
        return idle | ({"balance_steps_up": "on a benefit for life"} if self.for_life else {})

    def start(self) -> WithdrawalState:
        base = super().start()
        state = WithdrawalState(base, self.locked_rate, self.balance)
        if _keeps_amount(self):
            amount = given_or(self.annual_amount, self.locked_rate * base.amount)
            state = state._replace(amount=jnp.where(self.locked_rate > 0, amount, 0.0))
        if _counts_withdrawals(self):
            state = state._replace(withdrawn=self.withdrawn)
        if _has_bonus_base(self):
            state = state._replace(bonus_base=given_or(self.bonus_base, base.amount))
        if self.bonus_restarts_until_age is not None:
            ends = given_or(self.bonus_ends, self.bonus_years)
            state = state._replace(bonus_ends=ends, other_end=ends)
        if self.bonus_deposit_years is not None:
            state = state._replace(late_deposits=self.late_deposits)
        if self.deferral_multiple is not None:
            promised = given_or(self.deferral_base, self.deferral_multiple * self.premium)
            state = state._replace(deferral_base=jnp.where(self.locked_rate > 0, 0.0, promised))
        if self.withdrawal_rate_when_empty is not None:
            state = state._replace(share_when_empty=self._locked_share(), is_funded=1.0)
        return state

    def carried(self, state: Any) -> dict[str, Value]:
        if not isinstance(state, WithdrawalState):
            return super().carried(state)
        same = "locked_rate", "balance", "withdrawn", "bonus_base", "bonus_ends", "deferral_base"
        keys = {name: getattr(state, name) for name in (*same, "late_deposits")}
        keys["annual_amount"] = state.amount
        if state.share_when_empty is not None:
            keys["locked_rate_when_empty"] = state.share_when_empty * state.locked_rate
        return super().carried(state.base) | {k: it for k, it in keys.items() if it is not None}

    def _locked_share(self) -> Value:
        """Unless the inforce says, that of the youngest age band that pays the locked rate."""
        ages = jnp.arange(TABLE_LENGTH)
        pays = (self.withdrawal_rate >= self.locked_rate - _ROUNDING) & (ages >= self.earliest_age)
        by_band = self.share_when_empty_at(jnp.min(jnp.where(pays, ages, TABLE_LENGTH)))
        given = safe_ratio(self.locked_rate_when_empty, self.locked_rate)
        return jnp.where(self.locked_rate_when_empty < 0, by_band, given)

    def rate_at(self, age: Value) -> Value:
        return jnp.where(age >= self.earliest_age, look_up(self.withdrawal_rate, age), 0.0)

    def share_when_empty_at(self, age: Value) -> Value:
        if self.withdrawal_rate_when_empty is None:
            return None
        rates = self.withdrawal_rate_when_empty, self.withdrawal_rate
        return safe_ratio(*(look_up(it, age) for it in rates))

    def deferral_month(self, period: Period) -> Value:
        """Of the projection: the first anniversary that has both the years and the age."""
        calendar = period.calendar
        by_age = 12 * self.deferral_age - calendar.age_months + calendar.duration_months
        months = jnp.maximum(jnp.round(jnp.maximum(12 * self.deferral_years, by_age)), 1)
        return 12 * whole_years(months + 11) - calendar.duration_months

    def is_withdrawing(self, state: WithdrawalState) -> Value:
        return state.locked_rate > 0

    def locked_amount(self, state: WithdrawalState) -> Value:
        """A year, while there is an account; 0 until the first withdrawal."""
        return state.locked_rate * state.base.amount if state.amount is None else state.amount

    def earning_bonus(self, state: WithdrawalState) -> Value:
        by_basis = {"premium": self.premium, "bonus_base": state.bonus_base}
        return by_basis.get(self.bonus_basis, state.base.level)
