"""The Basic and Basic Adjusted Reserves of A3.2, by CARVM as AG 33 applies it, and A3.3 E).

Surrender and annuitization are tested on the valuation date, on each anniversary and at maturity,
so these intervals are not the projection's steps.
"""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from vagpu.assumptions.lives import survival
from vagpu.assumptions.mortality import Mortality
from vagpu.contracts.contract import Contract
from vagpu.contracts.product import FixedAccount
from vagpu.contracts.rider import Rider, Withdrawal
from vagpu.core.arrays import Value, choose, in_each_scenario, positive_part, safe_ratio
from vagpu.core.period import Period
from vagpu.engine.walk import through_time
from vagpu.projection.account import Account, surrender_charge, take_charges
from vagpu.projection.schedule import (
    RiderSchedule,
    continuous_charge,
    earlier_death,
    opening_separate_account,
    rider_schedule,
    surrender_rate,
)
from vagpu.projection.state import Holding
from vagpu.reserves.ag43.settings import AG43
from vagpu.reserves.ag43.settlement import NormalSettlement

# Present values this close are a tie, which the earliest date wins.
_TIE = 1e-12


class BasicReserves(NamedTuple):
    """For one contract, before its weight."""

    basic: Value
    adjusted: Value
    duration_years: Value  # the BAR Duration
    amortization_years: Value  # the Surrender Charge Amortization Period, before rounding


class Interval(Period):
    """A period whose length differs between contracts."""

    months: Any


def crediting(contract: Contract, rate: Value) -> Contract:
    """The fixed account earns this, net of charges and with no market value adjustment.

    Rates tied to a yield stay as they are today: A3.3 C)8).
    """
    contract = replace(contract, product=contract.product.at_todays_rates())
    if contract.product.fixed_account is None:
        return contract
    fixed = FixedAccount(guaranteed_rate=rate, net_of_charges=True)
    return replace(contract, product=replace(contract.product, fixed_account=fixed))


def basic_reserves(
    contract: Contract,
    interest: Value,
    mortality: Mortality,
    settlement: NormalSettlement | None,
    years: int,
) -> BasicReserves:
    """`years` must reach the contract's maturity."""
    fixed = contract.product.fixed_account
    contract = crediting(contract, fixed and fixed.guaranteed_rate)
    product, calendar = contract.product, contract.calendar
    opening = Account(opening_separate_account(contract), contract.fixed_account)
    to_maturity = calendar.months_to_maturity
    if product.coverage != "contract":
        return BasicReserves(0.0, 0.0, 0.0, 0.0)
    if product.payout is not None:
        # The Working Reserve already takes credit for the charges of every future year.
        return BasicReserves(opening.value, opening.value, to_maturity / 12, to_maturity / 12)

    today = Period(calendar, jnp.zeros(()), 12)
    anniversaries = today.months_to_anniversary + 12 * jnp.arange(years + 1)
    dates = jnp.minimum(jnp.append(0.0, anniversaries), to_maturity)
    alive = jax.vmap(lambda months: survival(mortality, today, months))(dates)[:, None]
    discount = jnp.exp(-jnp.log1p(interest) * dates / 12)[:, None]
    terms = product.surrender_charge
    takes_free = jnp.zeros(1) if terms is None else jnp.array([0.0, 1.0])
    withdrawn, on_death, deposits, later = _project(
        contract, opening, interest, mortality, dates, takes_free
    )

    # Each array is [date, stream]: with no free withdrawals, and with all of them.
    accounts = jnp.vstack([jnp.full_like(takes_free, opening.value), later])
    paid = (discount * alive)[:-1] * withdrawn
    paid += discount[1:] * ((alive[:-1] - alive[1:]) * on_death - alive[1:] * deposits[:, None])
    earlier = jnp.vstack([jnp.zeros_like(takes_free), jnp.cumsum(paid, axis=0)])
    is_new_date = jnp.append(True, dates[1:] > dates[:-1])[:, None]

    def on_leaving(charges: Value) -> Value:
        """By surrender or by annuitization, whichever is worth more."""
        proceeds = accounts - charges
        if settlement is not None:
            worth = jax.vmap(lambda at: settlement.worth(calendar, at, interest, mortality))(dates)
            applied = accounts if settlement.applies == "account_value" else proceeds
            proceeds = jnp.maximum(proceeds, applied * worth[:, None])
        return jnp.where(is_new_date, earlier + discount * alive * proceeds, -jnp.inf)

    charges = whole_charges = jnp.zeros_like(accounts)
    if terms is not None:
        rates = jax.vmap(lambda months: surrender_rate(contract, months))(dates)
        rates = jax.tree.map(lambda it: jnp.where(dates < to_maturity, it, 0.0)[:, None], rates)
        taken = jax.tree.map(lambda it: it * (dates == 0)[:, None], terms.start())
        charges = surrender_charge(contract, rates, accounts, taken)
        whole_charges = replace(terms, free_amount=0.0).amount(rates, accounts)
    adjusted = on_leaving(whole_charges)[:, 0]
    greatest = adjusted.max()
    ultimate = jnp.argmax(adjusted >= greatest - _TIE * jnp.abs(greatest))
    unamortized = jnp.where(
        opening.value > 0, safe_ratio(whole_charges[ultimate, 0], opening.value), 0
    )
    duration = dates[ultimate] / 12
    amortization = duration + AG43["amortization"]["years_per_unit"] * unamortized
    return BasicReserves(on_leaving(charges).max(), greatest, duration, amortization)


