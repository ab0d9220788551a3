"""What one contract does in one step, and the lines of the ledger that follow from it."""

from typing import NamedTuple

from vagpu.core.arrays import Value, total


class Flows(NamedTuple):
    """Amounts are multiplied by the contracts in force. Only those that a run records are computed.

    A field or a property is a possible line of the ledger.
    """

    # Into and out of the account.
    fund_return: Value
    interest_credited: Value
    charges: Value
    asset_charges: Value
    policy_fees: Value
    rider_charges: dict[str, Value]
    account_paid_on_death: Value
    account_surrendered: Value
    account_withdrawn: Value
    account_annuitized: Value
    account_matured: Value
    # The company's own income and outgo.
    revenue_sharing: Value
    surrender_charges: Value
    expenses: Value
    death_claims: Value
    withdrawal_claims: Value
    top_up_claims: Value
    annuity_claims: Value
    maturity_claims: Value
    fixed_account_released: Value  # by deaths and lapses, in mid-step
    # Counts.
    deaths: Value
    lapses: Value
    annuitizations: Value
    maturities: Value
    # Balances at the step's end.
    in_force: Value
    account_value: Value
    fixed_account: Value
    unamortized_surrender_charge: Value

    @property
    def living_claims(self) -> Value:
        return total(
            [self.withdrawal_claims, self.top_up_claims, self.annuity_claims, self.maturity_claims]
        )

    @property
    def cash_mid_step(self) -> Value:
        """Into the general account in the middle of the step."""
        outgo = total([self.death_claims, self.expenses, self.fixed_account_released])
        return self.surrender_charges - outgo

    @property
    def cash_end_step(self) -> Value:
        """Into the general account at the step's end, but for the change in `fixed_account`.

        That change is large and cancels against the Working Reserve, so it is taken in float64.
        """
        income = total([self.charges, self.revenue_sharing, self.fixed_account_released])
        return income - total([self.living_claims, self.interest_credited])


RESERVE_LINES = ("cash_mid_step", "cash_end_step", "fixed_account", "unamortized_surrender_charge")
