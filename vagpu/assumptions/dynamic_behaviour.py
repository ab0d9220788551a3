"""The built-in behaviour rules. Each responds to moneyness, the guarantee over the account."""

import itertools
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np

from vagpu.assumptions.behaviour import ElectionRule, LapseRule, Situation, WithdrawalRule
from vagpu.assumptions.deferral import (
    COHORT_YEARS,
    CohortYears,
    SetByEngine,
    cohort_share,
    start_month,
)
from vagpu.core import usual
from vagpu.core.arrays import Value, greatest, look_up, positive_part, safe_hazard
from vagpu.core.parameters import (
    IN_TIME,
    Bounded,
    Context,
    Kind,
    Multiple,
    Rate,
    RatesByAge,
    RatesByYear,
    Years,
)
from vagpu.core.parts import is_zero
from vagpu.core.period import OLDEST_AGE, Calendar, Period, whole_years
from vagpu.core.usual import Usual


class Steps(Kind):
    """Pairs such as [[1.1, 0.7], [1.3, 0.4]]: from each moneyness upwards, a multiplier."""

    def parse(self, value: Any, context: Context, key: str) -> tuple[tuple[np.ndarray, ...], ...]:
        is_list = isinstance(value, list | tuple)
        if not is_list or any(
            isinstance(pair, Mapping) or np.shape(pair) != (2,) for pair in value
        ):
            raise ValueError("should list pairs of moneyness and multiplier: [[1.1, 0.7]]")
        steps = tuple(
            tuple(Bounded(0, 1000, usual=Usual(0, 5)).parse(x, context, key) for x in pair)
            for pair in value
        )
        if any(low[0] >= high[0] for low, high in itertools.pairwise(steps)):
            raise ValueError("should be in rising order of moneyness")
        return steps


class DynamicLapse(LapseRule):
    """rate x min(cap, max(floor, 1 - slope x (moneyness - threshold))), as in AG 43 A4.5 A).

    A table of `steps` multiplies that further.
    """

    rate: RatesByYear
    slope: Multiple = 0.0
    threshold: Annotated[Multiple, Usual(0, 3)] = 1.0
    floor: Annotated[Multiple, usual.SHARE] = 0.0
    cap: Annotated[Multiple, Usual(0, 3)] = 1.0
    steps: Annotated[Any, Steps()] = None

    def idle_keys(self) -> dict[str, str]:
        if (
            isinstance(self.floor, np.ndarray)
            and isinstance(self.cap, np.ndarray)
            and self.floor > self.cap
        ):
            raise ValueError(f"floor, {self.floor:g}, is above cap, {self.cap:g}; 20% is 0.2")
        return dict.fromkeys(
            ("threshold", "floor") if is_zero(self.slope) else (), "without a slope"
        )

    def schedule(self, period: Period) -> Value:
        return -jnp.expm1(-period.average_by_year(safe_hazard(self.rate)))

    def yearly_rate(self, situation: Situation, now: Value) -> Value:
        multiplier = 1 - self.slope * (situation.moneyness - self.threshold)
        rate = now * jnp.minimum(self.cap, jnp.maximum(self.floor, multiplier))
        stepped: Value = 1.0
        for threshold, factor in self.steps or ():
            stepped = self.switch(situation.moneyness, threshold, stepped, factor)
        return rate * stepped if self.steps else rate


class WithdrawalPlan(NamedTuple):
    share_of_account: Value
    is_due: Value


