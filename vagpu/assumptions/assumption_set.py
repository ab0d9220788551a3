"""The run file's `[assumptions]`, as they apply to one product."""

from typing import Annotated, Any

import equinox as eqx

from vagpu.assumptions.annuities import PurchaseBasis
from vagpu.assumptions.behaviour import ElectionRule, LapseRule, WithdrawalRule
from vagpu.assumptions.dynamic_behaviour import DynamicElection, DynamicLapse, DynamicWithdrawals
from vagpu.assumptions.expenses import Expenses
from vagpu.assumptions.mortality import Mortality
from vagpu.assumptions.revenue_sharing import RevenueSharing
from vagpu.core.parts import Nested, defaults


class Assumptions(eqx.Module):
    mortality: Mortality
    lapse: Annotated[Any, Nested(DynamicLapse, LapseRule)] = None
    withdrawals: Annotated[Any, Nested(DynamicWithdrawals, WithdrawalRule)] = None
    election: Annotated[Any, Nested(DynamicElection, ElectionRule)] = None
    annuity_purchase: PurchaseBasis | None = None
    expenses: Expenses = defaults()
    revenue_sharing: RevenueSharing = defaults()

    @property
    def rules(self) -> dict[str, Any]:
        found = {"lapse": self.lapse, "withdrawals": self.withdrawals, "election": self.election}
        return {name: rule for name, rule in found.items() if rule is not None}
