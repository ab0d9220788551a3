"""Draft Guideline MMMM, as the Academy's practice note of December 2001 describes it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from vagpu.assumptions.mortality import Mortality
from vagpu.contracts.accumulation_benefit import AccumulationBenefit
from vagpu.contracts.contract import Batch
from vagpu.contracts.income_benefit import IncomeBenefit
from vagpu.contracts.payout import PaymentFloor
from vagpu.contracts.rider import Rider
from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.core.parts import build
from vagpu.reserves.earlier.ag34 import Ag34, has_living_benefit
from vagpu.reserves.earlier.ag39 import AccumulatedCharges
from vagpu.reserves.earlier.basis import OF_AG34
from vagpu.reserves.earlier.carvm import Paths, greatest_streams
from vagpu.reserves.earlier.paths import Levels, keel
from vagpu.reserves.earlier.representative import benchmark, fitted_weights, lattice
from vagpu.reserves.earlier.settings import BENCHMARK_PERCENTILE
from vagpu.reserves.earlier.streams import StreamReserves
from vagpu.reserves.model import Model, Outcome
from vagpu.reserves.standard import Standard
from vagpu.reserves.statutory.allocation import share_out


class Mmmm(Standard):
    """A contract without a living benefit is outside the guideline, and is valued by AG 34."""

    names, tables = ("ag-mmmm",), (*OF_AG34, "ag39", "ag_mmmm")
    calibration_table, memorandum = None, "formula"

    @classmethod
    def reads_scenarios(cls, settings: Any) -> bool:
        return settings.ag_mmmm.method != "keel"

    def __init__(self, model: Model, run: Any, base: Any = None) -> None:
        settings, ag39 = run.ag_mmmm, run.ag39
        self.model, self.settings = model, settings
        self.batches = list(filter(has_living_benefit, model.block.batches))
        self.charges, problems = None, Problems()
        with problems.gather():
            self.ag34 = Ag34(model, run)
            self._check_paths()
        if settings.charges_floor != "none":
            with problems.gather():
                self.charges = AccumulatedCharges(model, ag39)
        with problems.gather():
            key = "ag_mmmm.valuation_mortality"
            table = build(Mortality, settings.valuation_mortality, model.context, key)
            self.mortality = {id(b): model.per_contract(table, b.positions) for b in self.batches}
        problems.raise_any()
        self.percentiles: tuple[float, ...] = (BENCHMARK_PERCENTILE,)
        if settings.method == "representative":
            self.percentiles = settings.representative.percentiles

    def _check_paths(self) -> None:
        model, settings, causes = self.model, self.settings, []
        products = model.catalogue.products
        for name in (name for name in settings.safe_harbor if name not in products):
            cause = f"no product is named {name!r}; {suggestion(name, products)}"
            causes.append(("ag_mmmm.safe_harbor", cause))
        if self.batches and settings.method != "benchmark":
            for name in sorted(set(self.ag34.classes.values()) - settings.returns.keys()):
                cause = "is required by the Keel formula: {mean = ..., volatility = ...}"
                causes.append((f"ag_mmmm.returns.{name}", f"{cause} of a year's gross log return"))
        for batch in self.batches:
            product, riders = model.block.product_name(batch), batch.contracts.product.riders
            outside = [name for name, r in riders.items() if r.living and not _qualifies(r)]
            if settings.method == "keel" and outside and product not in settings.safe_harbor:
                cause = (
                    f"product {product} is outside the Keel Method's safe harbor, as its "
                    f'{outside[0]} depends on the path of returns; use "representative" or '
                    '"benchmark", or list it in ag_mmmm.safe_harbor'
                )
                causes.append(("ag_mmmm.method", cause))
        months = max(
            (b.contracts.calendar.months_to_maturity.max() for b in self.batches), default=0
        )
        if settings.method != "keel" and months > model.scenarios.months:
            cause = "should reach the last maturity for Benchmark Reserves; leave it out"
            causes.append(("projection.years", cause))
        problems = Problems()
        for key, cause in causes:
            problems += setting_error(key, cause).problems
        problems.raise_any()

    def value(self) -> Outcome:
        block = self.model.block
        columns = self.ag34.columns([b for b in block.batches if not has_living_benefit(b)])
        living = np.zeros(len(block))
        credit = columns["reserve_before_reinsurance"] - columns.pop("reserve")
        tests: list[tuple[pd.DataFrame, pd.DataFrame]] = []
        for batch in self.batches:
            at, found = batch.positions, self._reserves(batch, tests)
            columns["separate_account_reserve"][at] = found.separate_account
            columns["integrated_reserve"][at] = found.integrated
            # Without the account, living benefits' charges may outweigh their claims: Q16.
            with_death_benefits = np.minimum(found.with_death_benefits, found.integrated)
            columns["death_benefit_reserve"][at] = with_death_benefits - found.separate_account
            living[at] = found.integrated - with_death_benefits
            credit[at] = found.integrated - found.integrated_net
        columns["living_benefit_reserve"] = living
        if self.charges is not None:
            charges = columns["accumulated_charges"] = self.charges.amounts()
            columns["raised_to_charges"] = self._raised(living, charges)
            living = living + columns["raised_to_charges"]
        gross = columns["separate_account_reserve"] + columns["death_benefit_reserve"] + living
        columns |= {"reserve_before_reinsurance": gross, "reserve": gross - credit}
        outcome = self.ag34.outcome(columns)
        if tests:
            self._report(tests, outcome)
        return outcome

    def _raised(self, living: np.ndarray, charges: np.ndarray) -> np.ndarray:
        """Q9 and Q11. In aggregate, the shortfall goes to the contracts that fall short."""
        short = np.maximum(charges - living, 0)
        if self.settings.charges_floor == "contract":
            return short
        shortfall = np.maximum([charges.sum() - living.sum()], 0)
        return share_out(shortfall, np.zeros(len(living), int), short)

    def _reserves(self, batch: Batch, tests: list[Any]) -> StreamReserves:
        """With the paths made into one figure: Q25 and Q27."""
        annuitants = self.mortality[id(batch)]
        has_gmdb = not all(rider.living for rider in batch.contracts.product.riders.values())
        mortality = self.ag34.mortality[id(batch)] if has_gmdb else annuitants
        each = batch.contracts, self.ag34.rates[batch.positions], mortality, annuitants
        if self.settings.method == "benchmark":
            return self._streams(each, [self._stochastic], benchmark)
        weights = np.ones(1)
        if self.settings.method == "representative":
            tests.append(self._fit(batch, each))
            weights = tests[-1][0]["weight"].to_numpy()
        return self._streams(each, [self._keel], lambda paths: np.average(paths, 1, weights))

    def _streams(
        self, each: tuple, living: list[Paths], keep: Callable[[np.ndarray], np.ndarray]
    ) -> StreamReserves:
        """Death benefits follow AG 34's path, which comes first, and living benefits the rest."""
        return greatest_streams(
            self.model,
            each,
            lambda years: np.dstack([paths(years) for paths in (self.ag34.path, *living)]),
            lambda by_path: keep(by_path[:, 1:]),
            self.settings.withdrawal_delays,
        )

    def _keel(self, years: np.ndarray) -> Levels:
        returns: Any = self.settings.returns
        return keel([returns[name] for name in self.ag34.classes.values()], self.percentiles, years)

    def _stochastic(self, years: np.ndarray) -> Levels:
        """The run's own scenarios, held level beyond the last maturity."""
        growth = self.model.market.funds[:, : len(years) - 1]
        padding = (0, 0), (1, len(years) - 1 - growth.shape[1]), (0, 0)
        return np.pad(growth, padding, constant_values=1.0).cumprod(axis=1)

    def _fit(self, batch: Batch, each: tuple) -> tuple[pd.DataFrame, pd.DataFrame]:
        """One product's weights (Q23), and its cells beside their Benchmark Reserves."""
        settings, block = self.settings.representative, self.model.block
        cells, members, multiples = lattice(each, settings)
        found = self._streams(cells, [self._keel, self._stochastic], np.asarray)
        by_path = np.maximum(found.integrated - found.with_death_benefits[:, None], 0)
        reserves, stochastic = np.hsplit(by_path, [len(self.percentiles)])
        benchmarks = benchmark(stochastic)
        weights: Any = settings.weights
        if weights is None:
            order, weights = np.argsort(self.percentiles), np.zeros(len(self.percentiles))
            weights[order] = fitted_weights(reserves[:, order], benchmarks)
        product = {"product": block.product_name(batch)}
        tested = {
            "contract_id": block.ids.iloc[batch.positions[members]].astype("str").array,
            "account_multiple": multiples,
            "benchmark_reserve": benchmarks,
            "representative_reserve": reserves @ np.array(weights),
        }
        paths = {"percentile": self.percentiles, "weight": weights}
        return pd.DataFrame(product | paths), pd.DataFrame(product | tested)

    def _report(self, tests: list[tuple[pd.DataFrame, pd.DataFrame]], outcome: Outcome) -> None:
        """Q21 and Q26: over a product's cells together, not materially below the benchmark."""
        weights, cells = (pd.concat(each, ignore_index=True) for each in zip(*tests, strict=True))
        outcome.tables |= {"representative_scenarios": weights, "representative_cells": cells}
        sums = cells.groupby("product")[["benchmark_reserve", "representative_reserve"]].sum()
        least = (1 - self.settings.representative.tolerance) * sums["benchmark_reserve"]
        failed = sums[sums["representative_reserve"] < least]
        outcome.summary["representative_scenarios_pass"] = failed.empty
        outcome.warnings += [
            f"The Representative Scenarios of product {name} give {ours / theirs:.1%} of its "
            "Benchmark Reserves, so they may not be used. Give more adverse percentiles or weights."
            for name, theirs, ours in failed.itertuples()
        ]


def _qualifies(rider: Rider) -> bool:
    """For the safe harbor, which every living benefit of a contract must meet: Q31."""
    if type(rider) is AccumulationBenefit:
        return not (rider.ratchets or rider.renews)
    return type(rider) is PaymentFloor or (type(rider) is IncomeBenefit and not rider.ratchets)
