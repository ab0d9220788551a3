"""AG 34: CARVM with death benefits after an immediate drop and a recovery."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vagpu.assumptions.mortality import Mortality
from vagpu.contracts.contract import Batch, Contract
from vagpu.contracts.transfers import Transfer
from vagpu.core.errors import Problems, setting_error
from vagpu.core.parts import build
from vagpu.reserves.earlier.basis import OF_AG34, valuation_rates
from vagpu.reserves.earlier.carvm import greatest_streams
from vagpu.reserves.earlier.paths import Levels, drop_and_recovery, fund_classes
from vagpu.reserves.earlier.streams import StreamReserves
from vagpu.reserves.model import Model, Outcome
from vagpu.reserves.standard import Standard

Columns = dict[str, np.ndarray]


def has_living_benefit(batch: Batch) -> bool:
    return any(rider.living for rider in batch.contracts.product.riders.values())


class Ag34(Standard):
    """Living benefits and their charges are left out. AG 39 and Guideline MMMM build on this."""

    names, tables = ("ag34",), OF_AG34
    calibration_table, memorandum = None, "formula"

    def __init__(self, model: Model, run: Any, base: Any = None) -> None:
        settings, ag43 = run.ag34, run.ag43
        self.model, self.settings = model, settings
        problems = Problems()
        with problems.gather():
            key = "ag34.valuation_rate"
            self.rates = valuation_rates(model, settings.valuation_rate, key, ag43)
        with problems.gather():
            self.classes = fund_classes(model.catalogue.funds, settings, ag43)
        with problems.gather():
            key = "ag34.valuation_mortality"
            table = build(Mortality, settings.valuation_mortality, model.context, key)
            self.mortality = {
                id(b): model.per_contract(table, b.positions) for b in model.block.batches
            }
        for name in (name for name, each in model.agreements.items() if not each.is_individual):
            cause = "cannot be applied contract by contract; restate it as a share of each claim"
            problems += setting_error(f"reinsurance.{name}.aggregate", cause).problems
        problems.raise_any()

    def value(self) -> Outcome:
        outcome = self.outcome(self.columns(self.model.block.batches))
        if any(map(has_living_benefit, self.model.block.batches)):
            outcome.warnings.append(
                'AG 34 holds nothing for living benefits; standard = "ag39" or "ag-mmmm" does.'
            )
        return outcome

    def columns(self, batches: Iterable[Batch]) -> Columns:
        """For each contract of the block; zero outside the batches."""
        separate, integrated, net = np.zeros((3, len(self.model.block)))
        for batch in batches:
            at, contracts = batch.positions, _without_living_benefits(batch.contracts)
            found = self._streams(batch, contracts)
            integrated[at], net[at] = found.integrated, found.integrated_net
            if any(rider.charge.any() for rider in contracts.product.riders.values()):
                found = self._streams(batch, _free_of_rider_charges(contracts))
            separate[at] = found.separate_account
        gross = np.maximum(integrated, separate)
        return {
            "separate_account_reserve": separate,
            "integrated_reserve": integrated,
            "death_benefit_reserve": gross - separate,
            "reserve_before_reinsurance": gross,
            "reserve": np.maximum(net, separate),
        }

    def path(self, years: np.ndarray) -> Levels:
        return drop_and_recovery(list(self.classes.values()), self.settings, years)

    def _streams(self, batch: Batch, contracts: Contract) -> StreamReserves:
        mortality = self.mortality[id(batch)]
        each = contracts, self.rates[batch.positions], mortality, mortality
        return greatest_streams(self.model, each, self.path, lambda by_path: by_path[:, 0])

    def outcome(self, columns: Columns) -> Outcome:
        model = self.model
        gross = columns.pop("reserve_before_reinsurance")
        if model.cedes:
            columns["reserve"] = columns["reserve"] - model.ceded.reserve
            credit = gross - columns["reserve"]
            columns |= {"reserve_before_reinsurance": gross, "reinsurance_credit": credit}
        summary: dict[str, Any] = {
            "projection_years": math.ceil(model.block.months_to_last_maturity / 12)
        }
        for name, amounts in columns.items():
            key = f"aggregate_{name}" if name.startswith("reserve") else name
            summary[key] = float(amounts.sum())
        funds = pd.DataFrame(list(self.classes.items()), columns=["fund", "asset_class"])
        tables = {"scenarios": pd.DataFrame({"scenario": np.zeros(0, int)}), "fund_classes": funds}
        return Outcome(summary, columns, tables, self._warnings())

    def _warnings(self) -> list[str]:
        model, warnings = self.model, []
        given = self.settings.drops.keys() & self.settings.returns.keys()
        riders = (r for b in model.block.batches for r in b.contracts.product.riders.values())
        unset = sorted(set(self.classes.values()) - given)
        if unset and not all(rider.living for rider in riders):
            warnings.append(
                f"The default drops and returns ({', '.join(unset)}) have not been checked against "
                "AG 34. Set ag34.drops and ag34.returns from its Appendix I."
            )
        if model.months_per_step > 1:
            warnings.append(
                "Surrender is tested only at the end of each step, which can understate the "
                'reserve; projection.step = "monthly" finds every anniversary.'
            )
        if model.hedging.positions or model.hedging.strategy:
            warnings.append("This is a formula reserve, which takes no account of [hedging].")
        return warnings


class _NoTransfer(Transfer):
    """In place of one that goes by a living benefit. Its fund is still held apart."""

    def schedule(self, period: Any) -> None:
        return None

    def amount(self, held: Any, others: Any, situation: Any, now: Any) -> float:
        return 0.0


def _without_living_benefits(contracts: Contract) -> Contract:
    riders = {name: r for name, r in contracts.product.riders.items() if not r.living}
    treaties = {name: t for name, t in contracts.treaties.items() if riders and t.includes("death")}
    transfers = {
        name: it if getattr(it, "rider", None) in (None, *riders) else _NoTransfer(it.fund)
        for name, it in contracts.product.transfers.items()
    }
    product = replace(contracts.product, riders=riders, transfers=transfers, termination_options={})
    return replace(contracts, product=product, treaties=treaties)


def _free_of_rider_charges(contracts: Contract) -> Contract:
    riders = {name: replace(r, charge=0 * r.charge) for name, r in contracts.product.riders.items()}
    return replace(contracts, product=replace(contracts.product, riders=riders))
