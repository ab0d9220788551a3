"""One contract's Integrated Reserve: the greatest present value of its benefit streams.

The Y stream is the account's own benefits, with the account grown at the valuation rate less
charges. The X stream is the guarantees' claims on a path of assumed returns, and the Z stream is
reinsurance premiums on that path. All come from the engine's own step, with no lapses. A stream is
one pattern of withdrawals, ended by surrender or annuitization at any step, or by maturity.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from vagpu.assumptions.annuities import PurchaseBasis
from vagpu.assumptions.assumption_set import Assumptions
from vagpu.assumptions.behaviour import ElectionRule, Situation
from vagpu.assumptions.expenses import Expenses
from vagpu.assumptions.mortality import Mortality
from vagpu.assumptions.revenue_sharing import RevenueSharing
from vagpu.contracts.contract import Contract
from vagpu.contracts.rider import Withdrawal
from vagpu.contracts.treaty import treaty_line
from vagpu.core.arrays import Value, choose, in_each_scenario, safe_ratio, total
from vagpu.engine.walk import up_to_step
from vagpu.projection.account import surrender_charge
from vagpu.projection.events import settle_events
from vagpu.projection.flows import Flows, combined
from vagpu.projection.market import Market
from vagpu.projection.schedule import Schedule, surrender_rate
from vagpu.projection.state import Fixture, Holding, State, held, opening_state, prepare
from vagpu.projection.step import live_through
from vagpu.reserves.ag43.basic_reserve import crediting
from vagpu.reserves.ag43.behaviour import StandardWithdrawals

# Incomes are priced at the valuation rate: a yield of zero at this tenor, plus that as the spread.
_TENOR = 1.0


class Job(NamedTuple):
    months_per_step: int
    ceded: tuple[str, ...]  # the other treaties are assumed
    withdrawal_delays: tuple[int, ...]  # years until a GMWB's withdrawals begin


class StreamReserves(NamedTuple):
    """The last two have an entry for each path."""

    separate_account: Value  # Y alone
    with_death_benefits: Value
    integrated: Value
    integrated_net: Value  # of ceded reinsurance


class _Elects(ElectionRule):
    def probability(self, situation: Situation, option: Any, now: Value) -> Value:
        return now


def stream_reserves(
    contract: Contract,
    interest: Value,
    mortality: Mortality,
    annuitants: Mortality,
    market: Market,
    steps_needed: Value,
    job: Job,
) -> StreamReserves:
    """Death benefits follow the market's first path, and living benefits each path in turn.

    The market is as this product sees it. `steps_needed` must reach the contract's maturity.
    """
    contract = _on_valuation_terms(contract, interest, mortality, annuitants)
    product, months = contract.product, job.months_per_step
    fixture, schedule = prepare(contract, months, market.steps)
    free_shares, first_months = _patterns(contract, job)
    by_stream = jnp.zeros_like(free_shares)
    by_path = by_stream + jnp.zeros(market.scenarios)
    force = jnp.log1p(interest) / 12
    owns_account = product.coverage == "contract"
    has_streams = owns_account and product.payout is None

    def advance(step: Value, carried: Any) -> Any:
        base, assumed, paid, best, year_begins = carried
        funds, elapsed = held(fixture, market.funds[:, step]), months * step
        now = jax.tree.map(lambda by_step: by_step[step], schedule)
        at_end = jnp.exp(-force * (elapsed + months))
        midway = jnp.exp(-force * (elapsed + months / 2))
        now = now._replace(withdrawals=jnp.where(elapsed >= first_months, 1.0, 0.0))
        share = jnp.where(year_begins, free_shares, 0.0)

        y = cash_value = account = by_stream
        if has_streams:
            growth = jnp.exp(force * (months + (0 if product.rebalances else elapsed)))
            base, taken = _free_withdrawal(contract, base, share, now)
            flows: Flows
            base, flows, _ = _step(fixture, base, (growth,) * len(funds), _unaided(contract, now))
            ended = total([flows.account_withdrawn, flows.account_matured, -flows.deposits])
            y = jnp.exp(-force * elapsed) * taken + midway * flows.account_paid_on_death
            y += at_end * ended
            charge = _surrender_charge(contract, base, now, free_shares)
            account = at_end * base.in_force * base.holding.account.value
            cash_value = account - at_end * base.in_force * charge
            assumed, _ = _free_withdrawal(contract, assumed, share, now)
        assumed, flows, elected = _step(fixture, assumed, funds, now)

        def add_up(flows: Flows) -> StreamReserves:
            death, living, ceded = _costs(contract, flows, job, midway, at_end, by_path)
            parts = y, y + death, y + death + living, y + death + living + ceded
            return StreamReserves(*(sum(pair) for pair in zip(paid, parts, strict=True)))

        so_far = add_up(flows)
        best = jax.tree.map(lambda most, sums: jnp.maximum(most, sums + cash_value), best, so_far)
        if elected is not None:
            can_elect, sums = elected.annuitizations > 0, add_up(elected)
            raised = (
                jnp.where(can_elect, jnp.maximum(most, amount + account), most)
                for most, amount in zip(best[2:], sums[2:], strict=True)
            )
            best = StreamReserves(*best[:2], *raised)
        base, assumed = in_each_scenario(base, by_stream), in_each_scenario(assumed, by_path)
        return base, assumed, so_far, best, now.has_anniversary

    base = in_each_scenario(opening_state(fixture), by_stream)
    assumed = in_each_scenario(opening_state(fixture, held(fixture, market.shocks[:, 0])), by_path)
    value = base.holding.account.value
    charge = surrender_charge(contract, surrender_rate(contract, 0), value, base.taken)
    today = owns_account * contract.weight * (value - charge)
    nothing = StreamReserves(by_stream, by_stream, by_path, by_path)
    opening = jax.tree.map(lambda zeros: zeros + today, nothing)
    first = base, assumed, nothing, opening, jnp.array(True)
    _, _, paid, best, _ = up_to_step(steps_needed, advance, first)
    if product.payout is not None:
        # There is one stream, and its Y is the Working Reserve: Q29.
        best = jax.tree.map(lambda x: jnp.maximum(today + x, 0), paid)
    found = jax.tree.map(lambda amounts: amounts.max(axis=0), best)
    return StreamReserves(found[0][0], found[1][0], *found[2:])


def _on_valuation_terms(
    contract: Contract, interest: Value, mortality: Mortality, annuitants: Mortality
) -> Contract:
    product = contract.product
    if product.payout is not None and product.payout.for_life:
        mortality = product.payout.valuation_mortality  # type: ignore[assignment]
    assumptions = Assumptions(
        mortality=mortality,
        withdrawals=StandardWithdrawals() if product.riders_with("allowance") else None,
        election=_Elects() if product.riders_with("annuity_option") else None,
        annuity_purchase=PurchaseBasis(_TENOR, interest, annuitants),
        expenses=Expenses(),
        revenue_sharing=_NoRevenueSharing(),
    )
    guaranteed = product.fixed_account and product.fixed_account.guaranteed_rate
    return replace(crediting(contract, guaranteed), assumptions=assumptions)


class _NoRevenueSharing(RevenueSharing):
    def yearly_rate(self, period: Any, guaranteed: Value, other: Value) -> Value:
        return jnp.zeros(1)


def _patterns(contract: Contract, job: Job) -> tuple[Value, Value]:
    """[stream, 1]: the share withdrawn free each year, and the month in which a GMWB begins."""
    patterns: list[tuple[Value, float]] = [(0.0, np.inf)]
    if (terms := contract.product.surrender_charge) and contract.product.coverage == "contract":
        patterns.append((terms.free_amount, np.inf))
    if contract.product.riders_with("allowance"):
        patterns += [(0.0, 12.0 * years) for years in job.withdrawal_delays]
    shares, months = (jnp.array(each, float)[:, None] for each in zip(*patterns, strict=True))
    return shares, months


def _unaided(contract: Contract, now: Schedule) -> Schedule:
    """The Y stream has no top-ups, and bears neither the funds' own fees nor the policy fee."""
    riders = {name: each._replace(tops_up=False) for name, each in now.riders.items()}
    return now._replace(fund_weights=tuple(contract.holdings.mix), policy_fee=0.0, riders=riders)


