"""The contracts that VM-21 values by projection, and their runs: Sections 4, 5 and 6."""

import copy
import functools
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from vagpu.assets.general_account import GeneralAccount
from vagpu.assets.markets import market_of
from vagpu.contracts.contract import Block
from vagpu.core.errors import Problems
from vagpu.economy import Scenarios
from vagpu.hedging.settings import HedgingSettings
from vagpu.reserves.model import Basis, Model
from vagpu.reserves.statutory.explanation import Explanation
from vagpu.reserves.statutory.formula import inputs
from vagpu.reserves.statutory.projection import Projection, Values, group_terms
from vagpu.reserves.statutory.scenario_values import GroupTerms, ScenarioValues
from vagpu.reserves.vm21 import basis
from vagpu.reserves.vm21.capital import CapitalTerms
from vagpu.reserves.vm21.edition import Edition
from vagpu.reserves.vm21.formula import ModelledTerms
from vagpu.reserves.vm21.prescribed.basis import PrescribedBasis
from vagpu.reserves.vm21.prescribed.csmp import MarketPaths
from vagpu.reserves.vm21.reserve import Hedged, Run, summed_cte
from vagpu.reserves.vm21.settings import Vm21Settings


class StandardProjection(NamedTuple):
    """By CSMP, or on the scenarios. `along` has the market that it was worked out on."""

    amount: float
    along: "Modelled"
    prescribed: ScenarioValues
    market_paths: pd.DataFrame | None = None


