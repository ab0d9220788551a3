"""What a contract carries from one step to the next."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from vagpu.assumptions.behaviour import RiderPosition, Situation
from vagpu.assumptions.market_view import IndexState, MarketView
from vagpu.assumptions.rate_tables import applied
from vagpu.contracts.contract import Contract
from vagpu.contracts.surrender_charge import Taken
from vagpu.core.arrays import Unchanging, Value, look_up, total
from vagpu.core.jumps import unless_empty
from vagpu.projection.account import Account, Apart
from vagpu.projection.annuitants import Annuitants, no_annuitants
from vagpu.projection.market import Market
from vagpu.projection.schedule import (
    Schedule,
    annuitant_survivors,
    opening_separate_account,
    schedules,
)
from vagpu.projection.segments import Linked, opening_segments


class Fixture(NamedTuple):
    """What stays the same through a contract's projection."""

    contract: Contract
    separate_account: Value
    annuitant_survivors: Array | None
    step_years: float
    in_force: Value
    unchanging: dict[str, list[Array]]  # by rule: what its schedule has marked so


def fixture_of(contract: Contract, months_per_step: int) -> Fixture:
    separate_account, survivors = opening_separate_account(contract), annuitant_survivors(contract)
    rule = contract.assumptions and contract.assumptions.withdrawals
    share = rule and rule.share_of_contract(contract.calendar)
    in_force = contract.weight if share is None else contract.weight * share
    return Fixture(contract, separate_account, survivors, months_per_step / 12, in_force, {})


def prepare(contract: Contract, months_per_step: int, steps: int) -> tuple[Fixture, Schedule]:
    schedule, unchanging = schedules(contract, months_per_step, steps), {}
    for name in contract.assumptions.rules:
        plan = getattr(schedule, name)
        if marked := [it for it in jax.tree.leaves(plan, _is_marked) if _is_marked(it)]:
            unchanging[name] = [it.array[0] for it in marked]
            schedule = schedule._replace(**{name: _with_marked(plan, [None] * len(marked))})
    return fixture_of(contract, months_per_step)._replace(unchanging=unchanging), schedule


def rule_in_step(
    fixture: Fixture, name: str, now: Schedule, situation: Situation, *option: Any
) -> tuple[Any, Any]:
    """A behaviour rule with this step's rates, and what it scheduled."""
    plan = getattr(now, name)
    if name in fixture.unchanging:
        plan = _with_marked(plan, fixture.unchanging[name])
    return applied(fixture.contract.assumptions.rules[name], plan, situation, *option)


def _is_marked(node: Any) -> bool:
    return isinstance(node, Unchanging)


def _with_marked(plan: Any, arrays: list[Any]) -> Any:
    given = iter(arrays)
    return jax.tree.map(
        lambda it: Unchanging(next(given)) if _is_marked(it) else it, plan, is_leaf=_is_marked
    )


def held(fixture: Fixture, by_fund: Any) -> Any:
    """The entries of the funds that the contract holds."""
    if by_fund is None:
        return None
    by_fund = jnp.asarray(by_fund)
    return tuple(look_up(by_fund, fund) for fund in fixture.contract.holdings.fund)


class Holding(NamedTuple):
    """What one contract in force holds."""

    account: Account
    riders: dict[str, Any]


