"""What the step asks of a behaviour rule."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from vagpu.assumptions.market_view import MarketView
from vagpu.core.arrays import Value, greatest, total
from vagpu.core.jumps import switch
from vagpu.core.parameters import IN_TIME, MONEYNESS
from vagpu.core.period import Calendar, Period

# Stands in for an empty account beneath a ratio; its square is still a normal float32.
_EMPTY = 1e-6


class RiderPosition(NamedTuple):
    rider: Any
    state: Any
    now: Any  # what the rider scheduled for this step
    in_effect: Value

    @property
    def guarantee(self) -> Value:
        amount = self.rider.guarantee(self.state)
        return amount * self.in_effect if self.rider.can_end else amount


@dataclass(frozen=True)
class Situation:
    """What an owner can see, with one value for each scenario."""

    account_value: Value
    riders: Mapping[str, RiderPosition]
    market: MarketView
    state: Any = None  # the rule's own, if it has `start`
    free_withdrawal: Any = None  # what can still be taken without a surrender charge

    @property
    def yields(self) -> Mapping[float, Value]:
        return self.market.yields

    @property
    def guarantee(self) -> Value:
        """The largest guarantee in effect."""
        return greatest(position.guarantee for position in self.riders.values())

    @property
    def moneyness(self) -> Value:
        """The largest guarantee over the account value."""
        return self.over_account(self.guarantee)

    def over_account(self, amount: Value) -> Value:
        return amount / jnp.maximum(self.account_value, _EMPTY)

    @property
    def has_withdrawal_benefit(self) -> bool:
        return any(position.rider.has("allowance") for position in self.riders.values())

    @property
    def is_withdrawing(self) -> Value:
        """Whether guaranteed withdrawals have begun."""
        return greatest(
            position.rider.is_withdrawing(position.state)
            for position in self.riders.values()
            if position.rider.has("allowance")
        )

    @property
    def limited(self) -> list[RiderPosition]:
        """The riders that withdrawals reduce dollar for dollar up to a limit."""
        return [it for it in self.riders.values() if it.rider.has_limit]

    @property
    def dollar_for_dollar_amount(self) -> Value:
        """This step's part of the greatest such limit."""
        return greatest(it.rider.dollar_for_dollar_amount(it.state, it.now) for it in self.limited)

    def allowance(self, utilization: Value = 1.0) -> Value:
        """This step's guaranteed withdrawal, at a share of the most allowed."""
        return total(
            position.rider.allowance(position.state, utilization, position.now)
            for position in self.riders.values()
        )


class Rule(eqx.Module):
    """Fields are the rule's keys in the run file."""

    @classmethod
    def moving_keys(cls, field: str) -> tuple[str, ...]:
        """The keys that change in the projection and that a table for this field may have."""
        return (*IN_TIME, MONEYNESS)

    def schedule(self, period: Period) -> Any:
        """Whatever does not depend on the scenario. It comes back to the rule as `now`."""
        return period

    def start(self) -> Any:
        """State of the rule's own on the valuation date: a number or a tuple of them."""
        return None

    def remember(self, situation: Situation, now: Any) -> Any:
        """That state for the next step, from the situation at the end of this one."""
        return situation.state

    @staticmethod
    def switch(amount: Value, threshold: Value, below: Value, at_or_above: Value) -> Value:
        """A step in behaviour. Unlike `jnp.where`, it lets Greeks allow for the jump."""
        return switch(amount, threshold, below, at_or_above)


class LapseRule(Rule):
    keeps_empty_contracts_guarantees: ClassVar[bool] = False

    def yearly_rate(self, situation: Situation, now: Any) -> Value:
        """The rate of full surrender, from the situation at the step's start."""
        raise NotImplementedError

    def share_ended_if_empty(self, situation: Situation) -> Value:
        """Of contracts that start the step with an empty account, which nobody surrenders."""
        return 0.0


class WithdrawalRule(Rule):
    def amount(self, situation: Situation, now: Any) -> Value:
        """What the owner asks for at the step's end."""
        raise NotImplementedError

    def applies(self, has_withdrawal_benefit: bool) -> bool:
        """False spares a contract the cost of withdrawals that it never takes."""
        return True

    def cohort_count(self, has_withdrawal_benefit: bool, has_limit: bool) -> int:
        """How many copies of a contract the engine projects, each with its own `cohort` field."""
        return 1

    def share_of_contract(self, calendar: Calendar) -> Value:
        """The weight of the cohort that this copy of the contract stands for; None for all."""
        return None

    def keys_of_cohort(self, calendar: Calendar) -> dict[str, Value]:
        """Those with which this cohort goes on as a contract of its own, after a roll."""
        return {}


class ElectionRule(Rule):
    needs_gain: ClassVar[bool] = True  # nobody elects unless `option.value` exceeds the account

    def probability(self, situation: Situation, option: Any, now: Any) -> Value:
        """The share who annuitize now."""
        raise NotImplementedError

    def option_moneyness(self, situation: Situation, option: Any) -> Value:
        """What picks the band of a table by moneyness."""
        return situation.over_account(option.value)
