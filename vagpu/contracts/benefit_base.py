"""The benefit base that the built-in guarantees share: level, rolled up, ratcheted or both."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp

from vagpu.assumptions.market_view import MarketView
from vagpu.contracts.guarantee_value import Growth
from vagpu.contracts.rate_reset import RateReset, RollupReset
from vagpu.contracts.rider import WITHDRAWN, Rider, Withdrawal
from vagpu.core import usual
from vagpu.core.arrays import Value, greatest, positive_part, safe_ratio
from vagpu.core.parameters import Amount, Bounded, Interest, Multiple, Share, Years, column
from vagpu.core.period import OLDEST_AGE, AgeOf, Period, whole_years
from vagpu.core.usual import Usual

Limit = Annotated[Any, Bounded(1e-4, 0.5, is_rate=True), Usual(0, 0.12)]

_ROUNDING = 1e-5
AS_BASE = -1.0
"""Stands for a balance that the inforce leaves blank, and that then follows from the base."""


class Base(NamedTuple):
    """A part that the design lacks is None, and costs nothing."""

    level: Value
    rolling: Value
    cap: Value
    highest: Value = None  # of the account values noted in this contract year
    opening: Value = None  # the base when this contract year began
    withdrawn: Value = None  # in this contract year
    kept: Value = None  # the share of the roll-up that this year's excess withdrawals will leave
    rate: Value = None  # of a roll-up that resets
    extra_rate: Value = None  # until the first withdrawal

    @property
    def amount(self) -> Value:
        return greatest(part for part in (self.level, self.rolling) if part is not None)

    def rolled_up(self, growth: Value, basis: Value = None) -> "Base":
        if self.rolling is None:
            return self
        rolling = self.rolling + (self.rolling if basis is None else basis) * growth
        if self.cap is not None:
            rolling = jnp.minimum(rolling, jnp.maximum(self.cap, self.rolling))
        return self._replace(rolling=rolling)

    def changed(self, change: Callable[[Value], Value], *names: str) -> "Base":
        parts = ((name, getattr(self, name)) for name in names)
        return self._replace(**{name: change(part) for name, part in parts if part is not None})


class BaseSchedule(NamedTuple):
    rollup: Value  # the step's growth; for a rate that resets, the years that it applies for
    ratchets: Value
    own: Any = None
    steps_up: Value = None  # between anniversaries
    notes_value: Value = None
    resets: Value = None
    years: Value = None


def given_or(balance: Value, otherwise: Value) -> Value:
    return jnp.where(balance < 0, otherwise, balance)


def _tracks_year(rider: "BenefitBaseRider") -> bool:
    return rider.dollar_for_dollar_limit is not None or rider.rollup_basis == "opening_base"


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
    freeze_age_of: AgeOf | None = None
    rollup_basis: Literal["base", "opening_base"] = "base"
    rollup_reset: RollupReset | None = None
    step_up_months: Literal[1, 3, 6, 12] = 12
    highest_value_months: Literal[1, 3, 6] | None = None
    step_up_uplift: Annotated[Interest, Usual(0, 0.04)] = None
    steps_up_rollup: bool = False
    maximum_base: Amount = None
    dollar_for_dollar_limit: Limit = None
    excess_basis: Literal["after_limit", "before_withdrawal"] = "after_limit"
    adjustment_timing: Literal["at_once", "anniversary"] = "at_once"
    ratchet_adjustment: Literal["pro_rata"] | None = None
    highest_value: Amount = column(
        "{name}_highest_value", 0.0, lambda rider: rider.highest_value_months is not None
    )
    opening_base: Amount = column("{name}_opening_base", AS_BASE, _tracks_year)
    withdrawn: Amount = column(WITHDRAWN, 0.0, lambda it: it.dollar_for_dollar_limit is not None)
    rollup_kept: Share = column(
        "{name}_rollup_kept", 1.0, lambda rider: rider.adjustment_timing == "anniversary"
    )

    at_issue: ClassVar[dict[str, float]] = {
        **dict.fromkeys(("base", "rollup_base", "premium", "opening_base", "rollup_kept"), 1.0),
        **dict.fromkeys(("highest_value", "withdrawn"), 0.0),
    }
    """The balances of a new contract, for a premium of 1."""

    def __check_init__(self) -> None:
        if self.rolls_up and self.rollup_rate is None:
            raise ValueError(f'design = "{self.design}" needs rollup_rate')
        if not self.rolls_up and (self.rollup_rate is not None or self.rollup_cap is not None):
            raise ValueError('rollup_rate and rollup_cap need design = "roll_up" or "greater_of"')
        is_both = self.design == "greater_of"
        steps_up = self.step_up_months < 12 or self.highest_value_months is not None
        needs = (
            (self.rollup_base is not None, is_both, 'rollup_base needs design = "greater_of"'),
            (self.steps_up_rollup, is_both, 'steps_up_rollup needs design = "greater_of"'),
            (self.rollup_reset is not None, self.rolls_up, "rollup_reset needs a roll-up"),
            (
                steps_up or self.step_up_uplift is not None,
                self.ratchets,
                'the keys of a step-up need design = "ratchet" or "greater_of"',
            ),
            (
                self.rollup_basis == "opening_base",
                self.rolls_up and self.rollup_timing == "anniversary",
                'rollup_basis = "opening_base" needs a roll-up on anniversaries',
            ),
            (
                self.adjustment_timing == "anniversary",
                self.rolls_up and self.has_limit and self.excess_basis == "after_limit",
                'adjustment_timing = "anniversary" needs a roll-up with a '
                'dollar_for_dollar_limit, and excess_basis = "after_limit"',
            ),
        )
        for is_asked, is_met, cause in needs:
            if is_asked and not is_met:
                raise ValueError(cause)

    def idle_keys(self) -> dict[str, str]:
        idle = {} if self.has_limit else {"excess_basis": "without dollar_for_dollar_limit"}
        if self.has_limit and self.withdrawal_adjustment == "pro_rata":
            idle["withdrawal_adjustment"] = "beside dollar_for_dollar_limit"
        if self.charge_reset and self.charge_reset.only_on_step_up and not self.ratchets:
            idle["charge_reset"] = "with only_on_step_up and no step-up"
        keys = [] if self.ratchets else ["ratchet_adjustment"]
        if not self.rolls_up:
            keys += ["rollup_timing", "rollup_years"]
            keys += ["freeze_age", "freeze_age_of"] * (not self.ratchets)
        return idle | dict.fromkeys(keys, f'with design = "{self.design}"')

    @property
    def rolls_up(self) -> bool:
        return self.design in ("roll_up", "greater_of")

    @property
    def ratchets(self) -> bool:
        return self.design in ("ratchet", "greater_of")

    @property
    def resets(self) -> list[RateReset]:
        return [*super().resets, *filter(None, [self.rollup_reset])]

    @property
    def has_limit(self) -> bool:
        return self.dollar_for_dollar_limit is not None

    def start(self) -> Any:
        rolling = self.base if self.rollup_base is None else self.rollup_base
        reset = self.rollup_reset
        return Base(
            level=None if self.design == "roll_up" else self.base,
            rolling=rolling if self.rolls_up else None,
            cap=None if self.rollup_cap is None else self.rollup_cap * self.premium,
            highest=self.highest_value if self.highest_value_months else None,
            opening=given_or(self.opening_base, rolling) if _tracks_year(self) else None,
            withdrawn=self.withdrawn if self.has_limit else None,
            kept=self.rollup_kept if self.adjustment_timing == "anniversary" else None,
            rate=reset and self.rollup_rate,
            extra_rate=reset and reset.extra_until_withdrawal,
        )

    def carried(self, state: Any) -> dict[str, Value]:
        if not isinstance(state, Base):
            return super().carried(state)
        keys = {
            "base": state.amount if state.level is None else state.level,
            "rollup_base": None if state.level is None else state.rolling,
            "premium": None if state.cap is None else safe_ratio(state.cap, self.rollup_cap),
            "highest_value": state.highest,
            "opening_base": state.opening,
            "withdrawn": state.withdrawn,
            "rollup_kept": state.kept,
            "rollup_rate": state.rate,
            "rollup_reset.extra_until_withdrawal": state.extra_rate,
        }
        return {key: it for key, it in keys.items() if it is not None}

    def months_to_freeze(self, period: Period) -> Value:
        """From the valuation date."""
        calendar = period.calendar
        life = calendar.led_by(self.freeze_age_of) if self.freeze_age_of else calendar
        return 12 * self.freeze_age - life.age_months

    def schedule(self, period: Period) -> BaseSchedule:
        frozen, reset = self.months_to_freeze(period), self.rollup_reset
        rollup_ends = jnp.minimum(frozen, 12 * self.rollup_years - period.calendar.duration_months)
        anniversary = period.elapsed_months + period.months_to_anniversary
        rollup = None
        if self.rolls_up and self.rollup_timing == "continuous":
            years = period.years_before(rollup_ends)
            rollup = years if reset else compounded(self.rollup_rate, years)
        elif self.rolls_up:
            rollup = jnp.where(anniversary <= rollup_ends, 1.0 if reset else self.rollup_rate, 0.0)

        def comes(months: int | None) -> Value:
            if months in (None, 12):
                return None
            is_frozen = period.elapsed_months + period.months > frozen
            return (period.dates_every(months) > 0) & ~period.has_anniversary & ~is_frozen

        return BaseSchedule(
            rollup,
            anniversary <= frozen if self.ratchets else None,
            steps_up=comes(self.step_up_months),
            notes_value=comes(self.highest_value_months),
            resets=reset and period.dates_every(reset.months) > 0,
            years=period.years if self.has_limit else None,
        )

    def benefit_base(self, state: Any) -> Value:
        return state.amount

    def accrue(self, state: Any, now: BaseSchedule) -> Any:
        if self.rollup_timing != "continuous" or not self.rolls_up:
            return state
        growth = compounded(state.rate, now.rollup) if self.rollup_reset else now.rollup
        return self.capped(state.rolled_up(growth))

    def capped(self, base: Base) -> Base:
        if self.maximum_base is None:
            return base
        return base.changed(lambda part: jnp.minimum(part, self.maximum_base), "level", "rolling")

    def dollar_for_dollar_amount(self, state: Any, now: BaseSchedule) -> Value:
        limit = self.dollar_for_dollar_limit * state.opening
        return jnp.minimum(limit * now.years, positive_part(limit - state.withdrawn))

    def after_withdrawal(self, state: Any, withdrawal: Withdrawal, now: BaseSchedule) -> Any:
        if not isinstance(state, Base):  # A subclass may keep a state of its own.
            return jax.tree.map(lambda part: self._reduced(part, withdrawal), state)
        ratchet: tuple[str, ...] = "level", "highest"
        if self.ratchet_adjustment:
            state, ratchet = state.changed(lambda it: it * withdrawal.share_left, *ratchet), ()
        state = state.changed(lambda it: jnp.where(withdrawal.amount > 0, 0.0, it), "extra_rate")
        if self.has_limit:
            return self._within_limit(state, withdrawal, ratchet)
        state = state.changed(lambda part: self._reduced(part, withdrawal), "rolling", *ratchet)
        # The cap is a multiple of premiums less withdrawals.
        return state.changed(lambda cap: self._reduced(cap, withdrawal, self.rollup_cap), "cap")

    def _reduced(self, part: Value, withdrawal: Withdrawal, multiple: Value = None) -> Value:
        if self.withdrawal_adjustment == "pro_rata":
            return part * withdrawal.share_left
        return positive_part(
            part - (withdrawal.amount if multiple is None else multiple * withdrawal.amount)
        )

    def _within_limit(self, state: Base, withdrawal: Withdrawal, ratchet: tuple[str, ...]) -> Base:
        """Dollar for dollar up to what is left of the year's limit, and pro rata beyond."""
        room = positive_part(self.dollar_for_dollar_limit * state.opening - state.withdrawn)
        if withdrawal.required_by_law is not None:
            room = jnp.maximum(room, withdrawal.required_by_law)
        allowed, excess = withdrawal.beyond(room)
        # An excess that a guarantee pays takes all of an empty account, as it would of a small one.
        takes_all = (excess.amount > _ROUNDING * withdrawal.amount) & (excess.account_before <= 0)
        excess = excess._replace(share_left=jnp.where(takes_all, 0.0, excess.share_left))

        def reduced(part: Value, multiple: Value = 1.0) -> Value:
            if self.excess_basis == "after_limit":
                return positive_part(part - multiple * allowed) * excess.share_left
            share = safe_ratio(excess.amount, withdrawal.account_before)
            share = jnp.where(takes_all & (withdrawal.account_before <= 0), 1.0, share)
            return positive_part(part * (1 - share) - multiple * allowed)

        state = state.changed(reduced, *ratchet).changed(
            lambda it: reduced(it, self.rollup_cap), "cap"
        )
        state = state._replace(withdrawn=state.withdrawn + allowed)
        if self.adjustment_timing == "anniversary":
            return state._replace(kept=state.kept * excess.share_left)
        return state.changed(reduced, "rolling")

    def after_deposit(self, state: Any, amount: Value, now: BaseSchedule) -> Any:
        if not isinstance(state, Base):
            return jax.tree.map(lambda part: part + amount, state)
        raised = state.changed(lambda part: part + amount, "level", "rolling", "highest")
        return self.capped(raised.changed(lambda cap: cap + self.rollup_cap * amount, "cap"))

    def at_step_end(self, state: Any, account_value: Value, now: BaseSchedule) -> Any:
        if self.highest_value_months:
            noted = jnp.where(now.notes_value, account_value, 0.0)
            state = state._replace(highest=jnp.maximum(state.highest, noted))
        if self.step_up_months < 12:
            state = self.stepped_up(state, self.step_up_value(account_value, now.steps_up))
        return state

    def with_next_rates(self, state: Any, market: MarketView, now: BaseSchedule) -> Any:
        if self.rollup_reset is None:
            return state
        extra = 0.0 if state.extra_rate is None else state.extra_rate
        rate = self.rollup_reset.next_rate(state.rate, market, extra)
        return state._replace(rate=jnp.where(now.resets, rate, state.rate))

    def step_up_value(self, account_value: Value, is_due: Value, highest: Value = None) -> Value:
        """What the base steps up to, if that is higher; 0 if no step-up is due."""
        value = account_value if highest is None else jnp.maximum(account_value, highest)
        value = value if self.step_up_uplift is None else value * (1 + self.step_up_uplift)
        return jnp.where(is_due, value, 0.0)

    def stepped_up(self, base: Base, value: Value) -> Base:
        parts = ("level", "rolling") if self.steps_up_rollup else ("level",)
        return self.capped(base.changed(lambda part: jnp.maximum(part, value), *parts))

    def on_anniversary(self, state: Any, account_value: Value, now: BaseSchedule) -> Any:
        if self.adjustment_timing == "anniversary":
            rolling = positive_part(state.rolling - state.withdrawn) * state.kept
            state = state._replace(rolling=rolling, kept=1.0)
        if self.rolls_up and self.rollup_timing == "anniversary":
            growth = state.rate * now.rollup if self.rollup_reset else now.rollup
            basis = state.opening if self.rollup_basis == "opening_base" else None
            state = self.capped(state.rolled_up(growth, basis))
        if not isinstance(state, Base):
            return self._own_ratchet(state, account_value, now)
        if self.ratchets:
            state = self.stepped_up(
                state, self.step_up_value(account_value, now.ratchets, state.highest)
            )
        opening = state.level if state.rolling is None else state.rolling
        return state.changed(lambda _: opening, "opening").changed(
            lambda _: 0.0, "highest", "withdrawn"
        )

    def _own_ratchet(self, state: Any, account_value: Value, now: BaseSchedule) -> Any:
        if not self.ratchets:
            return state
        value = self.step_up_value(account_value, now.ratchets)
        return state._replace(level=jnp.maximum(state.level, value))

    def once_ended(self, state: Any) -> Any:
        if not isinstance(state, Base):
            return super().once_ended(state)
        return state.changed(lambda part: 0 * part, "level", "rolling", "highest", "opening")

    def growth_within(self, period: Period, months: Value) -> Growth:
        to_freeze = self.months_to_freeze(period) - period.elapsed_months
        ratchets = period.months_to_anniversary <= jnp.minimum(months, to_freeze)
        growth = Growth(None, ratchets if self.ratchets else None)
        if not self.rolls_up:
            return growth
        to_end = jnp.minimum(to_freeze, 12 * self.rollup_years - period.duration_months)
        rolling = jnp.clip(to_end, 0, months)
        years = rolling / 12
        if self.rollup_timing == "anniversary":
            years = whole_years(period.duration_months + jnp.floor(rolling))
            years -= period.completed_years
        return growth._replace(rollup=compounded(self.rollup_rate, years), rollup_years=years)

    def grown_base(self, base: Base, growth: Growth, account_value: Value = None) -> Value:
        return self.rolled_to_exercise(self.ratcheted(base, growth, account_value), growth)

    def ratcheted(self, base: Base, growth: Growth, account_value: Value) -> Base:
        if account_value is None or growth.ratchets is None:
            return base
        return self.stepped_up(base, jnp.where(growth.ratchets, account_value, 0.0))

    def rolled_to_exercise(self, base: Base, growth: Growth) -> Value:
        """A rate that resets stays as it now is: VM-21 6.C.3.f."""
        rollup = compounded(base.rate, growth.rollup_years) if self.rollup_reset else growth.rollup
        return self.capped(base.rolled_up(rollup)).amount

    def exercise_value(self, state: Any, terms: Any, account_value: Value) -> Value:
        return self.grown_base(state, terms.growth, account_value) * terms.factor


def compounded(rate: Value, years: Value) -> Value:
    return jnp.expm1(jnp.log1p(rate) * years)