def _project(
    contract: Contract,
    opening: Account,
    interest: Value,
    mortality: Mortality,
    dates: Value,
    takes_free: Value,
) -> tuple[Value, Value, Value, Value]:
    """By interval: the withdrawal at its start, then the account, deposit and account at its end.

    A3.2 A) and B): guarantees pay nothing, but their charges are taken.
    """
    product = contract.product

    def charged(rider: Rider, period: Period) -> RiderSchedule:
        """A death benefit is charged for only while it is still to be paid."""
        whole, calendar = rider_schedule(rider, period), contract.calendar
        if (own := earlier_death(rider, calendar)) is None:
            return whole
        to_be_paid, in_force = (
            survival(mortality, Period(it, jnp.zeros(()), 12), period.elapsed_months)
            for it in (replace(calendar, joint=own), calendar)
        )
        return whole._replace(covered=safe_ratio(to_be_paid, in_force))

    def plan(start: Value, end: Value) -> dict[str, Any]:
        period = Interval(contract.calendar, start, jnp.maximum(end - start, 1))
        fixed = product.fixed_account
        return {
            "growth": jnp.exp(jnp.log1p(interest) * period.years),
            "fixed_growth": fixed and jnp.exp(jnp.log1p(fixed.guaranteed_rate) * period.years),
            "asset_charge": continuous_charge(product.asset_charge, period),
            "riders": {name: charged(r, period) for name, r in product.riders.items()},
            "deposit": product.deposits.due(period) if product.deposits else 0.0,
            "is_first": start == 0,
            "has_anniversary": period.has_anniversary,
            "surrender_rate": surrender_rate(contract, start),
        }

    def advance(holding: Holding, planned: dict[str, Any]) -> tuple[Holding, Any]:
        now: Any = SimpleNamespace(**planned, policy_fee=0.0)

        def each_rider(method: str, states: dict[str, Any], *arguments: Any) -> dict[str, Any]:
            return {
                name: getattr(rider, method)(states[name], *arguments, now.riders[name].own)
                for name, rider in product.riders.items()
            }

        before = holding.account.value
        terms = product.surrender_charge
        free = terms.yearly_free(now.surrender_rate, before) if terms else 0.0
        if terms and (used := terms.start()) is not None:
            free = positive_part(free - now.is_first * used.this_year)
        taken = takes_free * free
        account = holding.account.less(taken)
        withdrawal = Withdrawal(taken, before, account.value, 1 - safe_ratio(taken, before))
        states = each_rider("accrue", each_rider("after_withdrawal", holding.riders, withdrawal))
        fixed = None if account.fixed is None else account.fixed * now.fixed_growth
        account, _ = take_charges(
            contract, Account(account.separate * now.growth, fixed), states, now
        )
        on_death = account.value
        if product.deposits is not None:
            account = account.plus_pro_rata(now.deposit)
            states = each_rider("after_deposit", states, now.deposit)
        renewed = each_rider("on_anniversary", states, account.value)
        holding = Holding(account, choose(now.has_anniversary, renewed, states))
        return in_each_scenario(holding, takes_free), (taken, on_death, now.deposit, account.value)

    states = {name: rider.start() for name, rider in product.riders.items()}
    first = in_each_scenario(Holding(opening, states), takes_free)
    return through_time(advance, first, jax.vmap(plan)(dates[:-1], dates[1:]))
