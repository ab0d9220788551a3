"""Guaranteed Minimum Death Benefits, AG 43 Section III A)1)."""

import functools
import itertools
from typing import Any, ClassVar, Literal

import jax.numpy as jnp
import numpy as np

from vagpu.contracts.benefit_base import Base, BenefitBaseRider
from vagpu.contracts.guarantee_value import (
    DeathTerms,
    ValueBasis,
    insurance,
)
from vagpu.contracts.rider import Rider, Withdrawal
from vagpu.core.arrays import Value, greatest, positive_part, safe_ratio, total
from vagpu.core.parameters import Amount, Multiple, Share, column
from vagpu.core.period import OLDEST_AGE, Period

# A roll-up that resets is valued at so many rates, and on straight lines between them.
_RATES_VALUED = 5
_ROUNDING = 1e-5


class DeathBenefit(BenefitBaseRider):
    """Pays at least the benefit base on death."""

    benefit_type: ClassVar[str] = "gmdb"
    living: ClassVar[bool] = False

    def death_claim(self, state: Base, account_value: Value, now: Any) -> Value:
        return positive_part(state.amount - account_value)

    def exercise_terms(self, period: Period, basis: ValueBasis) -> DeathTerms:
        """As if it never ended, VM-21 6.C.3.g, but with no growth after its end."""
        months: Value = 12 * OLDEST_AGE
        if self.has_end:
            months = positive_part(self.end_month(period) - period.elapsed_months)
        interest, growth = jnp.log1p(basis.interest), self.growth_within(period, months)
        deaths = functools.partial(insurance, period, basis)

        def rolling_at(rate: Value) -> Value:
            force = jnp.log1p(rate)
            to_come = force * growth.rollup_years
            if self.rollup_cap is not None:
                to_come = jnp.minimum(to_come, self._room_under_cap(period, force))
            full_years = jnp.floor(safe_ratio(to_come, force) + _ROUNDING)
            growing = deaths(interest - force, 0) - deaths(interest - force, full_years)
            return growing + jnp.exp(to_come) * deaths(interest, full_years)

        rolling: Value = None
        if reset := self.rollup_reset:
            shares = np.linspace(0, 1, _RATES_VALUED).tolist()
            rolling = [rolling_at(reset.floor + it * (reset.cap - reset.floor)) for it in shares]
        elif self.rolls_up:
            rolling = rolling_at(self.rollup_rate)
        return DeathTerms(deaths(interest, 0), rolling, growth.ratchets)

    def _room_under_cap(self, period: Period, force: Value) -> Value:
        """The logarithm of cap over roll-up, which pro rata withdrawals leave as it is."""
        opening, first = self.start(), Period(period.calendar, 0 * period.elapsed_months, 1)
        years = self.growth_within(first, period.elapsed_months).rollup_years
        grown = opening.rolling * jnp.exp(force * years)
        return jnp.log(jnp.maximum(safe_ratio(opening.cap, grown), 1.0))

    def _rolling_factor(self, state: Base, terms: DeathTerms) -> Value:
        if (reset := self.rollup_reset) is None:
            return terms.rolling
        place = safe_ratio(state.rate - reset.floor, reset.cap - reset.floor) * (_RATES_VALUED - 1)
        rises = enumerate(itertools.pairwise(terms.rolling))
        return terms.rolling[0] + total(jnp.clip(place - n, 0, 1) * (b - a) for n, (a, b) in rises)

    def exercise_value(self, state: Base, terms: DeathTerms, account_value: Value) -> Value:
        parts = []
        if state.level is not None:
            level = state.level
            if terms.ratchets is not None:
                level = jnp.where(terms.ratchets, jnp.maximum(level, account_value), level)
            parts.append(level * terms.level)
        if state.rolling is not None:
            rolled = state.rolling * self._rolling_factor(state, terms)
            if state.cap is not None:
                rolled = jnp.minimum(rolled, jnp.maximum(state.cap, state.rolling) * terms.level)
            parts.append(rolled)
        if self.maximum_base is None:
            return greatest(parts)
        return jnp.minimum(greatest(parts), self.maximum_base * terms.level)


class EarningsBenefit(Rider):
    """Pays a share of the gain over premium on death, up to `cap` times premium."""

    benefit_type: ClassVar[str] = "earnings_benefit"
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

    def exercise_value(self, state: Value, terms: DeathTerms, account_value: Value) -> Value:
        return self.death_claim(state, account_value, None) * terms.level
