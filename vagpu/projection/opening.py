"""Each contract's balances on the valuation date, from the step's own rules, in float64."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from vagpu.contracts.contract import Block, Contract
from vagpu.core.arrays import Value, greatest
from vagpu.core.period import Period
from vagpu.projection.account import surrender_charge
from vagpu.projection.chunks import cut_chunks
from vagpu.projection.schedule import surrender_rate
from vagpu.projection.step import opening_state

_CHUNK_SIZE = 1024


class Opening(NamedTuple):
    """One entry for each contract, multiplied by its weight."""

    separate_account: Value
    fixed_account: Value
    surrender_charge: Value
    guarantee: Value

    @property
    def account_value(self) -> Value:
        return self.separate_account + self.fixed_account

    @property
    def cash_surrender_value(self) -> Value:
        """AG 43 Section III B)2)."""
        return self.account_value - self.surrender_charge


@eqx.filter_jit
@eqx.filter_vmap
def _balances(contract: Contract) -> jax.Array:
    account, states = opening_state(contract).holding
    now = Period(contract.calendar, jnp.zeros(()), 1)
    guarantee = greatest(
        jnp.where(rider.in_effect(now), rider.guarantee(states[name]), 0.0)
        for name, rider in contract.product.riders.items()
    )
    charge = surrender_charge(contract, surrender_rate(contract, 0), account.value)
    fixed = 0.0 if account.fixed is None else account.fixed
    return contract.weight * jnp.array(Opening(account.separate, fixed, charge, guarantee))


def opening_balances(block: Block) -> Opening:
    balances = np.empty((len(Opening._fields), len(block)))
    with jax.enable_x64(True):
        for chunk in cut_chunks(block.batches, np.zeros_like(block.group), _CHUNK_SIZE):
            padded = np.asarray(_balances(chunk.contracts(_CHUNK_SIZE, np.float64)))
            balances[:, chunk.positions] = padded[: len(chunk.members)].T
    return Opening(*balances)
