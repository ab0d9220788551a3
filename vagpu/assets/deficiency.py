"""Accumulated Deficiencies, AG 43 Section III B)6), from the general account's cash flows."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from vagpu.assets.bonds import RunOff
from vagpu.assets.cash_flows import CashFlows


class Deficiencies(NamedTuple):
    """At time 0 and at the end of each step."""

    accumulated: Float[Any, "time scenario"]
    discount: Float[Any, "time scenario"]


class _Step(NamedTuple):
    """What one step brings, whatever is done with the cash."""

    rate: Any  # on new money
    borrowing_rate: Any
    cash_at_no_surplus: Any
    mid_step: Any
    other_gains: Any


@functools.partial(jax.jit, static_argnames="term")
def accumulate(
    flows: CashFlows,
    earned_rate: Float[Array, "step scenario"],
    tax_rate: float,
    surplus: Any = 0.0,
    bonds: RunOff | None = None,
    borrowing_rate: Float[Array, "step scenario"] | None = None,
    term: int = 0,
) -> Deficiencies:
    """Starting assets are the Working Reserve plus `surplus`, with as much of `bonds` as fits.

    The separate account's assets equal its account value throughout. Hedges and the general
    account's other assets back the rest. Cash buys par bonds of `term` steps; at 0 it floats.
    """
    uninvested = flows.surrender_charge + flows.hedge_value
    backed = flows.account_liability - uninvested
    other_gains = flows.end_step + jnp.diff(uninvested, axis=0)
    steps = _Step(earned_rate, borrowing_rate, backed[:-1], flows.mid_step, other_gains)
    if bonds is not None:
        share = jnp.clip((backed[0] + surplus) / bonds.value[0], 0, 1)
        steps = _holding(steps, bonds, share)
    surpluses, _ = _invest(steps, surplus, tax_rate, term)
    return Deficiencies(-surpluses, discount_factors(earned_rate, tax_rate, term))


@functools.partial(jax.jit, static_argnames="term")
def discount_factors(
    earned_rate: Array, tax_rate: float, term: int
) -> Float[Array, "time scenario"]:
    """From the growth of cash invested at time 0: AG 43 A1.2 B), and VM-21 4.B.3."""
    return 1 / _invest(_without_flows(earned_rate), 1.0, tax_rate, term)[0]


@functools.partial(jax.jit, static_argnames="term")
def portfolio_rates(
    earned_rate: Float[Array, "step scenario"], bonds: RunOff | None, term: int
) -> Float[Array, "step scenario"]:
    """The net book yield of a portfolio that starts as `bonds`, and pays out all that it earns."""
    steps = _without_flows(earned_rate)
    if bonds is not None:
        steps = _holding(steps, bonds, 1 / bonds.value[0])
    return _invest(steps, 1.0, 1.0, term)[1]


def _without_flows(earned_rate: Array) -> _Step:
    nothing = jnp.zeros((len(earned_rate), 1))
    return _Step(earned_rate, None, nothing, nothing, nothing)


def _holding(steps: _Step, bonds: RunOff, share: Any) -> _Step:
    """What the bonds pay within a step earns the new-money rate until its end."""
    months = bonds.cash.shape[1]
    growth = (1 + steps.rate) ** (1 / months)
    received = bonds.cash[:, :1]
    for month in range(1, months):
        received = received * growth + bonds.cash[:, month, None]
    return steps._replace(
        cash_at_no_surplus=steps.cash_at_no_surplus - share * bonds.value[:-1, None],
        other_gains=steps.other_gains + share * (received + jnp.diff(bonds.value)[:, None]),
    )


def _gain_on_cash(cash: Array, now: _Step) -> Array:
    """Mid-step flows included. Each half of the step lends or borrows as its balance requires."""

    def half_step(balance: Array) -> Array:
        rate = now.rate
        if now.borrowing_rate is not None:
            rate = jnp.where(balance < 0, now.borrowing_rate, rate)
        return balance * rate / (1 + jnp.sqrt(1 + rate))

    by_mid_step = half_step(cash) + now.mid_step
    return by_mid_step + half_step(cash + by_mid_step)


def _invest(steps: _Step, opening: Any, paid_out: Any, term: int) -> tuple[Array, Array]:
    """The surplus at each time, and each step's gain before the share `paid_out` leaves."""
    count = len(steps.rate)
    shape = jnp.broadcast_shapes(steps.rate.shape[1:], steps.mid_step.shape[1:])
    nothing = jnp.zeros(shape, steps.rate.dtype)
    opening = opening + nothing

    def floating(surplus: Array, now: _Step) -> Any:
        gain = _gain_on_cash(surplus + now.cash_at_no_surplus, now) + now.other_gains
        surplus = surplus + (1 - paid_out) * gain
        return surplus, (surplus, gain)

    def buying(state: Any, inputs: Any) -> Any:
        (surplus, principal, income), (now, (matured, lost_income)) = state, inputs
        cash = surplus + now.cash_at_no_surplus - (principal - matured)
        bought = jnp.where(cash < 0, 0.0, cash)
        income = income - lost_income + bought * now.rate
        gain = income + _gain_on_cash(cash - bought, now) + now.other_gains
        surplus = surplus + (1 - paid_out) * gain
        state = surplus, principal - matured + bought, income
        return state, ((bought, bought * now.rate), (surplus, gain))

    def one_term(carried: Any, block: _Step) -> Any:
        """Each step redeems what the same step of the term before bought."""
        state, (purchases, results) = lax.scan(buying, carried[0], (block, carried[1]))
        return (state, purchases), results

    def in_terms(series: Array) -> Array:
        return jnp.pad(series, ((0, -count % term), (0, 0))).reshape(-1, term, series.shape[1])

    if term == 0:
        surpluses, gains = lax.scan(floating, opening, steps)[1]
    else:
        term = min(term, count)
        start = (opening, nothing, nothing), (jnp.zeros((term, *shape), nothing.dtype),) * 2
        by_term = lax.scan(one_term, start, jax.tree.map(in_terms, steps))[1]
        surpluses, gains = (series.reshape(-1, *shape)[:count] for series in by_term)
    return jnp.concatenate([opening[None], surpluses]), gains
