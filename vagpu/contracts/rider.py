"""What the step asks of a rider."""

from collections.abc import Callable
from dataclasses import KW_ONLY, replace
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from vagpu.assumptions.market_view import MarketView
from vagpu.contracts.guarantee_value import DeathTerms, ValueBasis, insurance
from vagpu.contracts.rate_reset import ChargeReset, EveryMonths, RateReset
from vagpu.core import usual
from vagpu.core.arrays import Value, greatest, positive_part
from vagpu.core.carrying import keys_behind
from vagpu.core.jumps import switch
from vagpu.core.parameters import Charge, Years
from vagpu.core.period import AgeOf, Calendar, Lives, Period

WITHDRAWN = "withdrawn_this_year"
"""The column of what has been withdrawn since the last anniversary."""


class Withdrawal(NamedTuple):
    amount: Value  # paid to the owner, a guarantee's share included
    account_before: Value
    account_after: Value
    share_left: Value  # of the account; of an empty one, 0 if a guarantee pays, and otherwise 1
    required_by_law: Value = None  # the step's required minimum distribution, if there is one

    def beyond(self, limit: Value) -> tuple[Value, "Withdrawal"]:
        """The part within the limit, and the rest as a withdrawal that follows it."""
        allowed = jnp.minimum(self.amount, limit)
        before = positive_part(self.account_before - allowed)
        share_left = self.account_after / jnp.where(before > 0, before, 1.0)
        share_left = jnp.where((self.amount > allowed) & (before > 0), share_left, 1.0)
        return allowed, Withdrawal(self.amount - allowed, before, self.account_after, share_left)


class AnnuityOption(NamedTuple):
    value: Value  # what the guaranteed income costs; 0 when it cannot be elected
    first_chance: Value
    last_chance: Value
    income: Value = 0.0  # a year


AnnuityPrice = Callable[[Value, Value, bool], Value]
"""(wanted, years certain, for life) -> the market cost of 1 a year in advance; 0 if not wanted."""


