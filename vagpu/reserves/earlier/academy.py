"""The Aggregate Reserve of the Academy's drafts of December 2003 and March 2004: Section IV."""

from typing import Any

import equinox as eqx
import numpy as np

from vagpu.assumptions.mortality import Mortality
from vagpu.contracts.contract import Batch, Contract
from vagpu.core.errors import Problems, setting_error
from vagpu.core.memory import Memory
from vagpu.core.parts import build
from vagpu.engine.own_riders import require_values
from vagpu.reserves.ag43.rates import rates_by_contract
from vagpu.reserves.earlier import dampening
from vagpu.reserves.earlier.annuitization import (
    AnnuitizationOption,
    ContractFigures,
    contract_figures,
)
from vagpu.reserves.earlier.basis import VALUATION_RATES, seriatim, valuation_rates
from vagpu.reserves.model import Model, Outcome
from vagpu.reserves.standard import OF_A_CTE, Standard
from vagpu.reserves.statutory.allocation import share_out, with_credit_where_ceded
from vagpu.reserves.statutory.cte_exhibits import valued_cte

CTE_LEVEL = 0.65  # Section III B)3)

_REQUIRED = {
    "annuitization_rate": "the valuation interest rate of an income that begins today",
    "annuitization_options": "the guaranteed purchase bases, such as [{interest = 0.03, "
    'mortality = {table = "annuity-2000"}}], or [] if contracts have none',
}


def _without_revenue_sharing_limits(batch: Batch) -> Contract:
    """A1.1 A) takes the income as the actuary estimates it. The limits came with AG 43."""
    shape = batch.contracts.assumptions.revenue_sharing.limits.shape
    unlimited = np.broadcast_to(np.ones(shape[1:]), shape)
    return eqx.tree_at(lambda c: c.assumptions.revenue_sharing.limits, batch.contracts, unlimited)