def _free_withdrawal(
    contract: Contract, state: State, share: Value, now: Schedule
) -> tuple[State, Value]:
    """At the step's start."""
    if (terms := contract.product.surrender_charge) is None:
        return state, 0.0
    before = state.holding.account.value
    taken = replace(terms, free_amount=share).yearly_free(now.surrender_rate_within, before)
    account = state.holding.account.less(taken)
    withdrawal = Withdrawal(taken, before, account.value, 1 - safe_ratio(taken, before))
    riders = {
        name: rider.after_withdrawal(state.holding.riders[name], withdrawal, now.riders[name].own)
        for name, rider in contract.product.riders.items()
    }
    holding = choose(share > 0, Holding(account, riders), state.holding)
    return state._replace(holding=holding), state.in_force * taken


def _surrender_charge(contract: Contract, state: State, now: Schedule, free_shares: Value) -> Value:
    """A stream that has had this year's free amount does not get it again."""
    if (terms := contract.product.surrender_charge) is None:
        return 0.0
    free = jnp.where(now.has_anniversary | (free_shares == 0), terms.free_amount, 0.0)
    value = state.holding.account.value
    return replace(terms, free_amount=free).amount(now.surrender_rate_at_end, value)


def _step(
    fixture: Fixture, state: State, funds: tuple[Value, ...], now: Schedule
) -> tuple[State, Flows, Flows | None]:
    """With nobody annuitizing; and the flows if all did for whom a GMIB is in the money."""
    market = Market(funds, 0.0, {_TENOR: jnp.zeros(())})
    state, flows = live_through(fixture, state, market, now)
    after, events = settle_events(fixture, state, market, now._replace(election=0.0))
    if fixture.contract.assumptions.election is None:
        return after, combined(flows, events), None
    _, elections = settle_events(fixture, state, market, now._replace(election=1.0))
    return after, combined(flows, events), combined(flows, elections)


