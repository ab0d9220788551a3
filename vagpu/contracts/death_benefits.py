"""Guaranteed Minimum Death Benefits, AG 43 Section III A)1)."""

from typing import Any, ClassVar, Literal

import jax.numpy as jnp

from vagpu.contracts.benefit_base import Base, BenefitBaseRider
from vagpu.contracts.rider import Rider, Withdrawal
from vagpu.core.arrays import Value, positive_part
from vagpu.core.parameters import Amount, Multiple, Share, column
from vagpu.core.period import Period


class DeathBenefit(BenefitBaseRider):
    """Pays at least the benefit base on death."""

    living: ClassVar[bool] = False

    def death_claim(self, state: Base, account_value: Value, now: Any) -> Value:
        return positive_part(state.amount - account_value)


class EarningsBenefit(Rider):
    """Pays a share of the gain over premium on death, up to `cap` times premium."""

    living: ClassVar[bool] = False

    share: Share
    cap: Multiple = None
    premium: Amount = column("premium")
    withdrawal_adjustment: Literal["pro_rata", "dollar_for_dollar"] = "pro_rata"

    def start(self) -> Value:
        return self.premium

    def schedule(self, period: Period) -> None:
        return None

    def benefit_base(self, state: Value) -> Value:
        return state

    def guarantee(self, state: Value) -> Value:
        return 0.0

    def death_claim(self, state: Value, account_value: Value, now: None) -> Value:
        claim = self.share * positive_part(account_value - state)
        return claim if self.cap is None else jnp.minimum(claim, self.cap * state)

    def after_withdrawal(self, state: Value, withdrawal: Withdrawal, now: None) -> Value:
        if self.withdrawal_adjustment == "pro_rata":
            return state * withdrawal.share_left
        return positive_part(state - withdrawal.amount)

    def after_deposit(self, state: Value, amount: Value, now: None) -> Value:
        return state + amount