class DynamicWithdrawals(WithdrawalRule):
    """A share of the guaranteed amount with a GMWB; otherwise a share of the account.

    Either is multiplied by 1 + slope x max(0, moneyness - threshold), but moneyness alone never
    carries a withdrawal beyond the guaranteed amount. Without a GMWB, `of_limit` is a share of a
    rider's dollar-for-dollar limit, and takes the place of `rate`.
    """

    rate: Annotated[RatesByYear, Usual(0, 0.2)] = None
    utilization: Annotated[Any, Bounded(0, 10, is_rate=True), Usual(0, 2)] = 1.0
    start_age: Years = 0
    start_after_years: Years = 0
    slope: Multiple = 0.0
    threshold: Annotated[Multiple, Usual(0, 3)] = 1.0
    of_limit: Annotated[Any, Bounded(0, 10, is_rate=True), Usual(0, 2)] = None
    start_rate: Annotated[RatesByYear, usual.SHARE] = None
    cohort_years: Annotated[Any, CohortYears()] = None
    cohort: Annotated[Any, SetByEngine()] = None

    @classmethod
    def moving_keys(cls, field: str) -> tuple[str, ...]:
        """A cohort has one weight and one start for every scenario."""
        if field in ("start_age", "start_after_years"):
            return ()
        return IN_TIME if field == "start_rate" else super().moving_keys(field)

    def idle_keys(self) -> dict[str, str]:
        idle = {"cohort_years": "without start_rate"} if self.start_rate is None else {}
        return idle | ({"threshold": "without a slope"} if is_zero(self.slope) else {})

    def applies(self, has_withdrawal_benefit: bool) -> bool:
        return has_withdrawal_benefit or self.rate is not None or self.of_limit is not None

    @property
    def _years(self) -> tuple[int, ...]:
        return self.cohort_years or COHORT_YEARS

    def _wait(self, calendar: Calendar) -> Value:
        """The months until `start_age` and `start_after_years` are both reached."""
        by_age = 12 * self.start_age - calendar.age_months
        by_duration = 12 * self.start_after_years - calendar.duration_months
        return jnp.ceil(positive_part(jnp.maximum(by_age, by_duration)))

    def cohort_count(self, has_withdrawal_benefit: bool, has_limit: bool) -> int:
        defers = has_withdrawal_benefit or (has_limit and self.of_limit is not None)
        return len(self._years) + 1 if defers and self.start_rate is not None else 1

    def share_of_contract(self, calendar: Calendar) -> Value:
        if self.cohort is None:
            return None
        wait = self._wait(calendar)
        return cohort_share(self.start_rate, calendar, wait, self._years, self.cohort)

    def keys_of_cohort(self, calendar: Calendar) -> dict[str, Value]:
        if self.cohort is None:
            return {}
        start = start_month(calendar, self._wait(calendar), self._years, self.cohort) / 12
        return {"start_after_years": jnp.clip(start, self.start_after_years, OLDEST_AGE)}

    def schedule(self, period: Period) -> WithdrawalPlan:
        share = None if self.rate is None else period.average_by_year(self.rate) * period.years
        old_enough = period.age_months >= 12 * self.start_age
        waited = period.duration_months >= 12 * self.start_after_years
        if self.cohort is not None:
            wait = self._wait(period.calendar)
            start = start_month(period.calendar, wait, self._years, self.cohort)
            waited &= period.duration_months >= start
        return WithdrawalPlan(share, old_enough & waited)

    def amount(self, situation: Situation, now: WithdrawalPlan) -> Value:
        multiplier = 1 + self.slope * positive_part(situation.moneyness - self.threshold)

        def taken(share: Value, has_begun: Value) -> Value:
            return jnp.where(has_begun, jnp.minimum(share * multiplier, jnp.maximum(share, 1)), 0.0)

        if situation.has_withdrawal_benefit:
            begun = now.is_due | situation.is_withdrawing
            return situation.allowance(taken(self.utilization, begun))
        if self.of_limit is not None and situation.limited:
            return taken(self.of_limit, now.is_due) * situation.dollar_for_dollar_amount
        if self.rate is None:
            return jnp.zeros_like(situation.account_value)
        return now.share_of_account * multiplier * situation.account_value


class DynamicElection(ElectionRule):
    """rate + slope x max(0, moneyness - threshold), up to a cap; nobody elects below 1.

    Moneyness here is the cost of the guaranteed income, or else its base, over the account.
    """

    rate: Annotated[Rate, usual.SHARE]
    slope: Multiple = 0.0
    threshold: Annotated[Multiple, Usual(0, 3)] = 1.0
    basis: Literal["income_cost", "benefit_base"] = "income_cost"
    cap: Annotated[RatesByAge, usual.SHARE] = 1.0
    first_chance_cap: Annotated[Rate, usual.SHARE] = 0.0
    last_chance_cap: Annotated[Rate, usual.SHARE] = 0.0

    def idle_keys(self) -> dict[str, str]:
        return {"threshold": "without a slope"} if is_zero(self.slope) else {}

    def schedule(self, period: Period) -> Value:
        return look_up(self.cap, whole_years(period.age_months + period.months_to_event))

    def option_moneyness(self, situation: Situation, option: Any) -> Value:
        guarantee = option.value
        if self.basis == "benefit_base":
            positions = situation.riders.values()
            guarantee = greatest(p.guarantee for p in positions if p.rider.has("annuity_option"))
        return situation.over_account(guarantee)

    def probability(self, situation: Situation, option: Any, now: Value) -> Value:
        moneyness = self.option_moneyness(situation, option)
        cap = jnp.maximum(now, jnp.where(option.first_chance, self.first_chance_cap, 0.0))
        cap = jnp.maximum(cap, jnp.where(option.last_chance, self.last_chance_cap, 0.0))
        rate = self.rate + self.slope * positive_part(moneyness - self.threshold)
        return self.switch(moneyness, 1.0, 0.0, jnp.minimum(rate, cap))
