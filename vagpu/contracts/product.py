"""A product's terms, and the funds that it offers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import equinox as eqx
import jax.numpy as jnp

from vagpu.contracts.accumulation_benefit import AccumulationBenefit
from vagpu.contracts.commissions import Commissions
from vagpu.contracts.death_benefits import DeathBenefit, EarningsBenefit
from vagpu.contracts.income_benefit import IncomeBenefit
from vagpu.contracts.payout import PaymentFloor, VariablePayout
from vagpu.contracts.provisions import Deposits, MarketValueAdjustment, RequiredDistributions
from vagpu.contracts.rider import Rider
from vagpu.contracts.withdrawal_benefit import WithdrawalBenefit
from vagpu.core import usual
from vagpu.core.arrays import Value, positive_part, total
from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.core.parameters import (
    RATE,
    Amount,
    Bounded,
    ByYear,
    Charge,
    Context,
    Date,
    Flag,
    Interest,
    Kind,
    Rate,
    Years,
    column,
)
from vagpu.core.parts import Nested, defaults, is_zero, require_table
from vagpu.core.period import NEVER, OLDEST_AGE
from vagpu.core.usual import Usual

BUILT_IN_RIDERS: dict[Any, type[Rider]] = {
    it.benefit_type: it
    for it in (
        DeathBenefit,
        EarningsBenefit,
        AccumulationBenefit,
        IncomeBenefit,
        WithdrawalBenefit,
        PaymentFloor,
    )
}


class RiderTables(Kind):
    def parse(self, value: Any, context: Context, key: str) -> dict[str, Rider]:
        require_table(value, key)
        problems, riders = Problems(), {}
        for name, table in value.items():
            with problems.gather():
                require_table(table, f"{key}.{name}")
                if name not in BUILT_IN_RIDERS and "class" not in table:
                    advice = suggestion(name, BUILT_IN_RIDERS)
                    cause = f"unknown rider; {advice} (your own rider needs the key `class`)"
                    raise setting_error(f"{key}.{name}", cause)
                kind = Nested(BUILT_IN_RIDERS.get(name), Rider)
                riders[name] = kind.parse(table, context, f"{key}.{name}")
        problems.raise_any()
        return riders


class SurrenderCharge(eqx.Module):
    """A rate by contract year on premium or account value, less a free share of the account."""

    rates: Annotated[Any, ByYear(RATE, ends_in_zero=True), Usual(0, 0.2)]
    basis: Literal["premium", "account_value"] = "premium"
    free_amount: Annotated[Rate, Usual(0, 0.3)] = 0.0
    premium: Amount = column("premium", only_if=lambda terms: terms.basis == "premium")

    def amount(self, rate: Value, account_value: Value) -> Value:
        if self.basis == "account_value":
            return rate * (1 - self.free_amount) * account_value
        charged = positive_part(self.premium - self.free_amount * account_value)
        return jnp.minimum(rate * charged, account_value)


class FixedAccount(eqx.Module):
    """Credits the guaranteed rate or, given a spread, the earned rate less that if it is higher."""

    guaranteed_rate: Annotated[Interest, Usual(0, 0.07)]
    spread: Charge = None
    net_of_charges: bool = False
    market_value_adjustment: MarketValueAdjustment | None = None


class Product(eqx.Module):
    asset_charge: Charge = 0.0
    policy_fee: Annotated[Amount, Usual(0, 1000)] = 0.0
    policy_fee_waived_from: Amount = None
    surrender_charge: SurrenderCharge | None = None
    fixed_account: FixedAccount | None = None
    rebalances: bool = False
    maturity_age: Annotated[Years, usual.AGE] = OLDEST_AGE
    maturity_date: Date = column("maturity_date", blank=NEVER)
    riders: Annotated[Any, RiderTables()] = defaults()
    coverage: Literal["contract", "guarantees", "assumed"] = "contract"
    tax_qualified: Flag = column("tax_qualified", blank=0.0)
    required_distributions: RequiredDistributions | None = None
    automatic_withdrawal: Amount = None
    deposits: Deposits | None = None
    payout: VariablePayout | None = None
    commissions: Commissions | None = None

    def __check_init__(self) -> None:
        floors = self.riders_with("payment_floor")
        if self.payout is None:
            if floors:
                raise ValueError("a payment floor needs the table `payout`")
            return
        others = (self.surrender_charge, self.fixed_account, self.deposits)
        if any(others) or self.requires_withdrawals or len(floors) < len(self.riders):
            raise ValueError(
                "a payout annuity has no surrender charge, fixed account, deposits or withdrawals, "
                "and no rider but a payment floor"
            )

    def idle_keys(self) -> dict[str, str]:
        idle = (
            {"policy_fee_waived_from": "without a policy_fee"} if is_zero(self.policy_fee) else {}
        )
        terms = self.commissions
        if terms is not None and terms.on_deposits is not None and self.deposits is None:
            idle["commissions"] = "through on_deposits, unless VM-21 prescribes deposits"
        return idle

    @property
    def requires_withdrawals(self) -> bool:
        return self.required_distributions is not None or self.automatic_withdrawal is not None

    @property
    def market_value_adjustment(self) -> Any:
        return self.fixed_account and self.fixed_account.market_value_adjustment

    @property
    def charges_on_account(self) -> Value:
        """The yearly rate of the asset charge, and of riders' charges on the account value."""
        on_account = (r.charge for r in self.riders.values() if r.charge_basis == "account_value")
        return total([self.asset_charge, *on_account])

    @property
    def exercisable_riders(self) -> dict[str, Rider]:
        """The living benefits that an owner can exercise."""
        return {n: it for n, it in self.riders.items() if it.living and not it.has("payment_floor")}

    def riders_with(self, method: str) -> dict[str, Rider]:
        return {name: rider for name, rider in self.riders.items() if rider.has(method)}


_WEIGHT = Bounded(0, 1, is_rate=True, usual=usual.SHARE)


@dataclass(frozen=True)
class Blend(Kind):
    """An index's name, or weights such as {US = 0.6, FIXED = 0.4}: AG 43 A1.1 B)."""

    def parse(self, value: Any, context: Context, key: str) -> tuple[tuple[str, float], ...]:
        weights = {value: 1.0} if isinstance(value, str) else value
        if not isinstance(weights, Mapping):
            raise ValueError(f"should be an index's name or a table of weights, not {value!r}")
        blend = tuple((name, float(_WEIGHT.parse(w, context, key))) for name, w in weights.items())
        whole = sum(weight for _, weight in blend)
        if abs(whole - 1) > 1e-6:
            raise ValueError(f"the weights add up to {whole:g}, not 1")
        return blend


class Fund(eqx.Module):
    """`fee` is the fund's own expense ratio. The company sees only what is shared with it."""

    proxy: Annotated[Any, Blend()]
    fee: Charge = 0.0
    revenue_sharing: Charge = 0.0
    guaranteed_revenue_sharing: Charge = 0.0
