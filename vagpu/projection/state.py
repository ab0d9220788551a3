"""What a contract carries from one step to the next."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from vagpu.assumptions.behaviour import RiderPosition, Situation
from vagpu.assumptions.market_view import IndexState, MarketView
from vagpu.contracts.contract import Contract
from vagpu.core.arrays import Value, look_up, total
from vagpu.projection.account import Account
from vagpu.projection.annuitants import Annuitants, no_annuitants
from vagpu.projection.market import Market
from vagpu.projection.schedule import (
    Schedule,
    annuitant_survivors,
    opening_separate_account,
    schedules,
)


class Fixture(NamedTuple):
    """What stays the same through a contract's projection."""

    contract: Contract
    separate_account: Value
    annuitant_survivors: Array | None
    step_years: float


def fixture_of(contract: Contract, months_per_step: int) -> Fixture:
    separate_account, survivors = opening_separate_account(contract), annuitant_survivors(contract)
    return Fixture(contract, separate_account, survivors, months_per_step / 12)


def prepare(contract: Contract, months_per_step: int, steps: int) -> tuple[Fixture, Schedule]:
    return fixture_of(contract, months_per_step), schedules(contract, months_per_step, steps)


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
        own = (self.rules or {}).get(rule)
        return Situation(account.value, positions, self.view(contract, market), own)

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

    def remembered(self, contract: Contract, market: Market, now: Schedule) -> "State":
        rules = contract.assumptions.rules
        return self._replace(
            rules=self.rules
            and {
                name: rules[name].remember(
                    self.situation(contract, market, now, name), getattr(now, name)
                )
                for name in self.rules
            }
        )


def _last(by_fund: Any, count: int) -> list[Value]:
    return [by_fund[slot] for slot in range(-count, 0)]


def opening_state(fixture: Fixture, shocks: tuple[Value, ...] | None = None) -> State:
    """`shocks` are instant returns, as factors, on the funds that the contract holds."""
    contract, product = fixture.contract, fixture.contract.product
    basket, separate = 1.0, fixture.separate_account
    if shocks is not None:
        basket = total(contract.holdings.share[slot] * move for slot, move in enumerate(shocks))
        separate = separate * basket
    riders = {name: rider.start() for name, rider in product.riders.items()}
    counts_claims = any(
        treaty.is_layered and treaty.includes("living") for treaty in contract.treaties.values()
    )
    watched = contract.holdings.watched
    moves = [1.0] * len(watched) if shocks is None else _last(shocks, len(watched))
    levels = [contract.holdings.watched_levels[n] * move for n, move in enumerate(moves)]
    rules = {} if contract.assumptions is None else contract.assumptions.rules
    remembered = {name: rule.start() for name, rule in rules.items()}
    return State(
        in_force=contract.weight,
        basket=None if product.rebalances else basket,
        holding=Holding(Account(separate, contract.fixed_account), riders),
        living_claims=0.0 if counts_claims else None,
        annuitants=no_annuitants(contract),
        indices=tuple(index.start(level) for index, level in zip(watched, levels, strict=True)),
        rules={name: it for name, it in remembered.items() if it is not None} or None,
    )
