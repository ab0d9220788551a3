"""AG 34: CARVM with death benefits after an immediate drop and a recovery."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vagpu.assumptions.mortality import Mortality
from vagpu.contracts.contract import Batch, Contract
from vagpu.core.errors import InputError, Problem, Problems, setting_error
from vagpu.core.parts import build
from vagpu.projection.market import Market
from vagpu.reserves.ag43.settings import Ag43Settings
from vagpu.reserves.earlier.basis import seriatim, valuation_rates
from vagpu.reserves.earlier.paths import Levels, drop_and_recovery, fund_classes
from vagpu.reserves.earlier.settings import Ag34Settings
from vagpu.reserves.earlier.streams import Job, StreamReserves, stream_reserves
from vagpu.reserves.model import Model, Outcome

# Horizons are rounded up to this, so that next year's block compiles nothing new.
_YEARS_AT_ONCE = 10

Columns = dict[str, np.ndarray]


def has_living_benefit(batch: Batch) -> bool:
    return any(rider.living for rider in batch.contracts.product.riders.values())


class Ag34:
    """Living benefits and their charges are left out. AG 39 and Guideline MMMM build on this."""

    def __init__(self, model: Model, settings: Ag34Settings, ag43: Ag43Settings) -> None:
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

    def columns(self, batches: Any) -> Columns:
        """For each contract of the block; zero outside the batches."""
        separate, integrated, net = np.zeros((3, len(self.model.block)))
        for batch in batches:
            at, mortality = batch.positions, self.mortality[id(batch)]
            contracts, basis = _without_living_benefits(batch.contracts), (mortality, mortality)
            found = self.streams((contracts, self.rates[at], *basis))
            integrated[at], net[at] = found.integrated[:, 0], found.integrated_net[:, 0]
            if any(rider.charge.any() for rider in contracts.product.riders.values()):
                found = self.streams((_free_of_rider_charges(contracts), self.rates[at], *basis))
            separate[at] = found.separate_account
        gross = np.maximum(integrated, separate)
        return {
            "separate_account_reserve": separate,
            "integrated_reserve": integrated,
            "death_benefit_reserve": gross - separate,
            "reserve_before_reinsurance": gross,
            "reserve": np.maximum(net, separate),
        }

    def streams(
        self,
        each: tuple,
        living: Callable[[np.ndarray], Levels] | None = None,
        withdrawal_delays: tuple[int, ...] = (),
    ) -> StreamReserves:
        """`each` has contracts, rates and two mortalities. `living` adds paths after AG 34's."""
        model, months = self.model, self.model.months_per_step
        to_maturity = each[0].calendar.months_to_maturity
        horizon = _YEARS_AT_ONCE * math.ceil(to_maturity.max() / 12 / _YEARS_AT_ONCE)
        years = np.arange(12 * horizon // months + 1) * months / 12
        levels = drop_and_recovery(list(self.classes.values()), self.settings, years)
        if living is not None:
            levels = np.concatenate([levels, living(years)], axis=-1)
        growth = levels[:, 1:] / levels[:, :-1]
        market = Market(growth, np.zeros(growth.shape[1:]), {}, shocks=levels[:, :1])
        ceded = tuple(name for name, terms in model.agreements.items() if terms.side == "ceded")
        job, started = Job(months, ceded, withdrawal_delays), time.perf_counter()
        found = seriatim(model, stream_reserves, each, market, job, paths=market.scenarios)
        model.projector.seconds += time.perf_counter() - started
        model.projector.contract_steps += (
            int(np.ceil(to_maturity / months).sum()) * market.scenarios
        )
        if not all(np.isfinite(amounts).all() for amounts in found):
            cause = "is not a finite number; look first at any rider of your own"
            raise InputError(Problem("Integrated Reserve", cause))
        return found

    def outcome(self, columns: Columns) -> Outcome:
        model = self.model
        gross = columns.pop("reserve_before_reinsurance")
        if model.cedes:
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


def _without_living_benefits(contracts: Contract) -> Contract:
    riders = {name: r for name, r in contracts.product.riders.items() if not r.living}
    treaties = {name: t for name, t in contracts.treaties.items() if riders and t.includes("death")}
    return replace(contracts, product=replace(contracts.product, riders=riders), treaties=treaties)


def _free_of_rider_charges(contracts: Contract) -> Contract:
    riders = {name: replace(r, charge=0 * r.charge) for name, r in contracts.product.riders.items()}
    return replace(contracts, product=replace(contracts.product, riders=riders))
