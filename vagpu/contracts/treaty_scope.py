"""Which contracts each treaty covers, and how those on one life share its limit."""

from collections.abc import Mapping
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from vagpu.contracts.contract import Batch, Block, Contract
from vagpu.contracts.rider import Rider
from vagpu.contracts.treaty import Treaty
from vagpu.core.arrays import Value, greatest
from vagpu.core.errors import setting_error
from vagpu.core.period import Calendar, Period
from vagpu.core.warning import warn
from vagpu.files import Table


def with_treaties_in_scope(block: Block, table: Table) -> Block:
    """It needs the whole inforce, as one life's contracts may be of several products."""
    treaties = {
        name: it for batch in block.batches for name, it in batch.contracts.treaties.items()
    }
    for name, treaty in treaties.items():
        block = _in_scope(block, table, name, treaty)
    table.raise_problems()
    return block


def _in_scope(block: Block, table: Table, name: str, terms: Treaty) -> Block:
    covered, key = np.zeros(len(block), bool), f"reinsurance.{name}"
    is_selective = any(
        it is not None for it in (terms.issued_from, terms.issued_to, terms.end_date)
    )
    for batch in (batch for batch in block.batches if name in batch.contracts.treaties):
        treaty = batch.contracts.treaties[name]
        first, last = treaty.term
        if treaty.start_date is not None and np.any(last < first - 1):
            raise setting_error(f"{key}.end_date", "is before start_date")
        if treaty.is_layered and np.any(first > 1) and _covers_living_benefits(treaty, batch):
            warn(f"{key}: living benefits paid before start_date count toward its limits.")
        is_marked = True if treaty.covered is None else treaty.covered > 0
        covered[batch.positions] = is_marked & (last >= np.maximum(first, 1))
    if terms.issued_from is not None:
        covered &= table.dates("issue_date")[block.records] >= np.datetime64(terms.issued_from)
    if terms.issued_to is not None:
        covered &= table.dates("issue_date")[block.records] <= np.datetime64(terms.issued_to)
    if not covered.any():
        warn(f"{key} has no effect, as it covers no contract after the valuation date.")
    by_contract = {"covered": covered.astype(float)} if is_selective else {}
    if terms.life_column is not None:
        by_contract["life_share"] = _life_shares(block, table, terms, covered)

    def bound(batch: Batch) -> Contract:
        treaties = batch.contracts.treaties
        if name not in treaties:
            return batch.contracts
        own = {field: values[batch.positions] for field, values in by_contract.items()}
        treaty = replace(treaties[name], issued_from=None, issued_to=None, life_column=None, **own)
        return replace(batch.contracts, treaties=treaties | {name: treaty})

    return block.with_contracts(bound) if by_contract else block


def _covers_living_benefits(treaty: Treaty, batch: Batch) -> bool:
    riders = batch.contracts.product.riders.values()
    return treaty.includes("living") and any(rider.living for rider in riders)


def _life_shares(
    block: Block, table: Table, treaty: Treaty, covered: Bool[np.ndarray, " contract"]
) -> Float[np.ndarray, " contract"]:
    """By the greater of the account value and the largest guarantee that the treaty covers."""
    assert treaty.life_column is not None
    needed, size = np.zeros(len(table), bool), np.zeros(len(block))
    needed[block.records] = covered
    life = pd.factorize(table.text(treaty.life_column, needed))[0][block.records]
    for batch in (batch for batch in block.batches if covered[batch.positions].any()):
        contracts = batch.contracts
        riders = {
            name: rider
            for name, rider in contracts.product.riders.items()
            if treaty.includes("living" if rider.living else "death")
        }
        if riders:
            with jax.enable_x64(True):
                largest = eqx.filter_vmap(_largest_guarantee)
                guarantee = np.asarray(largest(riders, contracts.calendar))
            size[batch.positions] = np.maximum(contracts.paid_in, guarantee)
    size *= covered
    of_life = np.bincount(life, size)[life]
    return np.divide(size, of_life, out=np.ones_like(size), where=of_life > 0)


def _largest_guarantee(riders: Mapping[str, Rider], calendar: Calendar) -> Value:
    today = Period(calendar, jnp.zeros(()), 1)
    return greatest(it.lasts(today) * it.guarantee(it.start()) for it in riders.values())