class Modelled:
    """Making one checks its inputs, and projects nothing."""

    def __init__(
        self,
        model: Model,
        name: str,
        settings: Vm21Settings,
        edition: Edition,
        base: "Modelled | None",
    ) -> None:
        self.settings, self.edition, problems = settings, edition, Problems()
        model = basis.with_revenue_sharing_limits(model, edition)
        self.pimr = basis.allocated_pimr(model, settings)
        self.model = model = basis.with_pimr_in_starting_assets(model, self.pimr)
        with problems.gather():
            deducted_from = edition.option("pimr_deducted_from", settings.pimr_deducted_from)
        with problems.gather():
            by_paths = edition.option("standard_projection", settings.standard_projection) == "csmp"
            self.paths = MarketPaths(model, settings.prescribed) if by_paths else None
        with problems.gather():
            self.guardrail = basis.guardrail_strategy(model.assets, settings, edition)
            _ = model.general_account
        with problems.gather():
            self.error_factor = model.programme.vm21_error_factor()
        with problems.gather():
            earlier = None if base is None else base.prescribed
            self.prescribed: PrescribedBasis = PrescribedBasis(
                model, name, settings.prescribed, earlier
            )
        problems.raise_any()
        self._pimr_in_scenarios = self.pimr * (deducted_from == "scenario_reserves")
        self._iterates = settings.scenario_reserve == "direct_iteration"
        self.capital = CapitalTerms.of(settings.c3)
        self._on_guardrail: GeneralAccount | None = None
        self.strategies = (False,) if self.guardrail is None else (False, True)
        self.sides = (True, False) if model.cedes else (True,)
        self.by_market_paths: dict[tuple[bool, bool], StandardProjection] = {}

    @functools.cached_property
    def prescribed_block(self) -> Block:
        return self.prescribed.block()

    def account(self, guardrail: bool) -> GeneralAccount:
        """Fixed accounts are credited as under the company's strategy, whichever is used."""
        model = self.model
        if not guardrail or self.guardrail is None:
            return model.general_account
        if self._on_guardrail is None:
            rates = self.guardrail.step_rates(model.scenarios, model.months_per_step)
            market = model.market._replace(earned_rate=rates, new_money_rate=None)
            self._on_guardrail = GeneralAccount(
                model.with_same_block(market=market), self.guardrail
            )
        return self._on_guardrail

    def group_terms(self, run: Run, group: int) -> GroupTerms:
        terms = group_terms(self.model, group, run.basis, self.account(run.guardrail))
        return terms._replace(
            tax_rate=self.capital.tax_rate if run.after_tax else terms.tax_rate,
            pimr=np.asarray(self._pimr_in_scenarios[group]),
            has_working_reserve=run.after_tax and self.capital.is_phase_2,
            iterates=self._iterates,
        )

    def projection(self, block: Block, runs: Iterable[Run]) -> Projection:
        terms = {run: functools.partial(self.group_terms, run) for run in runs}
        counted = ["in_force"] * any(run.after_tax for run in terms)
        return Projection(
            self.model, block, (*self.model.lines, "assets_apart", *counted), dict(terms)
        )

    def projections(self) -> dict[str, Projection]:
        """After ceded reinsurance and before it, under each investment strategy."""
        runs = [Run(Basis(ceded, False), it) for ceded in self.sides for it in self.strategies]
        company = list(runs)
        if self.settings.c3.projects_tax:
            company += [run._replace(after_tax=True) for run in runs if run.basis.ceded]
        if self.model.has_strategy:
            company += [run._replace(basis=Basis(run.basis.ceded)) for run in company]
        found = {"company": self.projection(self.model.block, company)}
        return (
            found
            if self.paths
            else found | {"prescribed": self.projection(self.prescribed_block, runs)}
        )

    def terms(self, values: dict[str, Values] | None) -> ModelledTerms:
        """CSMP's choice of paths has no derivative, so nearby its amount is unknown."""
        by_paths = None
        if self.paths is not None:
            by_paths = {
                ceded: self._by_csmp(self.paths, values["company"], ceded)
                if values
                else (np.asarray(np.nan), False)
                for ceded in self.sides
            }
        in_aggregate = (self.pimr - self._pimr_in_scenarios).sum()
        error, pimr, working = inputs(
            self.error_factor, in_aggregate, self.model.net_opening.working_reserve.sum()
        )
        return ModelledTerms(error, pimr, working, basis.contract_counts(self.model), by_paths)

    def _by_csmp(self, paths: MarketPaths, company: Values, ceded: bool) -> tuple[np.ndarray, bool]:
        """6.B.3.a, under each investment strategy."""
        for guardrail in self.strategies:
            target = summed_cte(
                Hedged.of(company, ceded, guardrail).adjusted.floored, self.edition.cte_level
            )
            run = Run(Basis(ceded, False), guardrail)
            self.by_market_paths[ceded, guardrail] = self._on_market_paths(paths, run, target)
        higher = max(self.strategies, key=lambda it: self.by_market_paths[ceded, it].amount)
        return np.asarray(self.by_market_paths[ceded, higher].amount), higher

    def _on_market_paths(self, paths: MarketPaths, run: Run, target: float) -> StandardProjection:
        last = {}

        def reserves(block: Block, scenarios: Scenarios) -> np.ndarray:
            along = self._along(scenarios)
            last[id(block)] = along, along.projection(block, [run]).values()[run]
            return last[id(block)][1].floored.sum(axis=0)

        found = paths.prescribed_projections(
            target, self.model.block, self.prescribed_block, reserves
        )
        return StandardProjection(found.amount, *last[id(self.prescribed_block)], found.table)

    def _along(self, scenarios: Scenarios) -> "Modelled":
        """On other scenarios, with hedges as in CTE70 (adjusted): 6.B.5."""
        model, hedging = self.model, self.model.hedging
        market = market_of(
            scenarios, model.catalogue, model.context, model.assets, model.months_per_step
        )
        if hedging.strategy is not None:
            held = {} if hedging.held_positions == "cash" else hedging.positions
            hedging = hedging.model_copy(update={"strategy": None, "positions": held})
        return self._on(replace(model, scenarios=scenarios, market=market, hedging=hedging))

    def _on(self, model: Model) -> "Modelled":
        other = copy.copy(self)
        other.model, other._on_guardrail = model, None
        return other

    def alone(self, block: Block) -> "Modelled":
        """One group, without the company's starting assets, its PIMR or its guarantees' hedges."""
        bare = {"starting_assets": None}
        assets = self.model.assets.model_copy(update=bare)
        other = self._on(replace(self.model, block=block, assets=assets, hedging=HedgingSettings()))
        other.guardrail = self.guardrail and self.guardrail.model_copy(update=bare)
        other._iterates, other._pimr_in_scenarios = False, np.zeros(1)
        return other

    def explanation(self, record: int | None, prescribed: bool) -> Explanation:
        """One contract stands as in 6.A.1.a."""
        modelled, block = self, self.prescribed_block if prescribed else self.model.block
        if record is not None:
            own, block = (
                it.select(np.flatnonzero(it.records == record)).as_one_group()
                for it in (self.model.block, block)
            )
            modelled = self.alone(own)
        runs = {
            "guardrail_" * it: functools.partial(
                modelled.group_terms, Run(Basis(best_efforts=not prescribed), it)
            )
            for it in self.strategies
        }
        return Explanation(modelled.model, block, dict(runs))
