"""A product's terms."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

import equinox as eqx

from vagpu.contracts.accumulation_benefit import AccumulationBenefit
from vagpu.contracts.commissions import Commissions
from vagpu.contracts.death_benefits import DeathBenefit, EarningsBenefit
from vagpu.contracts.funds import Fund as Fund
from vagpu.contracts.income_benefit import IncomeBenefit
from vagpu.contracts.payout import PaymentFloor, VariablePayout
from vagpu.contracts.provisions import Deposits, MarketValueAdjustment, RequiredDistributions
from vagpu.contracts.rate_reset import EveryMonths
from vagpu.contracts.rider import Rider
from vagpu.contracts.surrender_charge import SurrenderCharge
from vagpu.contracts.termination import TerminationOption
from vagpu.contracts.transfers import BUILT_IN_TRANSFERS, FIXED_ACCOUNT, Transfer
from vagpu.contracts.withdrawal_benefit import WithdrawalBenefit
from vagpu.core import usual
from vagpu.core.arrays import Value, total
from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.core.parameters import (
    Amount,
    Charge,
    Context,
    Date,
    Flag,
    Interest,
    Kind,
    Years,
    column,
)
from vagpu.core.parts import Nested, defaults, is_zero, require_table
from vagpu.core.period import NEVER, OLDEST_AGE, AgeOf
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


@dataclass(frozen=True)
class NamedParts(Kind):
    """Tables that are each a built-in class by their name, or else have the key `class`."""

    base: type[eqx.Module]
    built_in: Mapping[str, type[eqx.Module]] | None = field(default=None, hash=False)

    def parse(self, value: Any, context: Context, key: str) -> dict[str, Any]:
        require_table(value, key)
        problems, parts, word = Problems(), {}, self.base.__name__.lower()
        for name, table in value.items():
            with problems.gather():
                require_table(table, f"{key}.{name}")
                kind = Nested(self.base)
                if self.built_in is not None:
                    kind = Nested(self.built_in.get(name), self.base)
                if kind.default is None and "class" not in table:
                    advice = suggestion(name, self.built_in or ())
                    cause = f"unknown {word}; {advice} (your own {word} needs the key `class`)"
                    raise setting_error(f"{key}.{name}", cause)
                parts[name] = kind.parse(table, context, f"{key}.{name}")
        problems.raise_any()
        return parts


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
    riders: Annotated[Any, NamedParts(Rider, BUILT_IN_RIDERS)] = defaults()
    coverage: Literal["contract", "guarantees", "assumed"] = "contract"
    tax_qualified: Flag = column("tax_qualified", blank=0.0)
    required_distributions: RequiredDistributions | None = None
    automatic_withdrawal: Amount = None
    deposits: Deposits | None = None
    payout: VariablePayout | None = None
    commissions: Commissions | None = None
    policy_fee_months: EveryMonths | None = None
    maturity_age_of: AgeOf = "primary"
    transfers: Annotated[Any, NamedParts(Transfer, BUILT_IN_TRANSFERS)] = defaults()
    termination_options: Annotated[Any, NamedParts(TerminationOption)] = defaults()

    def __check_init__(self) -> None:
        for name, part in (*self.transfers.items(), *self.termination_options.items()):
            if (rider := getattr(part, "rider", None)) not in (None, *self.riders):
                raise ValueError(
                    f"{name} names no rider of this product; {suggestion(str(rider), self.riders)}"
                )
        funds = [transfer.fund for transfer in self.transfers.values()]
        if len(set(funds)) < len(funds):
            raise ValueError("two transfers have the same fund")
        if FIXED_ACCOUNT in funds and self.fixed_account is None:
            raise ValueError(
                f'a transfer with fund = "{FIXED_ACCOUNT}" needs the table fixed_account'
            )
        floors = self.riders_with("payment_floor")
        if self.payout is None:
            if floors:
                raise ValueError("a payment floor needs the table `payout`")
            return
        others: tuple[Any, ...] = (self.surrender_charge, self.fixed_account, self.deposits)
        others += self.transfers, self.termination_options
        if any(others) or self.requires_withdrawals or len(floors) < len(self.riders):
            raise ValueError(
                "a payout annuity has no surrender charge, fixed account, deposits, withdrawals, "
                "transfers or termination options, and no rider but a payment floor"
            )

    def idle_keys(self) -> dict[str, str]:
        of_the_fee = ("policy_fee_waived_from", "policy_fee_months") * is_zero(self.policy_fee)
        idle = dict.fromkeys(of_the_fee, "without a policy_fee")
        terms = self.commissions
        if terms is not None and terms.on_deposits is not None and self.deposits is None:
            idle["commissions"] = "through on_deposits, unless VM-21 prescribes deposits"
        return idle

    @property
    def requires_withdrawals(self) -> bool:
        return self.required_distributions is not None or self.automatic_withdrawal is not None

    @property
    def payment_timing(self) -> str:
        """Of every withdrawal. Taken between a GMWB's yearly ones, they would be excess."""
        timings = (getattr(rider, "payment_timing", None) for rider in self.riders.values())
        return next(
            (it for it in timings if it in ("anniversary", "after_anniversary")), "each_step"
        )

    @property
    def funds_apart(self) -> list[str]:
        """Those that transfers move, which keep a balance of their own."""
        return [it.fund for it in self.transfers.values() if it.fund != FIXED_ACCOUNT]

    def jumping_keys(self) -> list[str]:
        riders = self.riders.items()
        keys = [f"riders.{name}.{key}" for name, it in riders for key in it.jumping_keys()]
        return keys + [f"transfers.{name}" for name, it in self.transfers.items() if it.jumps]

    def at_todays_rates(self) -> "Product":
        """For a standard that projects no yields: what is tied to one stays as it is."""

        def held(rider: Any) -> Rider:
            resets = {key: getattr(rider, key, None) for key in ("charge_reset", "rollup_reset")}
            tied = [key for key, it in resets.items() if getattr(it, "tenor", None) is not None]
            return replace(rider, **dict.fromkeys(tied)) if tied else rider

        return replace(self, riders={name: held(rider) for name, rider in self.riders.items()})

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
