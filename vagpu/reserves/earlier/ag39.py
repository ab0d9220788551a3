"""AG 39: the reserve without living benefits, plus their charges since issue."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from vagpu.contracts.columns import bounded_numbers
from vagpu.contracts.contract import Contract
from vagpu.core.arrays import Value, greatest, total
from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.core.parameters import AMOUNT
from vagpu.core.period import Period
from vagpu.reserves.earlier.ag34 import Ag34, has_living_benefit
from vagpu.reserves.earlier.basis import OF_AG34, seriatim
from vagpu.reserves.earlier.settings import Ag39Settings
from vagpu.reserves.model import Model, Outcome
from vagpu.reserves.standard import Standard


class AccumulatedCharges:
    """Without interest, for benefits still in force: the 2001 practice note's Q5 to Q10."""

    def __init__(self, model: Model, settings: Ag39Settings) -> None:
        self.model, block, table = model, model.block, model.inforce
        self.batches = []
        needed, years_borne = np.zeros(len(table), dtype=bool), np.zeros(len(table))
        for batch in filter(has_living_benefit, block.batches):
            if np.any(share := _share_borne(model, batch.contracts)):
                self.batches.append(batch)
                rows = block.records[batch.positions]
                needed[rows] = share > 0
                years_borne[rows] = share * batch.contracts.calendar.duration_months / 12
        header, rate = settings.charges_column, settings.imputed_charge
        charges = np.full(len(table), np.nan)
        if table.has(header):
            charges = bounded_numbers(table, header, AMOUNT, needed if rate is None else False)
        elif needed.any() and header != Ag39Settings().charges_column:
            cause = f"the inforce has no column {header}; {suggestion(header, table.columns)}"
            raise setting_error("ag39.charges_column", cause)
        elif needed.any() and rate is None:
            cause = (
                f"the inforce has no column {header}, for each contract's living benefit charges "
                "since issue. Add it, or give ag39.imputed_charge, a yearly rate on premium"
            )
            raise setting_error("ag39.charges_column", cause)
        if rate is not None and (blank := needed & np.isnan(charges)).any():
            imputed = rate * years_borne * bounded_numbers(table, "premium", AMOUNT, blank)
            charges = np.where(blank, imputed, charges)
        self._charges = np.where(needed, charges, 0.0)[block.records]

    def amounts(self) -> np.ndarray:
        amounts, threads = np.zeros(len(self.model.block)), self.model.projector.engine.threads
        for batch in self.batches:
            in_force = seriatim(_benefits_in_force, (batch.contracts,), threads=threads)
            amounts[batch.positions] = in_force * self._charges[batch.positions]
        return amounts


def _share_borne(model: Model, contracts: Contract) -> Value:
    """Of the living benefits. A reinsurer accumulates its own premiums: Q6."""
    if contracts.product.coverage != "assumed":
        return 1.0
    return total(
        treaty.share * treaty.in_force()
        for name, treaty in contracts.treaties.items()
        if model.agreements[name].side == "assumed" and treaty.includes("living")
    )


def _benefits_in_force(contract: Contract) -> Value:
    today, riders = Period(contract.calendar, jnp.zeros(()), 1), contract.product.riders.values()
    in_force: Any = (1.0 * r.lasts(today) * r.is_charged(r.start()) for r in riders if r.living)
    return contract.weight * greatest(in_force)


class Ag39(Standard):
    names, tables = ("ag39",), (*OF_AG34, "ag39")
    calibration_table, memorandum = None, "formula"

    def __init__(self, model: Model, run: Any, base: Any = None) -> None:
        self.model, settings = model, run.ag39
        problems = Problems()
        with problems.gather():
            self.ag34 = Ag34(model, run)
        with problems.gather():
            self.charges = AccumulatedCharges(model, settings)
        problems.raise_any()

    def value(self) -> Outcome:
        model, charges = self.ag34.model, self.charges.amounts()
        columns = self.ag34.columns(model.block.batches) | {"accumulated_charges": charges}
        for name in ("reserve", "reserve_before_reinsurance"):
            columns[name] = columns.pop(name) + charges
        outcome = self.ag34.outcome(columns)
        if self.charges.batches:
            outcome.warnings.append(
                "The accumulated charges take no credit for reinsurance, and are still subject to "
                "the stand-alone asset adequacy analysis of AG 39, which this run does not make."
            )
        return outcome
