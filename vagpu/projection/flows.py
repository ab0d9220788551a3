"""What one contract does in one step, and the lines of the ledger that follow from it."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from vagpu.core.arrays import Value, times, total

_NONE: Mapping[str, Value] = MappingProxyType({})


class Flows(NamedTuple):
    """Amounts are multiplied by the contracts in force. Only those that a run records are computed.

    A field, a property or a key of `treaties` is a possible line of the ledger. Every line is
    linear in the fields.
    """

    # Into and out of the account.
    fund_return: Value = 0.0
    interest_credited: Value = 0.0
    index_interest: Value = 0.0  # the change in segments' interim value
    deposits: Value = 0.0
    charges: Value = 0.0
    asset_charges: Value = 0.0
    policy_fees: Value = 0.0
    rider_charges: Mapping[str, Value] = _NONE
    account_paid_on_death: Value = 0.0
    account_surrendered: Value = 0.0
    account_withdrawn: Value = 0.0
    account_annuitized: Value = 0.0
    account_matured: Value = 0.0
    transfers: Value = 0.0  # within the account, so in no line of cash
    # The company's own income and outgo.
    revenue_sharing: Value = 0.0
    surrender_charges: Value = 0.0
    withdrawal_charges: Value = 0.0  # surrender charges on partial withdrawals
    market_value_adjustments: Value = 0.0  # paid to owners
    expenses: Value = 0.0
    trail_commissions: Value = 0.0
    deposit_commissions: Value = 0.0
    chargebacks: Value = 0.0  # of commissions, from those who leave
    index_hedge_gains: Value = 0.0
    index_hedge_margin: Value = 0.0
    index_credits: Value = 0.0  # as they are paid: at a term's end, or in an interim value
    death_claims: Value = 0.0
    withdrawal_claims: Value = 0.0
    top_up_claims: Value = 0.0
    annuity_claims: Value = 0.0
    maturity_claims: Value = 0.0
    payout_strain: Value = 0.0  # annuity payments and the rise in their reserve, not otherwise met
    fixed_account_released: Value = 0.0  # by deaths and lapses, in mid-step
    treaties: Mapping[str, Value] = _NONE
    # Counts.
    deaths: Value = 0.0
    lapses: Value = 0.0
    annuitizations: Value = 0.0
    maturities: Value = 0.0
    # Balances at the step's end.
    in_force: Value = 0.0
    account_value: Value = 0.0
    separate_account: Value = 0.0
    fixed_account: Value = 0.0
    segments: Value = 0.0
    index_hedges: Value = 0.0
    payout_reserve: Value = 0.0  # for fixed annuities that stay in force
    unamortized_surrender_charge: Value = 0.0

    def line(self, name: str) -> Value:
        return self.treaties.get(name, 0.0) if name.startswith("treaty_") else getattr(self, name)

    @property
    def rider_fees(self) -> Value:
        return total(self.rider_charges.values())

    @property
    def living_claims(self) -> Value:
        return total(
            [self.withdrawal_claims, self.top_up_claims, self.annuity_claims, self.maturity_claims]
        )

    @property
    def living_claims_less_fees(self) -> Value:
        """With `death_claims` in mid-step, this at the step's end is the guarantees' net cost."""
        return total([self.living_claims, self.index_credits, -self.rider_fees])

    @property
    def general_account_reserve(self) -> Value:
        """Before the surrender charge. Options stand behind part of a segment."""
        return total([self.fixed_account, self.payout_reserve, self.segments, -self.index_hedges])

    @property
    def assets_apart(self) -> Value:
        """What is held for the account outside the general account's bonds and cash."""
        return total([self.separate_account, self.index_hedges])

    @property
    def cash_mid_step(self) -> Value:
        """Into the general account in the middle of the step."""
        costs = total([self.expenses, self.trail_commissions])
        outgo = total([self.death_claims, costs, self.fixed_account_released])
        return total([self.surrender_charges, self.chargebacks, -outgo])

    @property
    def cash_end_step(self) -> Value:
        """Into the general account at the step's end, but for the change in its reserve.

        That change is large and cancels against the Working Reserve, so it is taken in float64.
        """
        fees = total([self.charges, self.withdrawal_charges])
        income = total([fees, self.revenue_sharing, self.fixed_account_released])
        outgo = (self.interest_credited, self.market_value_adjustments, self.payout_strain)
        linked = total([self.index_hedge_gains, -self.index_interest, -self.index_hedge_margin])
        return total(
            [income, linked, -total([self.living_claims, *outgo, self.deposit_commissions])]
        )

    def covered(self, coverage: str) -> "Flows":
        """Without what belongs to another company, which holds the account."""
        if coverage == "contract":
            return self
        flows = self._replace(charges=self.rider_fees, **_zeros(_OF_THE_ACCOUNT))
        if coverage == "guarantees":
            return flows
        return flows._replace(rider_charges=_NONE, **_zeros(_OF_THE_GUARANTEES))

    def without_guarantees(self) -> "Flows":
        other_charges = {"charges": total([self.charges, -self.rider_fees])}
        return self._replace(rider_charges=_NONE, **_zeros(_OF_THE_GUARANTEES) | other_charges)

    def without_costs(self) -> "Flows":
        return self._replace(**_zeros(_COSTS))

    def reversed(self) -> "Flows":
        def negative(item: Any) -> Any:
            if isinstance(item, Mapping):
                return {name: times(-1.0, amount) for name, amount in item.items()}
            return times(-1.0, item)

        return Flows(*map(negative, self))


OF_SEGMENTS = (
    "index_interest",
    "index_hedge_gains",
    "index_hedge_margin",
    "index_credits",
    "segments",
    "index_hedges",
)
_OF_THE_ACCOUNT = (
    *OF_SEGMENTS,
    "interest_credited",
    "asset_charges",
    "policy_fees",
    "revenue_sharing",
    "surrender_charges",
    "withdrawal_charges",
    "market_value_adjustments",
    "payout_strain",
    "fixed_account_released",
    "separate_account",
    "fixed_account",
    "payout_reserve",
    "unamortized_surrender_charge",
)
_OF_THE_GUARANTEES = (
    "charges",
    "death_claims",
    "withdrawal_claims",
    "top_up_claims",
    "annuity_claims",
    "maturity_claims",
)
_COSTS = ("expenses", "trail_commissions", "deposit_commissions", "chargebacks")


def _zeros(names: tuple[str, ...]) -> dict[str, Value]:
    return dict.fromkeys(names, 0.0)


def combined(*parts: Flows) -> Flows:
    def add(amounts: tuple[Value, ...]) -> Value:
        if not isinstance(amounts[0], Mapping):
            return total(amounts)
        names = dict.fromkeys(name for part in amounts for name in part)
        return {name: total(part.get(name, 0.0) for part in amounts) for name in names}

    return Flows(*map(add, zip(*parts, strict=True)))


RESERVE_LINES = (
    "cash_mid_step",
    "cash_end_step",
    "general_account_reserve",
    "unamortized_surrender_charge",
)
