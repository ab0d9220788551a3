"""Each contract's balances on the valuation date, from the step's own rules, in float64."""

from dataclasses import fields, replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from vagpu.assumptions.assumption_set import Assumptions
from vagpu.contracts.contract import Block, Contract
from vagpu.core.arrays import Value, greatest
from vagpu.core.period import Period
from vagpu.engine.seriatim import for_each_contract
from vagpu.projection.account import surrender_charge
from vagpu.projection.flows import Flows
from vagpu.projection.schedule import surrender_rate
from vagpu.projection.segments import segment_balances
from vagpu.projection.state import fixture_of, opening_state


class Opening(NamedTuple):
    """One entry for each contract, multiplied by its weight.

    A stand-alone guarantee has an `account_value`, but none of the other balances.
    """

    account_value: Value
    separate_account: Value
    fixed_account: Value
    surrender_charge: Value
    cash_surrender_value: Value  # AG 43 Section III B)2)
    guarantee: Value
    segments: Value = 0.0  # their interim value
    index_hedges: Value = 0.0

    @property
    def general_account_reserve(self) -> Value:
        """What bonds stand behind, before the surrender charge."""
        return self.fixed_account + self.segments - self.index_hedges

    @property
    def working_reserve(self) -> Value:
        """AG 43 Section III B)5). It differs from the cash value for a payout annuity alone."""
        return self.separate_account + self.fixed_account + self.segments - self.surrender_charge

    @property
    def amount_at_risk(self) -> Value:
        """What is in the money, plus the surrender charge."""
        return np.maximum(self.guarantee - self.account_value, 0) + self.surrender_charge


def opening_of(contract: Contract) -> Opening:
    state = opening_state(fixture_of(contract, 1))
    account, states = state.holding
    product, now = contract.product, Period(contract.calendar, jnp.zeros(()), 1)
    guarantee = greatest(
        jnp.where(rider.lasts(now), rider.guarantee(states[name]), 0.0)
        for name, rider in product.riders.items()
    )
    amounts = Opening(account.value, 0.0, 0.0, 0.0, 0.0, guarantee)
    if product.coverage == "contract":
        charge = surrender_charge(contract, surrender_rate(contract, 0), account.value, state.taken)
        fixed = 0.0 if account.fixed is None else account.fixed
        linked = Flows() if state.linked is None else segment_balances(state.linked, account, 1.0)
        charge += linked.unamortized_surrender_charge
        cash_value = account.value - charge if product.payout is None else 0.0
        amounts = Opening(
            account.value,
            account.separate,
            fixed,
            charge,
            cash_value,
            guarantee,
            linked.segments,
            linked.index_hedges,
        )
    return Opening(*(contract.weight * amount for amount in amounts))


def opening_balances(block: Block) -> Opening:
    balances = np.empty((len(Opening._fields), len(block)))
    # Assumptions have no part in this, and their tables are most of a contract's size.
    bare = Assumptions(*[None] * len(fields(Assumptions)))  # type: ignore[arg-type]
    for batch in block.batches:
        contracts = replace(batch.contracts, assumptions=bare)
        balances[:, batch.positions] = for_each_contract(opening_of, (contracts,))
    return Opening(*balances)
