"""The AG 33 reserve: for a contract with no guarantee, AG 43 A4.1 C), and as VM-21's floor."""

import math
from typing import Any

import numpy as np
from jax import Array

from vagpu.assumptions.mortality import Mortality
from vagpu.contracts.contract import Batch, Contract
from vagpu.core.errors import setting_error
from vagpu.core.parts import build
from vagpu.engine.seriatim import for_each_contract
from vagpu.reserves.ag43.basic_reserve import basic_reserves
from vagpu.reserves.ag43.rates import interest_rates, rates_by_contract
from vagpu.reserves.ag43.settings import Ag43Settings
from vagpu.reserves.ag43.settlement import NormalSettlement
from vagpu.reserves.alternative.settings import KEY, AlternativeSettings
from vagpu.reserves.model import Model

# So that blocks of a like term share a compiled program.
_YEARS_AT_ONCE = 20


class Ag33:
    """On the method's own valuation basis, or else on that of `[ag43]`."""

    def __init__(
        self,
        model: Model,
        batches: list[Batch],
        settings: AlternativeSettings,
        ag43: Ag43Settings | None,
    ) -> None:
        self._model, self._batches = model, batches
        needed = np.zeros(len(model.block), dtype=bool)
        for batch in batches:
            needed[batch.positions] = True
        key = f"{KEY}.valuation_rate"
        if settings.valuation_rate is not None:
            self._rates = rates_by_contract(model, settings.valuation_rate, key, needed)
        elif ag43 is not None:
            _, self._rates = interest_rates(model, ag43)
        else:
            cause = "is required for the AG 33 reserve: the valuation interest rate by issue year"
            raise setting_error(key, cause)

        def part(cls: Any, name: str) -> Any:
            table, key = getattr(settings, name), f"{KEY}.{name}"
            if table is None:
                table, key = getattr(ag43 or Ag43Settings(), name), f"ag43.{name}"
            return None if table is None else build(cls, table, model.context, key)

        basis = part(Mortality, "valuation_mortality"), part(NormalSettlement, "normal_settlement")
        self._bases = [model.per_contract(basis, batch.positions) for batch in batches]
        model.inforce.raise_problems()

    def reserves(self) -> np.ndarray:
        """For each contract of the block; zero outside the batches."""
        reserves = np.zeros(len(self._model.block))
        for batch, basis in zip(self._batches, self._bases, strict=True):
            longest = batch.contracts.calendar.months_to_maturity.max()
            reserves[batch.positions] = for_each_contract(
                _reserve,
                (batch.contracts, self._rates[batch.positions], basis),
                _YEARS_AT_ONCE * math.ceil(longest / 12 / _YEARS_AT_ONCE),
                threads=self._model.projector.engine.threads,
            )
        return reserves


def _reserve(
    contract: Contract, interest: Array, basis: tuple[Mortality, Any], years: int
) -> Array:
    return contract.weight * basic_reserves(contract, interest, *basis, years).basic