class Rider(eqx.Module):
    """A guarantee on one contract. Subclass it and override only the methods that it needs.

    Fields are the rider's keys in the run file. `state` is whatever `start` returns, with one value
    for each scenario in place of each number; `now` is what `schedule` returned for this step.
    Amounts are for one contract in force. The methods are listed in the order of events.
    """

    living: ClassVar[bool] = True  # False for a death benefit
    benefit_type: ClassVar[str | None] = None  # the built-in benefit that it is, or extends

    _: KW_ONLY  # so that a subclass may have fields without defaults
    charge: Charge = 0.0
    charge_basis: Literal["account_value", "benefit_base", "greater_of"] = "account_value"
    charge_months: EveryMonths | None = None
    charge_reset: ChargeReset | None = None
    ends_at_age: Annotated[Years, usual.AGE] = None
    ends_after_years: Years = None
    ends_when_empty: bool = False
    lives: Lives | None = None
    age_of: AgeOf | None = None

    def start(self) -> Any:
        """The state on the valuation date: a number or a tuple of them."""
        return ()

    def carried(self, state: Any) -> dict[str, Value]:
        """The keys with which `start` would give this state, for a roll to a later date."""
        return keys_behind(self, state)

    def schedule(self, period: Period) -> Any:
        """Whatever does not depend on the scenario, worked out before the kernel runs."""
        return period

    def in_effect(self, period: Period) -> Value:
        """False once the rider has ended: its charge stops and behaviour ignores it."""
        return True

    def benefit_base(self, state: Any) -> Value:
        """What a charge on the benefit base is levied on."""
        return 0.0

    def guarantee(self, state: Any) -> Value:
        """The amount that dynamic behaviour compares with the account value."""
        return self.benefit_base(state)

    def observe(self, state: Any, market: MarketView, account_value: Value, now: Any) -> Any:
        """The state after seeing this step's market, and the account that has grown in it."""
        return state

    def accrue(self, state: Any, now: Any) -> Any:
        """The state after growth that accrues through the step."""
        return state

    def is_charged(self, state: Any) -> Value:
        """False in the scenarios where the guarantee is used up."""
        return True

    def death_claim(self, state: Any, account_value: Value, now: Any) -> Value:
        """Paid on death, on top of the account value."""
        return 0.0

    def least_on_death(self, state: Any) -> Value:
        """What a living benefit leaves to heirs, if the account and death benefits are less."""
        return None

    def dollar_for_dollar_amount(self, state: Any, now: Any) -> Value:
        """This step's share of a yearly limit on withdrawals, for a rider that `has_limit`."""
        return 0.0

    def allowance(self, state: Any, utilization: Value, now: Any) -> Value:
        """This step's withdrawal at a share of the most allowed. Paid even by an empty account."""
        return 0.0

    def is_withdrawing(self, state: Any) -> Value:
        """Whether guaranteed withdrawals have begun."""
        return False

    def after_withdrawal(self, state: Any, withdrawal: Withdrawal, now: Any) -> Any:
        return state

    def payment_floor(self, state: Any, now: Any) -> Value:
        """The least yearly payment of a variable payout annuity."""
        return 0.0

    def after_deposit(self, state: Any, amount: Value, now: Any) -> Any:
        return state

    def at_step_end(self, state: Any, account_value: Value, now: Any) -> Any:
        """The state after every step's withdrawals and deposits, and before any anniversary."""
        return state

    def once_ended(self, state: Any) -> Any:
        """The state that guarantees nothing, for `ends_when_empty`."""
        return jax.tree.map(lambda part: 0 * part, state)

    def on_anniversary(self, state: Any, account_value: Value, now: Any) -> Any:
        return state

    def with_next_rates(self, state: Any, market: MarketView, now: Any) -> Any:
        """The state after any anniversary, in a step in which one of its `resets` falls."""
        return state

    def tops_up(self, period: Period) -> Value:
        """The steps in which `top_up` applies."""
        return True

    def top_up(self, state: Any, account_value: Value, now: Any) -> tuple[Value, Any]:
        """What the company pays into the account, and the state afterwards."""
        return 0.0, state

    def annuity_option(self, state: Any, price: AnnuityPrice, now: Any) -> AnnuityOption:
        """An income that the owner may take on an anniversary in exchange for the contract."""
        return AnnuityOption(0.0, False, False)

    def annuity_when_empty(self, state: Any, price: AnnuityPrice, now: Any) -> AnnuityOption | None:
        """An income that starts by itself once the account is empty."""
        return None

    def maturity_value(self, state: Any, price: AnnuityPrice, now: Any) -> Value:
        """The least that the contract is worth when it matures."""
        return 0.0

    def share_after_account(self, state: Any, now: Any) -> Value:
        """Of `maturity_value`, for an income that falls once the account is empty."""
        return None

    def value_terms(self, period: Period, basis: ValueBasis) -> Any:
        """What `present_value` needs that does not depend on the scenario."""
        return period

    def present_value(self, state: Any, terms: Any) -> Value:
        """The guarantee's worth: AG 43's Current Value, and VM-21's GAPV.

        A living benefit needs it, unless it guarantees what a built-in parent does.
        """
        raise NotImplementedError

    def terms_at(self, period: Period, basis: ValueBasis) -> Any:
        """What the standards ask for: by `value_terms`, or else from the rider's keys."""
        period = self.own_period(period)
        if self.has("present_value"):
            return self.value_terms(period, basis)
        return self.exercise_terms(period, basis)

    def value(
        self, state: Any, terms: Any, account_value: Value = None, steps_up: bool = True
    ) -> Value:
        """If it `steps_up`, a ratchet before exercise finds the account at `account_value`."""
        if self.has("present_value"):
            return self.present_value(state, terms)
        return self.exercise_value(state, terms, account_value if steps_up else None)

    def exercise_terms(self, period: Period, basis: ValueBasis) -> Any:
        """By default, those of a level death benefit."""
        return DeathTerms(insurance(period, basis, jnp.log1p(basis.interest), 0))

    def exercise_value(self, state: Any, terms: Any, account_value: Value) -> Value:
        return self.guarantee(state) * terms.level

    def exercisable_value(self, state: Any, terms: Any, today: Period, basis: ValueBasis) -> Value:
        """What could be claimed within the year, as the Academy's drafts measure it."""
        return self.value(state, terms)

    def income_cost(
        self, period: Period, months_ahead: Value, mortality: Any, interest: Value
    ) -> Value:
        """Of 1 a year in the form that it guarantees; None if it states no such form."""
        return None

    def own_calendar(self, calendar: Calendar) -> Calendar:
        """Of the lives that it lasts for, with the ages of the one that its terms go by."""
        is_joint = self.lives not in (None, "single")
        usual_life: AgeOf = ("younger" if self.living else "older") if is_joint else "primary"
        return calendar.lasting_until(self.lives).led_by(self.age_of or usual_life)

    def own_period(self, period: Period) -> Period:
        if period.calendar.joint is None:
            return period
        return replace(period, calendar=self.own_calendar(period.calendar))

    def lasts(self, period: Period) -> Value:
        """`in_effect`, and short of any age or duration at which its keys end it."""
        period = self.own_period(period)
        if not self.has_end:
            return self.in_effect(period)
        return jnp.logical_and(
            self.in_effect(period), period.elapsed_months < self.end_month(period)
        )

    def end_month(self, period: Period) -> Value:
        """Of the projection, for a rider that `has_end`."""
        ends = (
            (self.ends_at_age, period.calendar.age_months),
            (self.ends_after_years, period.calendar.duration_months),
        )
        return -greatest(past - jnp.round(12 * years) for years, past in ends if years is not None)

    @property
    def has_end(self) -> bool:
        return self.ends_at_age is not None or self.ends_after_years is not None

    @property
    def can_end(self) -> bool:
        return self.has_end or self.has("in_effect")

    @property
    def resets(self) -> list[RateReset]:
        return [] if self.charge_reset is None else [self.charge_reset]

    @property
    def has_limit(self) -> bool:
        return False

    @staticmethod
    def switch(amount: Value, threshold: Value, below: Value, at_or_above: Value) -> Value:
        """A step in a benefit. Unlike `jnp.where`, it lets Greeks allow for the jump."""
        return switch(amount, threshold, below, at_or_above)

    def jumping_keys(self) -> list[str]:
        """Terms that turn on one event in a path, so that a slope through them is rough."""
        on_step_up = self.charge_reset is not None and self.charge_reset.only_on_step_up
        return ["ends_when_empty"] * self.ends_when_empty + ["charge_reset"] * on_step_up

    def has(self, method: str) -> bool:
        """Whether the method is overridden. The step leaves out those that are not."""
        return getattr(type(self), method) is not getattr(Rider, method)
