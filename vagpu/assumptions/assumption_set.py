"""The run file's `[assumptions]`, as they apply to one product."""

from typing import Annotated, Any

import equinox as eqx

from vagpu.assumptions.annuities import PurchaseBasis
from vagpu.assumptions.behaviour import ElectionRule, LapseRule, WithdrawalRule
from vagpu.assumptions.dynamic_behaviour import DynamicElection, DynamicLapse, DynamicWithdrawals
from vagpu.assumptions.expenses import Expenses
from vagpu.assumptions.mortality import Mortality
from vagpu.assumptions.revenue_sharing import RevenueSharing
from vagpu.core.parameters import Share
from vagpu.core.parts import Nested, defaults


class Assumptions(eqx.Module):
    mortality: Mortality
    lapse: Annotated[Any, Nested(DynamicLapse, LapseRule)] = None
    withdrawals: Annotated[Any, Nested(DynamicWithdrawals, WithdrawalRule)] = None
    election: Annotated[Any, Nested(DynamicElection, ElectionRule)] = None
    annuity_purchase: PurchaseBasis | None = None
    expenses: Expenses = defaults()
    revenue_sharing: RevenueSharing = defaults()
    termination: Annotated[Any, Nested(DynamicElection, ElectionRule)] = None
    continuation: Share = None

    @property
    def rules(self) -> dict[str, Any]:
        names = "lapse", "withdrawals", "election", "termination"
        return {name: rule for name in names if (rule := getattr(self, name)) is not None}
