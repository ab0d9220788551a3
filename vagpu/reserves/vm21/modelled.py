"""The contracts that VM-21 values by projection: Sections 4, 5 and 6."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from vagpu.contracts.contract import Block
from vagpu.core.errors import Problems
from vagpu.reserves.model import Basis, Model, Outcome
from vagpu.reserves.vm21 import disclosures, stochastic_reserve
from vagpu.reserves.vm21.allocation import risk_measures
from vagpu.reserves.vm21.capital import Capital
from vagpu.reserves.vm21.contract_values import ContractValues, contract_values, tail_sample
from vagpu.reserves.vm21.edition import Edition
from vagpu.reserves.vm21.prescribed.basis import PrescribedBasis
from vagpu.reserves.vm21.prescribed.csmp import MarketPaths
from vagpu.reserves.vm21.scenario_reserves import Reserver, Run
from vagpu.reserves.vm21.settings import Vm21Settings
from vagpu.reserves.vm21.standard_projection import (
    StandardProjection,
    additional_amount,
    by_csmp,
    by_ctepa,
)
from vagpu.reserves.vm21.stochastic_reserve import StochasticReserve, Strategies, summed_cte


@dataclass(frozen=True)
class Side:
    """After ceded reinsurance, or before it: 3.B."""

    figures: dict[str, Any]
    reserve: float
    risk_measure: np.ndarray


class Modelled:
    """Making one checks its inputs, and projects nothing."""

    def __init__(
        self, model: Model, standard: str, settings: Vm21Settings, edition: Edition
    ) -> None:
        self.settings, self.edition, problems = settings, edition, Problems()
        model = stochastic_reserve.with_revenue_sharing_limits(model, edition)
        pimr = stochastic_reserve.allocated_pimr(model, settings)
        self.model = model = stochastic_reserve.with_pimr_in_starting_assets(model, pimr)
        with problems.gather():
            deducted_from = edition.option("pimr_deducted_from", settings.pimr_deducted_from)
        with problems.gather():
            by_paths = edition.option("standard_projection", settings.standard_projection) == "csmp"
            self.paths = MarketPaths(model, settings.prescribed) if by_paths else None
        with problems.gather():
            guardrail = stochastic_reserve.guardrail_strategy(model.assets, settings, edition)
            _ = model.general_account
        with problems.gather():
            self.error_factor = model.programme.vm21_error_factor()
        with problems.gather():
            self.prescribed = PrescribedBasis(model, standard, settings.prescribed)
        problems.raise_any()
        in_scenarios = pimr * (deducted_from == "scenario_reserves")
        self.pimr, self.pimr_in_aggregate = float(pimr.sum()), float((pimr - in_scenarios).sum())
        iterates = settings.scenario_reserve == "direct_iteration"
        self.reserver = Reserver(model, iterates, in_scenarios, guardrail)

    def value(self, capital: Capital) -> tuple[Side, Side, Outcome]:
        model, level = self.model, self.edition.cte_level
        sides, after_tax = self._stochastic_reserves(capital)
        company = [side.higher for side in sides]
        block = self.prescribed.block()
        if self.paths is None:
            standard = by_ctepa(self.reserver, block, sides, level)
        else:
            standard = [by_csmp(self.reserver, block, each, level, self.paths) for each in sides]
        by_ctepa_alone = standard[0].prescribed if self.paths is None else None
        tables = disclosures.scenario_tables(model, company[0], by_ctepa_alone, level)
        tables["convergence"] = disclosures.convergence(
            company[0], (level, capital.term("cte_level"))
        )
        if standard[0].market_paths is not None:
            tables["market_paths"] = standard[0].market_paths
        outcome = Outcome(dict(model.hedges.summary), {}, tables, self._warnings())
        outcome.tables |= model.hedges.tables | self.prescribed.tables()
        measures = self._follow_contracts(company[0], standard[0], block, outcome)
        net, gross = (
            self._side(sides[place], standard[place], measures[place]) for place in (0, -1)
        )
        additional = net.figures["additional_standard_projection_amount"]
        outcome.summary |= capital.modelled(model, company[0], after_tax, additional, net.reserve)
        for key, at in (
            ("unfloored_cte_best_efforts", level),
            ("unfloored_capital_cte", capital.term("cte_level")),
        ):
            outcome.summary[key] = summed_cte(company[0].best_efforts.unfloored, at)
        outcome.summary["cte_standard_error"] = disclosures.standard_error(company[0], level)
        outcome.warnings += capital.warnings(net.reserve)
        if not self.reserver.iterates:
            wanted = net.reserve + self.pimr
            or_else = ', or use vm21.scenario_reserve = "direct_iteration"'
            outcome.warnings += model.general_account.warnings(wanted, "VM-21 4.D.1.a", or_else)
        return net, gross, outcome

    def _stochastic_reserves(
        self, capital: Capital
    ) -> tuple[list[Strategies], StochasticReserve | None]:
        """Net, then gross if anything is ceded; and capital's run after tax. One projection."""
        model, level = self.model, self.edition.cte_level
        has_strategy = model.hedges.traded is not None
        strategies = (False,) if self.reserver.guardrail is None else (False, True)
        sides = (True, False) if model.cedes else (True,)
        runs = [Run(Basis(ceded, False), strategy) for ceded in sides for strategy in strategies]
        taxed = {"tax_rate": capital.term("tax_rate"), "working_reserve": capital.is_phase_2}

        def after_tax(run: Run) -> Run:
            return run._replace(**taxed)  # type: ignore[arg-type]

        def with_trading(run: Run) -> Run:
            return run._replace(basis=run.basis._replace(traded=has_strategy))

        wanted = list(runs)
        if capital.settings.projects_tax:
            wanted += [after_tax(run) for run in runs if run.basis.ceded]
        found = self.reserver.project(
            model.block, dict.fromkeys([*wanted, *map(with_trading, wanted)])
        )

        def reserve(run: Run) -> StochasticReserve:
            return StochasticReserve(run, found[with_trading(run)], found[run], self.error_factor)

        tried = [
            Strategies(tuple(reserve(r) for r in runs if r.basis.ceded == ceded), level)
            for ceded in sides
        ]
        if not capital.settings.projects_tax:
            return tried, None
        return tried, reserve(after_tax(tried[0].higher.run))

    def _side(self, side: Strategies, standard: StandardProjection, risk: np.ndarray) -> Side:
        level, company = self.edition.cte_level, side.higher
        figures: dict[str, Any] = {
            "stochastic_reserve": company.amount(level),
            "cte_best_efforts": summed_cte(company.best_efforts.floored, level),
            "cte_adjusted": summed_cte(company.adjusted.floored, level),
        }
        if company.best_efforts is not company.adjusted:
            figures["hedge_factor"] = self.error_factor
        if self.reserver.guardrail is not None:
            figures["investment_strategy"] = company.run.strategy
            for each in side.tried:
                figures[f"stochastic_reserve_{each.run.strategy}"] = each.amount(level)
            figures["prescribed_investment_strategy"] = standard.run.strategy
        figures |= additional_amount(standard.amount, company.adjusted, self.edition)
        if self.pimr:
            figures["pimr"] = self.pimr
        reserve = figures["stochastic_reserve"] + figures["additional_standard_projection_amount"]
        measure = risk_measures(self.model, company.by_group(level), risk)
        return Side(figures, reserve - self.pimr_in_aggregate, measure)

    def _follow_contracts(
        self,
        company: StochasticReserve,
        standard: StandardProjection,
        block: Block,
        outcome: Outcome,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each contract's risk above its cash value, net and gross. `outcome` gains disclosures."""
        model, settings, level = self.model, self.settings, self.edition.cte_level
        groups, first = range(len(model.block.group_names)), standard.scenario
        at_risk, tail = model.opening.amount_at_risk, None
        excess = at_risk, at_risk

        def followed(
            reserver: Reserver, block: Block, scenarios: Any, steps: Any, run: Run = company.run
        ) -> ContractValues:
            with jax.enable_x64(True):
                discount = np.asarray(reserver.account(run.guardrail).discount())
            by_group = (dict(zip(groups, each, strict=True)) for each in (scenarios, steps))
            return contract_values(reserver.model, block, discount, *by_group)

        to_horizon, alone = [model.market.steps] * len(groups), [np.array([first])] * len(groups)
        if settings.risk_measure == "tail" and settings.risk_measure_column is None:
            samples = [tail_sample(each, level, first) for each in company.adjusted.unfloored]
            tail = followed(self.reserver, model.block, samples, to_horizon)
            excess = tail.net, tail.before_reinsurance
        if settings.disclosures:
            if tail is None or self.paths is not None:
                tail = followed(standard.reserver, model.block, alone, to_horizon)
            steps = [
                12 * int(year[first]) // model.months_per_step for year in standard.prescribed.year
            ]
            prescribed = followed(standard.reserver, block, alone, steps, standard.run)
            both = {"company": tail.decrements, "prescribed": prescribed.decrements}
            decrements = pd.concat(both, names=["assumptions"]).reset_index(level=0)
            outcome.tables["decrements"] = decrements.reset_index(drop=True)
            outcome.summary["effect_of_aggregation"] = float(prescribed.surplus.sum())
            if self.paths is None:
                outcome.summary["decrement_scenario"] = first + 1
        return excess

    def _warnings(self) -> list[str]:
        model, years = self.model, self.model.scenarios.months // 12
        notes = stochastic_reserve.guardrail_warnings(model.assets, self.reserver.guardrail)
        if model.block.months_to_last_maturity > 12 * years:
            notes.append(
                f"Contracts still in force after {years} years are taken to surrender then. "
                "VM-21 4.A.6 needs a horizon beyond which the reserve grows no more."
            )
        notes += self.paths.warnings if self.paths else []
        notes += self.edition.scenario_warnings(model)
        return notes + self.prescribed.warnings + model.hedges.warnings
