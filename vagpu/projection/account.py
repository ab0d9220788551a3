"""One contract's account: its growth, and what is taken from it."""

from typing import NamedTuple

import jax.numpy as jnp

from vagpu.contracts.contract import Contract
from vagpu.contracts.rider import Rider
from vagpu.contracts.surrender_charge import Rates, Taken
from vagpu.core.arrays import Value, greatest, positive_part, safe_ratio, total
from vagpu.core.jumps import switch
from vagpu.projection.market import Market
from vagpu.projection.schedule import RiderSchedule, Schedule


class Account(NamedTuple):
    separate: Value
    fixed: Value  # None for a product without a fixed account
    segments: Value = None  # their interim value

    @property
    def value(self) -> Value:
        return total(part for part in self if part is not None)

    def less(self, amount: Value) -> "Account":
        """Taken from all parts pro rata. An account that cannot pay is left at exactly zero."""
        left = positive_part(self.value - amount)
        if self.fixed is None and self.segments is None:
            return Account(left, None)
        share = safe_ratio(left, self.value)
        return Account(*(None if part is None else part * share for part in self))

    def plus(self, amount: Value) -> "Account":
        return self._replace(separate=self.separate + amount)

    def plus_pro_rata(self, amount: Value) -> "Account":
        """Segments take nothing within a term, and an empty account puts it all in the funds."""
        if self.fixed is None:
            return self.plus(amount)
        to_fixed = amount * safe_ratio(self.fixed, self.separate + self.fixed)
        return self._replace(
            separate=self.separate + amount - to_fixed, fixed=self.fixed + to_fixed
        )


class Apart(NamedTuple):
    """A fund that transfers move. All else is pro rata, so its share of the funds is enough."""

    share: Value
    level: Value  # of the fund since the valuation date; None if the contract rebalances


class Growth(NamedTuple):
    account: Account
    basket: Value
    interest: Value
    revenue_sharing: Value
    apart: tuple[Apart, ...]


def grow(
    account: Account, basket: Value, apart: tuple[Apart, ...], market: Market, now: Schedule
) -> Growth:
    """`basket` is what 1 in the opening fund mix has grown to, so no fund needs its own state.

    A contract that rebalances has no basket, and its market holds each step's own factors.
    """
    count, funds = len(apart), market.funds

    def blend(weights: tuple[Value, ...]) -> Value:
        return total(weight * funds[n] for n, weight in enumerate(weights) if n >= count)

    units = account.separate * (1 - total(it.share for it in apart)) if apart else account.separate
    units = units if basket is None else units / basket
    grown_basket = blend(now.fund_weights)
    gross = [
        account.separate * it.share * (funds[n] if it.level is None else funds[n] / it.level)
        for n, it in enumerate(apart)
    ]
    held = [amount * now.fund_weights[n] for n, amount in enumerate(gross)]
    separate = total([units * grown_basket, *held])
    if len(now.revenue_sharing) == 1:
        shared = separate * now.revenue_sharing[0]
    else:
        on_apart = (amount * now.revenue_sharing[n] for n, amount in enumerate(gross))
        shared = total([units * blend(now.revenue_sharing), *on_apart])
    interest, fixed = 0.0, None
    if account.fixed is not None:
        rate = now.guaranteed_interest
        if now.interest_spread is not None:
            rate = jnp.maximum(rate, market.earned_rate - now.interest_spread)
        interest = account.fixed * rate
        fixed = account.fixed + interest
    apart = tuple(
        Apart(safe_ratio(amount, separate), None if basket is None else funds[n])
        for n, amount in enumerate(held)
    )
    basket = None if basket is None else grown_basket
    return Growth(Account(separate, fixed, account.segments), basket, interest, shared, apart)


class Charges(NamedTuple):
    collected: Value
    asset_charge: Value
    policy_fee: Value
    riders: dict[str, Value]
    borne_by_interest: Value  # the share of a fixed account whose rate is net of charges


def take_charges(
    contract: Contract,
    account: Account,
    rider_states: dict,
    now: Schedule,
    rates: dict | None = None,
) -> tuple[Account, Charges]:
    """The asset charge first; the rest share what is left if the account cannot pay them all.

    `rates` has those of the riders' charges that have been reset.
    """
    product = contract.product
    asset_charge = account.separate * now.asset_charge
    account = account._replace(separate=account.separate - asset_charge)
    fee = now.policy_fee
    if product.policy_fee_waived_from is not None:
        fee = switch(account.value, product.policy_fee_waived_from, fee, 0.0)
    due = {}
    for name, rider in product.riders.items():
        state, bases = rider_states[name], []
        bases += [account.value] if rider.charge_basis != "benefit_base" else []
        bases += [rider.benefit_base(state)] if rider.charge_basis != "account_value" else []
        due[name] = charge_in_step(rider, now.riders[name], (rates or {}).get(name)) * greatest(
            bases
        )
        if rider.has("is_charged") and rider.is_charged(state) is not True:
            due[name] = jnp.where(rider.is_charged(state), due[name], 0.0)
    all_due = total([fee, *due.values()])
    paid = jnp.minimum(all_due, account.value)
    share_paid = safe_ratio(paid, all_due)
    riders = {name: amount * share_paid for name, amount in due.items()}
    left, made_good = account.less(all_due), 0.0
    if product.fixed_account is not None and product.fixed_account.net_of_charges:
        left, made_good = left._replace(fixed=account.fixed), account.fixed - left.fixed
    return left, Charges(asset_charge + paid, asset_charge, fee * share_paid, riders, made_good)


def charge_in_step(rider: Rider, now: RiderSchedule, rate: Value) -> Value:
    charge = now.charge if rate is None else rate * now.years_charged
    if rate is not None and rider.charge_basis == "account_value" and not rider.charge_months:
        charge = -jnp.expm1(-charge)
    return charge if now.covered is None else charge * now.covered


def surrender_charge(
    contract: Contract, rate: Rates, account_value: Value, taken: Taken | None = None
) -> Value:
    """Without `taken`, nothing has been withdrawn since the valuation date or the anniversary."""
    terms = contract.product.surrender_charge
    return 0.0 if terms is None else terms.amount(rate, account_value, taken)