def _costs(
    contract: Contract, flows: Flows, job: Job, midway: Value, at_end: Value, by_path: Value
) -> tuple[Value, Value, Value]:
    """Discounted: death benefits, living benefits, and ceded premiums less recoveries.

    A company without the account has no Y stream to bear its charges, so they are set off here.
    """
    riders = contract.product.riders
    has_living = any(rider.living for rider in riders.values())

    def on_first_path(amount: Value) -> Value:
        return (amount + by_path)[:, :1]

    death, living = midway * flows.death_claims, at_end * flows.living_claims
    if contract.product.coverage == "guarantees":
        fees = flows.rider_charges.items()
        death -= at_end * total(fee for name, fee in fees if not riders[name].living)
        living -= at_end * total(fee for name, fee in fees if riders[name].living)
    ceded: Value = 0.0
    for name, treaty in contract.treaties.items():
        on_death = midway * flows.line(treaty_line(name, "death_claims"))
        on_living = at_end * flows.line(treaty_line(name, "living_claims"))
        premiums = at_end * flows.line(treaty_line(name, "premiums"))
        if has_living and treaty.includes("living"):
            on_living -= premiums
        else:
            on_death -= premiums
        if name in job.ceded:
            ceded -= on_first_path(on_death) + on_living
        else:
            death, living = death + on_death, living + on_living
    return on_first_path(death), living + by_path, ceded