class Academy(Standard):
    names = ("academy-2003", "academy-2004")
    tables = (*OF_A_CTE, "academy", *VALUATION_RATES)
    calibration_table = "academy-2003"
    calibration_note = "The points are those of the Academy's report of December 2003."
    fixed_cte_level, has_own_revenue_limits = CTE_LEVEL, True

    def __init__(self, model: Model, run: Any, base: Any = None) -> None:
        standard, settings, ag43 = run.standard, run.academy, run.ag43
        self.model, self.settings, self.is_taxed = model, settings, standard == "academy-2003"
        problems = Problems()
        with problems.gather():
            self._check_keys(standard)
        with problems.gather():
            key = "academy.valuation_rate"
            self.rates = valuation_rates(model, settings.valuation_rate, key, ag43)
        for batch in model.block.batches:
            with problems.gather():
                key = f"products.{model.block.product_name(batch)}"
                require_values(batch.contracts, key, "the allocation by risk elements")
        problems.raise_any()
        model.programme.ag43_effectiveness()
        self.annuitization_rates = rates_by_contract(
            model,
            settings.annuitization_rate,
            "academy.annuitization_rate",
            np.ones(len(model.block), dtype=bool),
        )
        options = tuple(
            build(AnnuitizationOption, table, model.context, f"academy.annuitization_options.{n}")
            for n, table in enumerate(settings.annuitization_options or ())
        )
        key = "academy.valuation_mortality"
        parts = options, build(Mortality, settings.valuation_mortality, model.context, key)
        self._parts = [model.per_contract(parts, batch.positions) for batch in model.block.batches]

    def _check_keys(self, standard: str) -> None:
        reserve, settings, causes = self.model.reserve, self.settings, {}
        if "cte_level" in reserve.model_fields_set and reserve.cte_level != CTE_LEVEL:
            causes["reserve.cte_level"] = f"is {CTE_LEVEL} under {standard}; leave it out"
        if reserve.tax_rate:
            causes["reserve.tax_rate"] = "should be left out; the 2003 draft takes academy.tax_rate"
        if self.is_taxed and settings.tax_rate is None:
            causes["academy.tax_rate"] = "is required, as the 2003 draft projects income tax"
        for name, meaning in _REQUIRED.items():
            if getattr(settings, name) is None:
                causes[f"academy.{name}"] = f"is required by the annuitization floor: {meaning}"
        problems = Problems()
        for key, cause in causes.items():
            problems += setting_error(key, cause).problems
        problems.raise_any()

    def value(self) -> Outcome:
        """In each sub-grouping, the greater of the CTE Amount and the floor: Section IV A)."""
        model, settings = self.model, self.settings
        if settings.cte_range or settings.weighted_average or settings.buffer:
            # Other CTE levels are read from the same ledgers.
            model.projector.memory = model.projector.memory or Memory()
        (net, direct, *_), outcome = valued_cte(self.on_own_basis(model))
        floor, direct_floor, risk = self._figures()
        # Coinsurance takes the same amount from the CTE Amount and from the floor.
        reserve = self._allocated(net + model.ceded_by_group.reserve, floor, risk)
        reserve, floor = reserve - model.ceded.reserve, floor - model.ceded.reserve
        outcome.contracts |= {"annuitization_floor": floor, "risk_element": risk}
        outcome.contracts["reserve"] = reserve
        outcome.summary["annuitization_floor"] = float(floor.sum())
        outcome.summary["aggregate_reserve"] = float(reserve.sum())
        outcome.tables["groups"]["annuitization_floor"] = self._by_group(floor)
        outcome.tables["groups"]["aggregate_reserve"] = self._by_group(reserve)
        if model.cedes:
            gross = self._allocated(direct, direct_floor, risk)
            gross = with_credit_where_ceded(reserve, gross, model.is_ceded)
            outcome.contracts["reserve_before_reinsurance"] = gross
            outcome.summary["annuitization_floor_before_reinsurance"] = float(direct_floor.sum())
            outcome.summary["aggregate_reserve_before_reinsurance"] = float(gross.sum())
        outcome.summary |= self._dampened(float(reserve.sum()), self._by_group(floor))
        if self.is_taxed and model.assets.starting_assets is not None:
            outcome.warnings.append(
                "The 2003 draft starts from assets equal to the Working Reserve: A1.4 A). Assets "
                "grow after tax and are discounted before it, so assets.starting_assets moves the "
                "reserve."
            )
        return outcome

    def on_own_basis(self, model: Model, level: float = CTE_LEVEL) -> Model:
        """With the draft's treatment of tax and of revenue sharing."""
        tax_rate = self.settings.tax_rate if self.is_taxed else 0.0
        reserve = model.reserve.model_copy(update={"cte_level": level, "tax_rate": tax_rate})
        block = model.block.with_contracts(_without_revenue_sharing_limits)
        # The 2003 draft taxes the cash flows, A1.1 A), but not the discount rates, A1.2 B).
        return model.with_same_block(
            reserve=reserve, block=block, discounts_before_tax=self.is_taxed
        )

    def traced_model(self, contract: str | None) -> Model:
        return self.on_own_basis(self.model)

    def _by_group(self, amounts: np.ndarray) -> np.ndarray:
        return np.bincount(self.model.block.group, amounts)

    def _figures(self) -> ContractFigures:
        model, treaties = self.model, self.model.agreements.items()
        ceded = tuple(name for name, a in treaties if a.side == "ceded" and a.is_individual)
        assumed = tuple(name for name, a in treaties if a.side == "assumed")
        threads = model.projector.engine.threads
        figures = np.zeros((len(ContractFigures._fields), len(model.block)))
        for batch, parts in zip(model.block.batches, self._parts, strict=True):
            at = batch.positions
            each = batch.contracts, *parts, self.annuitization_rates[at], self.rates[at]
            figures[:, at] = seriatim(contract_figures, each, ceded, assumed, threads=threads)
        return ContractFigures(*figures)

    def _allocated(self, cte: np.ndarray, floor: np.ndarray, risk: np.ndarray) -> np.ndarray:
        """Appendix D: A where the floor is the greater, and otherwise B."""
        model, group = self.model, self.model.block.group
        excess = cte - model.opening_by_group.working_reserve
        shares = share_out(excess, group, risk, model.opening.account_value)
        is_floored = self._by_group(floor) > cte
        return np.where(is_floored[group], floor, model.opening.working_reserve + shares)

    def _dampened(self, reserve: float, floors: np.ndarray) -> dict[str, Any]:
        settings, working = self.settings, float(self.model.net_opening.working_reserve.sum())
        excess, excesses = reserve - working, {}

        def at(level: float) -> float:
            cte = valued_cte(self.on_own_basis(self.model, level))[0].by_group
            return float(np.maximum(cte, floors).sum()) - working

        if settings.cte_range:
            excesses["within_cte_range"] = dampening.within_range(settings.cte_range, at)
        if settings.weighted_average:
            excesses["averaged"] = dampening.averaged(settings.weighted_average, excess, at)
        if settings.buffer:
            excesses["with_buffer"] = dampening.buffered(settings.buffer, excess, at)
        least = max(float(floors.sum()), min(reserve, working))
        found = {f"reserve_{name}": max(working + x, least) for name, x in excesses.items()}
        if settings.buffer:
            found["buffer"] = excesses["with_buffer"] - excess
        return found
