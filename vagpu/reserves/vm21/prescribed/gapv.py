"""The Guarantee Actuarial Present Value, VM-21 6.C.3."""

from typing import Any, NamedTuple

import equinox as eqx

from vagpu.assumptions.behaviour import Situation
from vagpu.contracts.guarantee_value import ValueBasis
from vagpu.contracts.withdrawal_benefit import WithdrawalState
from vagpu.core.arrays import Value, greatest, total
from vagpu.core.period import Period
from vagpu.reserves.vm21.prescribed.benefits import Benefits, as_withdrawal_benefit
from vagpu.reserves.vm21.prescribed.mortality import gapv_mortality


class GapvTerms(NamedTuple):
    riders: dict[str, Any]
    hybrid: Any


def gapv_basis(standard: str, interest: Value, by_whole_age: bool = False) -> ValueBasis:
    mortality = gapv_mortality(standard, by_whole_age)
    return ValueBasis(interest, mortality, mortality)


class Gapv(eqx.Module):
    """`terms` does not depend on the scenario, and `values` applies it to a situation."""

    standard: str
    benefits: Benefits
    interest: Value

    def terms(self, period: Period) -> GapvTerms:
        """At the period's start."""
        benefits, basis = self.benefits, gapv_basis(self.standard, self.interest)
        riders = {name: rider.terms_at(period, basis) for name, rider in benefits.riders.items()}
        hybrid = self._hybrid.terms_at(period, basis) if benefits.is_hybrid else None
        return GapvTerms(riders, hybrid)

    @property
    def _hybrid(self) -> Any:
        (rider,) = self.benefits.of_type("gmib").values()
        return as_withdrawal_benefit(rider, self.benefits.dollar_for_dollar_limit)

    def values(self, situation: Situation, terms: GapvTerms) -> dict[str, Value]:
        """By benefit type. A hybrid GMIB's Withdrawal GAPV stands as a "gmwb"."""
        benefits, account = self.benefits, situation.account_value
        found: dict[str, list[Value]] = {}
        for name, benefit_type in benefits.types.items():
            rider, position, own = benefits.riders[name], situation.riders[name], terms.riders[name]
            amounts = {benefit_type: rider.value(position.state, own, account)}
            if benefits.is_hybrid and benefit_type == "gmib":
                state = WithdrawalState(position.state, 0.0, None)
                amounts["gmwb"] = self._hybrid.value(state, terms.hybrid, account)
            for its_type, amount in amounts.items():
                current = amount * position.in_effect if rider.can_end else amount
                found.setdefault(its_type, []).append(current)
        values = {its_type: greatest(amounts) for its_type, amounts in found.items()}
        if "earnings_benefit" in values:
            values["gmdb"] = total([values.get("gmdb", 0.0), values.pop("earnings_benefit")])
        return values
