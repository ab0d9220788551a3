"""Within a chunk, a contract whose owner has yet to start withdrawals runs once for each cohort."""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from vagpu.assumptions.deferral import UNSPLIT
from vagpu.contracts.contract import Contract, take_contracts
from vagpu.contracts.rider import Rider
from vagpu.core.arrays import Value, greatest
from vagpu.engine.seriatim import for_each_contract
from vagpu.engine.walk import Walked


def most_copies(contracts: Contract) -> int:
    rule, riders = contracts.assumptions.withdrawals, contracts.product.riders.values()
    if rule is None:
        return 1
    has_limit = any(rider.has_limit for rider in riders)
    return rule.cohort_count(bool(contracts.product.riders_with("allowance")), has_limit)


class Cohorts(NamedTuple):
    """How many copies each contract has."""

    copies: Int[np.ndarray, " contract"]

    @classmethod
    def of(cls, contracts: Contract) -> "Cohorts | None":
        if (most := most_copies(contracts)) == 1:
            return None
        has_begun = np.zeros(len(contracts.weight))
        if riders := contracts.product.riders_with("allowance"):
            has_begun = for_each_contract(_has_begun, (contracts.weight, riders), threads=1)
        return cls(np.where(has_begun > 0, 1, most))

    def among(self, members: np.ndarray) -> "Cohorts":
        return Cohorts(self.copies[members])

    @property
    def _firsts(self) -> np.ndarray:
        return np.cumsum(self.copies) - self.copies

    def repeated(self, by_contract: np.ndarray) -> np.ndarray:
        return np.repeat(by_contract, self.copies, axis=0)

    def split(self, contracts: Contract, members: np.ndarray) -> Contract:
        """These are the cohorts of the batch's contracts at `members`."""
        number = np.arange(self.copies.sum()) - self.repeated(self._firsts)
        cohort = np.where(self.repeated(self.copies) > 1, number, UNSPLIT)
        copies = take_contracts(contracts, self.repeated(members))
        rule = eqx.tree_at(
            lambda it: it.cohort, copies.assumptions.withdrawals, cohort, is_leaf=_is_none
        )
        return replace(copies, assumptions=replace(copies.assumptions, withdrawals=rule))

    def joined(self, found: Walked) -> Walked:
        """With one row for each contract again."""
        by_contract, slopes, by_terms = jax.tree.map(
            lambda it: np.add.reduceat(it, self._firsts, axis=0),
            (found.by_contract, found.slopes, found.by_terms),
        )
        return found._replace(by_contract=by_contract, slopes=slopes, by_terms=by_terms)


def _is_none(value: Any) -> bool:
    return value is None


def _has_begun(weight: Value, riders: dict[str, Rider]) -> Value:
    return jnp.where(greatest(it.is_withdrawing(it.start()) for it in riders.values()), 1.0, 0.0)
