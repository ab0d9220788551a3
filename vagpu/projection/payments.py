"""Money that passes between the owner and the contract at the end of every step."""

from typing import NamedTuple

import jax.numpy as jnp

from vagpu.contracts.rider import Withdrawal
from vagpu.core.arrays import Value, greatest, positive_part, safe_ratio, times, total
from vagpu.core.jumps import unless_empty, within
from vagpu.projection.account import Account
from vagpu.projection.cessions import after_claim, treaty_claims
from vagpu.projection.flows import Flows, combined
from vagpu.projection.lapses import drain_in_force
from vagpu.projection.market import Market
from vagpu.projection.schedule import Schedule
from vagpu.projection.state import Fixture, Holding, State, rule_in_step


class Leavers(NamedTuple):
    """Those who left in mid-step, and the account that each took."""

    deaths: Value
    lapses: Value
    account: Account


def make_payments(
    fixture: Fixture, state: State, leavers: Leavers, market: Market, now: Schedule
) -> tuple[State, Flows]:
    product, flows = fixture.contract.product, []
    if product.payout is not None:
        return _pay_variable_annuity(fixture, state, leavers, now)
    if product.payment_timing != "after_anniversary":
        state, withdrawals = withdraw(fixture, state, market, now)
        flows.append(withdrawals)
    if now.adjustment_years is not None:
        flows.append(_adjusted(fixture, leavers.lapses * leavers.account.fixed, market, now))
    if now.deposit is not None:
        state = state._replace(holding=_deposit(fixture, state.holding, now))
        flows.append(Flows(deposits=state.in_force * now.deposit))
    if state.annuitants is not None:
        interest = state.annuitants.reserve * now.annuitants.interest
        accrued = state.annuitants._replace(reserve=state.annuitants.reserve + interest)
        state = state._replace(annuitants=accrued)
        expenses = times(accrued.in_payment, now.expense.per_contract)
        flows.append(Flows(payout_strain=interest, expenses=expenses))
    return state, combined(Flows(), *flows)


def _adjusted(fixture: Fixture, from_fixed: Value, market: Market, now: Schedule) -> Flows:
    terms = fixture.contract.product.market_value_adjustment
    rate = terms.rate(now.adjustment_years, market.yields[terms.tenor])
    return Flows(market_value_adjustments=rate * from_fixed)


def withdraw(fixture: Fixture, state: State, market: Market, now: Schedule) -> tuple[State, Flows]:
    contract, holding = fixture.contract, state.holding
    if contract.assumptions.withdrawals is None and not contract.product.requires_withdrawals:
        return state, Flows()
    situation = state.situation(contract, market, now, "withdrawals")
    before, chosen = situation.account_value, None
    by_law = None if now.required_distribution is None else now.required_distribution * before
    if contract.assumptions.withdrawals is not None:
        rule, plan = rule_in_step(fixture, "withdrawals", now, situation)
        chosen = within(rule.amount(situation, plan), 0.0, jnp.inf)
    wanted = greatest(x for x in (chosen, now.automatic_withdrawal, by_law) if x is not None)
    claim: Value = 0.0
    of_nothing: Value = 1.0
    # Before any jump, whose derivative would be divided here by an account near zero.
    left = safe_ratio(positive_part(before - wanted), before)
    if situation.has_withdrawal_benefit:
        # With nothing left to defer for, the owner of an empty account takes all that is allowed.
        allowance = situation.allowance()
        wanted = unless_empty(before, situation.guarantee, wanted, allowance)
        claim = positive_part(jnp.minimum(wanted, allowance) - before)
        # A guaranteed payment takes all of an empty account, as it would of the smallest one.
        of_nothing = jnp.where(allowance > 0, 0.0, 1.0)
    from_account = jnp.minimum(wanted, before)
    account = holding.account.less(wanted)
    drain = drain_in_force(fixture, situation)
    share_left = unless_empty(before, situation.guarantee, left, of_nothing, drain)
    withdrawal = Withdrawal(total([from_account, claim]), before, account.value, share_left, by_law)
    riders = {
        name: rider.after_withdrawal(holding.riders[name], withdrawal, now.riders[name].own)
        for name, rider in contract.product.riders.items()
    }
    flows = Flows(
        account_withdrawn=state.in_force * from_account,
        withdrawal_claims=times(state.in_force, claim),
        treaties=treaty_claims(fixture, "living", state.in_force, claim, state.living_claims),
    )
    if now.adjustment_years is not None:
        from_fixed = state.in_force * (holding.account.fixed - account.fixed)
        flows = combined(flows, _adjusted(fixture, from_fixed, market, now))
    if state.taken is not None and (terms := contract.product.surrender_charge):
        # What a guarantee allows, or the law requires, is never charged.
        limits = situation.allowance(), situation.dollar_for_dollar_amount, by_law
        exempt = greatest(it for it in limits if it is not None)
        rate = now.surrender_rate_within
        if contract.product.payment_timing == "after_anniversary":
            rate = now.surrender_rate_at_end
        charge, taken = terms.on_withdrawal(rate, before, state.taken, from_account, exempt)
        state, flows = (
            state._replace(taken=taken),
            flows._replace(withdrawal_charges=state.in_force * charge),
        )
    claimed = after_claim(state.living_claims, claim)
    return state._replace(holding=Holding(account, riders), living_claims=claimed), flows


def _deposit(fixture: Fixture, holding: Holding, now: Schedule) -> Holding:
    riders = {
        name: rider.after_deposit(holding.riders[name], now.deposit, now.riders[name].own)
        for name, rider in fixture.contract.product.riders.items()
    }
    return Holding(holding.account.plus_pro_rata(now.deposit), riders)


def _pay_variable_annuity(
    fixture: Fixture, state: State, leavers: Leavers, now: Schedule
) -> tuple[State, Flows]:
    """The account is set to the new Working Reserve. The company bears the difference."""
    account, riders = state.holding
    payment = account.value * now.payout.payment_rate
    paid, reserve = payment * now.payout.years_paid, payment * now.payout.closing_factor
    floors = (
        rider.payment_floor(riders[name], now.riders[name].own)
        for name, rider in fixture.contract.product.riders_with("payment_floor").items()
    )
    claim = greatest(positive_part(floor - payment) * now.payout.years_paid for floor in floors)
    recipients = state.in_force + leavers.deaths
    released = leavers.deaths * leavers.account.value
    flows = Flows(
        account_paid_on_death=-released,
        account_withdrawn=recipients * paid,
        withdrawal_claims=times(recipients, claim),
        payout_strain=recipients * paid + state.in_force * (reserve - account.value) - released,
        treaties=treaty_claims(fixture, "living", recipients, claim, state.living_claims),
    )
    holding = Holding(Account(reserve, None), riders)
    claimed = after_claim(state.living_claims, claim)
    return state._replace(holding=holding, living_claims=claimed), flows


def commissions(
    fixture: Fixture, exposure: Value, leavers: Leavers, deposits: Value, now: Schedule
) -> Flows:
    """A trail is on the mid-step account, as expenses are."""
    if (terms := fixture.contract.product.commissions) is None:
        return Flows()
    leaving = total([leavers.lapses, leavers.deaths if terms.chargeback_on_death else 0.0])
    bases = exposure * leavers.account.value, deposits, leaving
    trail, on_deposits, chargebacks = (
        0.0 if rate is None else times(basis, rate)
        for basis, rate in zip(bases, now.commissions, strict=True)
    )
    return Flows(trail_commissions=trail, deposit_commissions=on_deposits, chargebacks=chargebacks)
