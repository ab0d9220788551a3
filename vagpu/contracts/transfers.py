"""Transfers that the contract requires, between one fund and the rest: VM-21 6.C.8.a."""

from typing import Annotated, Any, ClassVar

import equinox as eqx
import jax.numpy as jnp

from vagpu.assumptions.behaviour import Situation
from vagpu.core import usual
from vagpu.core.arrays import Value, positive_part, safe_ratio
from vagpu.core.jumps import switch
from vagpu.core.parameters import Bounded, ByYear, Date, Rate, Share, column
from vagpu.core.period import Period
from vagpu.core.usual import Usual

FIXED_ACCOUNT = "fixed"


class Transfer(eqx.Module):
    """Moves money at each step's end between `fund` and the other variable funds, pro rata.

    `fund` may be "fixed". Subclass it, and give `amount`.
    """

    jumps: ClassVar[bool] = False  # as the market moves

    fund: str

    def schedule(self, period: Period) -> Any:
        """Whatever does not depend on the scenario. It comes back as `now`."""
        return period

    def amount(self, held: Value, others: Value, situation: Situation, now: Any) -> Value:
        """Into `fund`, which has `held`, from funds that have `others`; negative for out of it."""
        raise NotImplementedError


class FormulaTransfer(Transfer):
    """Keeps the part of a guarantee's value that `fund` does not cover near a share of the rest."""

    jumps: ClassVar[bool] = True

    annuity_factor: Annotated[Any, ByYear(Bounded(0, 100)), Usual(0, 30)]
    rider: str = "gmwb"
    income_rate: Annotated[Rate, Usual(0, 0.1)] = 0.05
    upper: Share = 0.83
    target: Annotated[Any, Bounded(0, 0.99, is_rate=True, usual=usual.SHARE)] = 0.80
    lower: Share = 0.78
    most: Share = 0.90

    def idle_keys(self) -> dict[str, str]:
        ratios = self.lower, self.target, self.upper
        if all(hasattr(it, "shape") for it in ratios) and not ratios[0] <= ratios[1] <= ratios[2]:
            raise ValueError("lower, target and upper should be in rising order")
        return {}

    def schedule(self, period: Period) -> Value:
        return self.income_rate * period.average_by_year(self.annuity_factor)

    def amount(self, held: Value, others: Value, situation: Situation, now: Value) -> Value:
        uncovered = now * situation.riders[self.rider].guarantee - held
        to_target = (uncovered - self.target * others) / (1 - self.target)
        room = positive_part(self.most * situation.account_value - held)
        inwards = switch(-uncovered, -self.upper * others, jnp.minimum(to_target, room), 0.0)
        return switch(uncovered, self.lower * others, to_target, inwards)


class DollarCostAveraging(Transfer):
    """Empties `fund` in equal monthly parts, the last in the month of `end_date`."""

    end_date: Date = column("dca_end_date", blank=0.0)

    def schedule(self, period: Period) -> Value:
        months_left = positive_part(self.end_date - period.elapsed_months)
        return safe_ratio(jnp.minimum(months_left, period.months), months_left)

    def amount(self, held: Value, others: Value, situation: Situation, now: Value) -> Value:
        return -now * held


BUILT_IN_TRANSFERS: dict[str, type[Transfer]] = {
    "formula": FormulaTransfer,
    "dollar_cost_averaging": DollarCostAveraging,
}
