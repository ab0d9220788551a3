"""A contract's state at a later date, in the terms in which an inforce file gives it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from vagpu.assumptions.lives import alive_at_starts
from vagpu.contracts.contract import Contract
from vagpu.core.arrays import Value, safe_ratio, total
from vagpu.core.carrying import is_lost, keys_behind
from vagpu.core.parts import is_built_in
from vagpu.core.period import Calendar, Period
from vagpu.projection.market import Market
from vagpu.projection.state import Fixture, State, held

Keys = dict[tuple[str, ...], Value]


class Carried(NamedTuple):
    """Amounts are for one contract in force. A part that the contract lacks is None."""

    weight: Value
    funds: list[Value]  # in the order of its holdings
    fixed_account: Value
    product_keys: Keys  # each by its path from the product's table
    treaty_keys: Keys
    alive: tuple[Value, Value] | None  # each of two lives' chance
    premium_taken: Value
    annuitants_reserve: Value
    segments: list[dict[str, Value]]  # for each position
    lost: Keys  # 1 where no key can hold a part's state


def carried(fixture: Fixture, state: State, market: Market, months_per_step: int) -> Carried:
    """`state` is that at the end of `market`, which may have no steps."""
    contract, months = fixture.contract, market.steps * months_per_step
    product, account = contract.product, state.holding.account
    keys: Keys = {}
    lost: Keys = {}

    def add(path: tuple[str, ...], part: Any, own: dict[str, Value], kept: Any = None) -> None:
        keys.update({(*path, *key.split(".")): it for key, it in own.items()})
        if jax.tree.leaves(kept) and not is_built_in(type(part)):
            lost[path] = is_lost(part, own, kept)

    for name, rider in product.riders.items():
        own = state.holding.riders[name]
        add(("riders", name), rider, rider.carried(own), own)
    for name, rate in (state.charge_rates or {}).items():
        keys["riders", name, "charge"] = rate
    for name, own in (state.rules or {}).items():
        rule = contract.assumptions.rules[name]
        add(("assumptions", name), rule, keys_behind(rule, own), own)
    if (rule := contract.assumptions.withdrawals) is not None:
        add(("assumptions", "withdrawals"), rule, rule.keys_of_cohort(contract.calendar))
    if (terms := product.surrender_charge) is not None:
        add(("surrender_charge",), terms, terms.carried(state.taken))
    if (payout := product.payout) is not None:
        given = contract.calendar, product.charges_on_account, contract.assumptions.mortality
        add(("payout",), payout, payout.carried(account.separate, months, *given))
    treaty_keys: Keys = {
        (name, key): it
        for name, treaty in contract.treaties.items()
        for key, it in treaty.carried(state.living_claims).items()
    }
    return Carried(
        weight=state.in_force,
        funds=_fund_values(fixture, state, market, months),
        fixed_account=account.fixed,
        product_keys=keys,
        treaty_keys=treaty_keys,
        alive=_alive(contract, months_per_step, market.steps),
        premium_taken=state.taken and state.taken.premium,
        annuitants_reserve=state.annuitants and state.annuitants.reserve,
        segments=_segments(contract, state, months),
        lost=lost,
    )


def _fund_values(fixture: Fixture, state: State, market: Market, months: int) -> list[Value]:
    """The step keeps only their sum, since each deduction is pro rata."""
    contract, separate = fixture.contract, state.holding.account.separate
    holdings, mix = contract.holdings, list(contract.holdings.mix)
    if months and not contract.product.rebalances:
        growth, kept = held(fixture, market.funds[:, -1]), jnp.exp(-holdings.fee * months / 12)
        mix = [share * growth[n] * kept[n] for n, share in enumerate(mix)]
    apart, others = [separate * it.share for it in state.apart], mix[holdings.apart :]
    each = safe_ratio(jnp.maximum(separate - total(apart), 0.0), total(others))
    return apart + [each * share for share in others]


def _segments(contract: Contract, state: State, months: int) -> list[dict[str, Value]]:
    if (linked := state.linked) is None:
        return []
    multiple, found = linked.multiple(state.holding.account), []
    for position, units, series in zip(contract.segments, linked.units, linked.series, strict=True):
        years = position.terms.term_years
        found.append(
            {
                "base": multiple * units * series.base,
                "months_run": (months - position.months_left) % (12 * years),
                "level": series.level,
                "start_yield": 2 * jnp.expm1(series.at_start.adjustment / 2),
                "option_cost": series.yearly_cost * years,
                **({} if series.locked is None else {"locked_credit": series.locked - 1}),
                **series.declared,
            }
        )
    return found


def _alive(contract: Contract, months_per_step: int, steps: int) -> tuple[Value, Value] | None:
    calendar, mortality = contract.calendar, contract.assumptions.mortality
    if (joint := calendar.joint) is None:
        return None
    if contract.product.payout is not None:  # It counts deaths by the month.
        months_per_step, steps = 1, months_per_step * steps
    elapsed = months_per_step * jnp.arange(steps + 1, dtype=contract.weight.dtype)

    def of(life: Calendar) -> Value:
        dying = jax.vmap(lambda t: mortality.death_probability(Period(life, t, months_per_step)))
        return alive_at_starts(dying(elapsed))[-1]

    return joint.since_known(of(calendar), of(calendar.of_second_life))
