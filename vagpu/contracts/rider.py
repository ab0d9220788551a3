"""What the step asks of a rider."""

from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from vagpu.assumptions.market_view import MarketView
from vagpu.contracts.guarantee_value import DeathTerms, ValueBasis, insurance
from vagpu.core.arrays import Value
from vagpu.core.jumps import switch
from vagpu.core.parameters import Charge
from vagpu.core.period import Period


class Withdrawal(NamedTuple):
    amount: Value  # paid to the owner, a guarantee's share included
    account_before: Value
    account_after: Value
    share_left: Value  # of the account; of an empty one, 0 if a guarantee pays, and otherwise 1
    required_by_law: Value = None  # the step's required minimum distribution, if there is one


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

    charge: Charge = eqx.field(default=0.0, kw_only=True)
    charge_basis: Literal["account_value", "benefit_base"] = eqx.field(
        default="account_value", kw_only=True
    )

    def start(self) -> Any:
        """The state on the valuation date: a number or a tuple of them."""
        return ()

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

    def on_anniversary(self, state: Any, account_value: Value, now: Any) -> Any:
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

    def maturity_value(self, state: Any, price: AnnuityPrice, now: Any) -> Value:
        """The least that the contract is worth when it matures."""
        return 0.0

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
        if self.has("present_value"):
            return self.value_terms(period, basis)
        return self.exercise_terms(period, basis)

    def value(self, state: Any, terms: Any, account_value: Value = None) -> Value:
        """Given `account_value`, a ratchet before exercise finds the account at that level."""
        if self.has("present_value"):
            return self.present_value(state, terms)
        return self.exercise_value(state, terms, account_value)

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

    @staticmethod
    def switch(amount: Value, threshold: Value, below: Value, at_or_above: Value) -> Value:
        """A step in a benefit. Unlike `jnp.where`, it lets Greeks allow for the jump."""
        return switch(amount, threshold, below, at_or_above)

    def has(self, method: str) -> bool:
        """Whether the method is overridden. The step leaves out those that are not."""
        return getattr(type(self), method) is not getattr(Rider, method)
