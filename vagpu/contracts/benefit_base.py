"""The benefit base that the built-in guarantees share: level, rolled up, ratcheted or both."""

from typing import Annotated, Any, Literal, NamedTuple

import jax
import jax.numpy as jnp

from vagpu.contracts.guarantee_value import Growth
from vagpu.contracts.rider import Rider, Withdrawal
from vagpu.core import usual
from vagpu.core.arrays import Value, greatest, positive_part
from vagpu.core.parameters import Amount, Interest, Multiple, Years, column
from vagpu.core.period import OLDEST_AGE, Period, whole_years
from vagpu.core.usual import Usual


class Base(NamedTuple):
    """A part that the design lacks is None, and costs nothing."""

    level: Value
    rolling: Value
    cap: Value

    @property
    def amount(self) -> Value:
        return greatest(part for part in (self.level, self.rolling) if part is not None)

    def rolled_up(self, growth: Value) -> "Base":
        if self.rolling is None:
            return self
        rolling = self.rolling + self.rolling * growth
        if self.cap is not None:
            rolling = jnp.minimum(rolling, jnp.maximum(self.cap, self.rolling))
        return self._replace(rolling=rolling)


class BaseSchedule(NamedTuple):
    rollup: Value
    ratchets: Value
    own: Any = None


class BenefitBaseRider(Rider):
    base: Amount = column("{name}_base")
    design: Literal["return_of_premium", "roll_up", "ratchet", "greater_of"] = "return_of_premium"
    rollup_rate: Interest = None
    rollup_timing: Literal["continuous", "anniversary"] = "continuous"
    rollup_years: Years = OLDEST_AGE
    rollup_cap: Annotated[Multiple, Usual(1, 5)] = None
    rollup_base: Amount = None
    freeze_age: Annotated[Years, usual.AGE] = OLDEST_AGE
    withdrawal_adjustment: Literal["pro_rata", "dollar_for_dollar"] = "pro_rata"
    premium: Amount = column("premium", only_if=lambda rider: rider.rollup_cap is not None)

    def __check_init__(self) -> None:
        if self.rolls_up and self.rollup_rate is None:
            raise ValueError(f'design = "{self.design}" needs rollup_rate')
        if not self.rolls_up and (self.rollup_rate is not None or self.rollup_cap is not None):
            raise ValueError('rollup_rate and rollup_cap need design = "roll_up" or "greater_of"')
        if self.design != "greater_of" and self.rollup_base is not None:
            raise ValueError('rollup_base needs design = "greater_of"')

    def idle_keys(self) -> dict[str, str]:
        if self.rolls_up:
            return {}
        keys = ("rollup_timing", "rollup_years", *["freeze_age"] * (not self.ratchets))
        return dict.fromkeys(keys, f'with design = "{self.design}"')

    @property
    def rolls_up(self) -> bool:
        return self.design in ("roll_up", "greater_of")

    @property
    def ratchets(self) -> bool:
        return self.design in ("ratchet", "greater_of")

    def start(self) -> Any:
        rolling = self.base if self.rollup_base is None else self.rollup_base
        return Base(
            level=None if self.design == "roll_up" else self.base,
            rolling=rolling if self.rolls_up else None,
            cap=None if self.rollup_cap is None else self.rollup_cap * self.premium,
        )

    def schedule(self, period: Period) -> BaseSchedule:
        calendar = period.calendar
        frozen = 12 * self.freeze_age - calendar.age_months
        rollup_ends = jnp.minimum(frozen, 12 * self.rollup_years - calendar.duration_months)
        anniversary = period.elapsed_months + period.months_to_anniversary
        if not self.rolls_up:
            rollup = None
        elif self.rollup_timing == "continuous":
            rollup = jnp.expm1(jnp.log1p(self.rollup_rate) * period.years_before(rollup_ends))
        else:
            rollup = jnp.where(anniversary <= rollup_ends, self.rollup_rate, 0.0)
        return BaseSchedule(rollup, anniversary <= frozen if self.ratchets else None)

    def benefit_base(self, state: Any) -> Value:
        return state.amount

    def accrue(self, state: Any, now: BaseSchedule) -> Any:
        return state.rolled_up(now.rollup) if self.rollup_timing == "continuous" else state

    def after_withdrawal(self, state: Any, withdrawal: Withdrawal, now: BaseSchedule) -> Any:
        if self.withdrawal_adjustment == "pro_rata":
            return jax.tree.map(lambda part: part * withdrawal.share_left, state)
        reduced = jax.tree.map(lambda part: positive_part(part - withdrawal.amount), state)
        if state.cap is None:
            return reduced
        # The cap is a multiple of premiums less withdrawals.
        return reduced._replace(cap=positive_part(state.cap - self.rollup_cap * withdrawal.amount))

    def after_deposit(self, state: Any, amount: Value, now: BaseSchedule) -> Any:
        raised = jax.tree.map(lambda part: part + amount, state)
        if state.cap is None:
            return raised
        return raised._replace(cap=state.cap + self.rollup_cap * amount)

    def on_anniversary(self, state: Any, account_value: Value, now: BaseSchedule) -> Any:
        if self.rollup_timing == "anniversary":
            state = state.rolled_up(now.rollup)
        if not self.ratchets:
            return state
        ratcheted = jnp.where(now.ratchets, jnp.maximum(state.level, account_value), state.level)
        return state._replace(level=ratcheted)

    def growth_within(self, period: Period, months: Value) -> Growth:
        to_freeze = 12 * self.freeze_age - period.age_months
        ratchets = period.months_to_anniversary <= jnp.minimum(months, to_freeze)
        rollup = None
        if self.rolls_up:
            to_end = jnp.minimum(to_freeze, 12 * self.rollup_years - period.duration_months)
            rolling = jnp.clip(to_end, 0, months)
            years = rolling / 12
            if self.rollup_timing == "anniversary":
                years = whole_years(period.duration_months + jnp.floor(rolling))
                years -= period.completed_years
            rollup = jnp.expm1(jnp.log1p(self.rollup_rate) * years)
        return Growth(rollup, ratchets if self.ratchets else None)

    def grown_base(self, base: Base, growth: Growth, account_value: Value = None) -> Value:
        if account_value is not None and growth.ratchets is not None:
            raised = jnp.maximum(base.level, account_value)
            base = base._replace(level=jnp.where(growth.ratchets, raised, base.level))
        return self.with_bonuses(base, growth).rolled_up(growth.rollup).amount

    def with_bonuses(self, base: Base, growth: Growth) -> Base:
        return base

    def exercise_value(self, state: Any, terms: Any, account_value: Value) -> Value:
        return self.grown_base(state, terms.growth, account_value) * terms.factor
