"""The Conditional Tail Expectation Amount: AG 43 Section IV D), with the hedging of A7.3."""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vagpu.engine.projector import Ledger
from vagpu.reserves.model import Basis, Model
from vagpu.reserves.statutory.formula import ByGroup, Scalar, inputs, library
from vagpu.reserves.statutory.projection import Projection, Values, group_terms, values_of
from vagpu.reserves.statutory.tail import cte


class CteTerms(NamedTuple):
    level: float
    effectiveness: Scalar  # E

    @classmethod
    def of(cls, model: Model) -> "CteTerms":
        return cls(model.reserve.cte_level, *inputs(model.programme.ag43_effectiveness()))


class CteAmount(NamedTuple):
    """A figure that the run has no use for is None."""

    by_group: ByGroup
    by_group_before_reinsurance: ByGroup
    cte: Scalar
    cte_before_reinsurance: Scalar = None
    cte_best_efforts: Scalar = None
    cte_adjusted: Scalar = None
    hedge_factor: Scalar = None


def cte_projection(model: Model) -> Projection:
    runs = {basis: functools.partial(group_terms, model, basis=basis) for basis in model.bases}
    return Projection(model, model.block, model.lines, dict(runs))


def hedge_blend(values: dict[Basis, Any], effectiveness: Scalar, ceded: bool = True) -> Any:
    """A7.3: E x best efforts, and (1 - E) x adjusted. Their CTEs add up to the amount."""
    best_efforts, adjusted = values[Basis(ceded)], values.get(Basis(ceded, best_efforts=False))
    if adjusted is None:
        return best_efforts[None]
    shares = [effectiveness * best_efforts, (1 - effectiveness) * adjusted]
    return library(shares).stack(shares)


def cte_amount(values: Values, terms: CteTerms) -> CteAmount:
    greatest = {basis: it.greatest for basis, it in values.items()}
    cedes, level = Basis(ceded=False) in values, terms.level
    net, direct = (
        cte(hedge_blend(greatest, terms.effectiveness, ceded), level).sum(axis=0)
        for ceded in (True, not cedes)
    )
    amount = CteAmount(net, direct, net.sum(), direct.sum() if cedes else None)
    if (adjusted := greatest.get(Basis(best_efforts=False))) is None:
        return amount
    return amount._replace(
        cte_best_efforts=cte(greatest[Basis()], level).sum(),
        cte_adjusted=cte(adjusted, level).sum(),
        hedge_factor=terms.effectiveness,
    )


def requirements(
    model: Model, group: int, ledger: Ledger, basis: Basis
) -> Float[np.ndarray, "year scenario"]:
    """Starting assets plus each year's discounted deficiency."""
    found = values_of(group_terms(model, group, basis), ledger)
    return found.present_values + found.starting_assets