class State(NamedTuple):
    """A part that the contract has no use for is None."""

    in_force: Value
    basket: Value
    holding: Holding
    living_claims: Value  # so far, for a treaty's deductible and cap
    annuitants: Annuitants | None
    indices: tuple[IndexState, ...] = ()  # those that are watched
    rules: dict[str, Any] | None = None  # the state of each rule that keeps one
    apart: tuple[Apart, ...] = ()
    taken: Taken | None = None  # for a surrender charge on withdrawals
    charge_rates: dict[str, Value] | None = None  # of the riders whose charge resets
    linked: Linked | None = None

    def view(self, contract: Contract, market: Market) -> MarketView:
        return MarketView(
            market.yields, dict(zip(contract.holdings.watched, self.indices, strict=True))
        )

    def situation(self, contract: Contract, market: Market, now: Schedule, rule: str) -> Situation:
        account, states = self.holding
        positions = {
            name: RiderPosition(
                rider, states[name], now.riders[name].own, now.riders[name].in_effect
            )
            for name, rider in contract.product.riders.items()
        }
        own, terms, free = (self.rules or {}).get(rule), contract.product.surrender_charge, None
        if rule == "withdrawals" and terms is not None and terms.free_varies:
            free = terms.uncharged_withdrawal(now.surrender_rate_within, account.value, self.taken)
        return Situation(account.value, positions, self.view(contract, market), own, free)

    def after_market(self, fixture: Fixture, market: Market) -> "State":
        """With the indices as they are at the step's end."""
        contract = fixture.contract
        watched, rebalances = contract.holdings.watched, contract.product.rebalances
        each = enumerate(zip(watched, self.indices, _last(market.funds, len(watched)), strict=True))
        opening = contract.holdings.watched_levels
        return self._replace(
            indices=tuple(
                index.moved(
                    was, fund * (was.level if rebalances else opening[n]), fixture.step_years
                )
                for n, (index, was, fund) in each
            )
        )

    def remembered(self, fixture: Fixture, market: Market, now: Schedule) -> "State":
        def of(name: str) -> Any:
            situation = self.situation(fixture.contract, market, now, name)
            rule, plan = rule_in_step(fixture, name, now, situation)
            return rule.remember(situation, plan)

        return self._replace(rules=self.rules and {name: of(name) for name in self.rules})


def _last(by_fund: Any, count: int) -> list[Value]:
    return [by_fund[slot] for slot in range(-count, 0)]


def opening_state(fixture: Fixture, shocks: tuple[Value, ...] | None = None) -> State:
    """`shocks` are instant returns, as factors, on the funds that the contract holds."""
    contract, product = fixture.contract, fixture.contract.product
    holdings, count = contract.holdings, contract.holdings.apart
    basket, separate, shares = (
        1.0,
        fixture.separate_account,
        [holdings.share[n] for n in range(count)],
    )
    if shocks is not None:
        basket = whole = total(holdings.share[n] * move for n, move in enumerate(shocks))
        separate, shares = separate * whole, [it * shocks[n] / whole for n, it in enumerate(shares)]
        if count:
            basket = total(holdings.mix[n] * move for n, move in enumerate(shocks) if n >= count)
    riders = {name: rider.start() for name, rider in product.riders.items()}
    linked = opening_segments(contract, shocks)
    account = Account(separate, contract.fixed_account, linked and linked.marks.value)
    counts_claims = any(
        treaty.is_layered and treaty.includes("living") for treaty in contract.treaties.values()
    )
    watched = contract.holdings.watched
    moves = [1.0] * len(watched) if shocks is None else _last(shocks, len(watched))
    levels = [contract.holdings.watched_levels[n] * move for n, move in enumerate(moves)]
    rules = {} if contract.assumptions is None else contract.assumptions.rules
    remembered = {name: rule.start() for name, rule in rules.items()}
    return State(
        in_force=fixture.in_force,
        basket=None if product.rebalances else basket,
        holding=without_ended_riders(contract, Holding(account, riders), 0.0),
        living_claims=0.0 if counts_claims else None,
        annuitants=no_annuitants(contract),
        indices=tuple(index.start(level) for index, level in zip(watched, levels, strict=True)),
        rules={name: it for name, it in remembered.items() if it is not None} or None,
        apart=tuple(
            Apart(share, None if product.rebalances else shocks[n] if shocks else 1.0)
            for n, share in enumerate(shares)
        ),
        taken=product.surrender_charge.start() if product.surrender_charge else None,
        linked=linked,
        charge_rates={n: it.charge for n, it in product.riders.items() if it.charge_reset} or None,
    )


def without_ended_riders(contract: Contract, holding: Holding, drain: Value = None) -> Holding:
    """Those that end with the account. `drain` is what a year takes from it, however small."""
    riders = dict(holding.riders)
    for name, rider in contract.product.riders.items():
        if rider.ends_when_empty:
            scale = rider.guarantee(riders[name])
            ends = functools.partial(unless_empty, holding.account.value, scale, drain=drain)
            riders[name] = jax.tree.map(ends, riders[name], rider.once_ended(riders[name]))
    return holding._replace(riders=riders)
