"""AG 43 as a standard: its two calculations, and its exhibits. `reserve` has the formula."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from vagpu.core.errors import Problems
from vagpu.reserves.ag43 import statement, validation
from vagpu.reserves.ag43.allocation import allocated_reserves
from vagpu.reserves.ag43.cte_side import CteSide
from vagpu.reserves.ag43.reserve import Ag43Terms, ag43_reserve
from vagpu.reserves.ag43.standard_scenario import REPORTED, StandardScenario, StandardScenarioResult
from vagpu.reserves.model import Model, Outcome
from vagpu.reserves.standard import OF_A_CTE, Standard, Valued
from vagpu.reserves.statutory.allocation import with_credit_where_ceded
from vagpu.reserves.statutory.cte_amount import CteTerms, cte_projection
from vagpu.reserves.statutory.cte_exhibits import held_at_time_zero
from vagpu.reserves.statutory.projection import Projection, Values


class Ag43(Standard):
    names = ("ag43",)
    tables = (*OF_A_CTE, "ag43")
    parts = ("cte", "standard_scenario_amount")
    has_alternative_methodology = terms_may_jump = True
    reserve = staticmethod(ag43_reserve)

    @classmethod
    def other_inforce(cls, settings: Any) -> str | None:
        return None if settings.ag43.model_office is None else "ag43.model_office"

    def __init__(self, model: Model, run: Any, base: "Ag43 | None" = None) -> None:
        settings, alternative = run.ag43, run.alternative_methodology
        self.model, self.settings, self._base = model, settings, base
        self._valued_scenario: StandardScenarioResult | None = None
        self.on_office: StandardScenario | None = None
        problems, unprojected = Problems(), alternative.products if alternative else ()
        with problems.gather():
            self.standard_scenario = StandardScenario(model, settings, unprojected)
        with problems.gather():
            cells = model
            if settings.model_office is not None:
                cells = validation.model_office(model, settings.model_office)
                self.on_office = StandardScenario(cells, settings, unprojected)
            self.cte_side = CteSide(cells, settings, alternative)
            cells.inforce.raise_problems()
            self.group = self.cte_side.groups_of(model.block)
        self.prior = None
        if settings.prior is not None:
            with problems.gather():
                self.prior = validation.read_prior(settings.prior, model)
        if settings.grade_in is not None:
            with problems.gather():
                statement.check_grade_in(model, settings.grade_in)
        problems.raise_any()

    @property
    def _standard(self) -> StandardScenarioResult:
        """Not a `cached_property`, whose one lock would keep other threads' valuations waiting."""
        if self._valued_scenario is None:
            earlier = self._base.standard_scenario if self._base else None
            self._valued_scenario = self.standard_scenario.value(earlier)
        return self._valued_scenario

    def projections(self) -> dict[str, Projection]:
        projected = self.cte_side.projected
        return {} if projected is None else {"company": cte_projection(projected)}

    def terms(self, values: dict[str, Values] | None) -> Ag43Terms:
        projected, by_method = self.cte_side.projected, self.cte_side.by_method
        net, direct = (by_method.net, by_method.before_reinsurance) if by_method else (0.0, 0.0)
        return Ag43Terms(
            CteTerms.of(projected) if projected else None,
            self.model.cedes,
            (self._standard.net.reserve, self._standard.before_reinsurance.reserve),
            (np.asarray(net), np.asarray(direct)),
        )

    def contributions(self, terms: Ag43Terms, by_terms: Ag43Terms) -> np.ndarray:
        return terms.standard_scenario[0] * by_terms.standard_scenario[0]

    def kinks(self, valued: Valued) -> Iterator[tuple[str, str]]:
        totals = valued.reserve.post_reinsurance
        by_cte = totals.cte > totals.standard_scenario_amount
        yield (
            "aggregate_reserve",
            f"it is the {'CTE' if by_cte else 'Standard Scenario'} Amount, the greater of the two",
        )
        if valued.terms.cte is not None:
            yield from held_at_time_zero(valued.values["company"], valued.terms.cte.level)

    def traced_model(self, contract: str | None) -> Model:
        return (contract is None and self.cte_side.projected) or self.model

    def exhibits(self, valued: Valued) -> Outcome:
        model = self.model
        cash_value = self.model.opening.cash_surrender_value
        standard = self._standard
        cte, direct_cte, outcome = self.cte_side.exhibits(valued.values, valued.reserve.projected)
        outcome.summary |= {key: float(it) for key, it in valued.reserve.figures.items()}
        if self.on_office is not None:
            outcome.contracts.clear()
        self._report_standard_scenario(standard, outcome)
        gross = standard.before_reinsurance.reserve
        ceded = standard.net.ceded_reserve
        net = allocated_reserves(cte, self.group, standard.net.reserve, cash_value - ceded)
        direct = allocated_reserves(direct_cte, self.group, gross, cash_value)
        direct = with_credit_where_ceded(net, direct, model.is_ceded)
        summary, contracts = outcome.summary, outcome.contracts
        contracts["reserve"] = net
        if model.cedes:
            contracts["standard_scenario_reserve_before_reinsurance"] = gross
            contracts["reserve_before_reinsurance"] = direct
        variable = statement.variable_basic_reserves(model, contracts["basic_reserve"])
        contracts["variable_basic_reserve"] = variable
        basic = summary["basic_reserve"] - float(ceded.sum())
        summary |= statement.split_by_account(
            summary["aggregate_reserve"], basic, float(variable.sum())
        )
        if self.settings.grade_in is not None:
            deductions = statement.grade_in_deductions(model, self.settings.grade_in, net)
            contracts["reserve_after_grade_in"] = net - deductions
            summary["grade_in_deduction"] = float(deductions.sum())
            summary["aggregate_reserve_after_grade_in"] = float((net - deductions).sum())
        outcome.tables["groups"] = self._groups(cte, outcome)
        outcome.tables["interrogatory"] = statement.interrogatory(
            model, standard.figures, net + ceded, direct
        )
        self._report_validation(outcome)
        outcome.warnings += self.cte_side.warnings(np.bincount(self.group, net))
        return outcome

    def _report_standard_scenario(self, standard: StandardScenarioResult, outcome: Outcome) -> None:
        """The components of A3.3 D)4) and A8.3 E)."""
        scenario, net = self.standard_scenario, standard.net
        outcome.contracts |= {
            "discount_rate": scenario.rates.discount,
            **{name: standard.figures[name] for name in REPORTED},
            "net_revenue_deficiency": net.net_revenue_deficiency,
            "hedge_and_reinsurance_allocation": net.allocated,
            "standard_scenario_reserve_before_allocation": net.before_allocation,
            "standard_scenario_reserve": net.reserve,
        }
        totals = ["basic_reserve", "basic_adjusted_reserve", "net_revenue_deficiency"]
        for name in (*totals, "hedge_and_reinsurance_allocation"):
            outcome.summary[name] = float(outcome.contracts[name].sum())
        outcome.summary |= {
            "approved_hedge_value": standard.hedge_value,
            "aggregate_reinsurance_value": standard.aggregate_reinsurance_value,
        }
        outcome.tables["standard_scenario_funds"] = pd.DataFrame(
            list(scenario.fund_classes.items()), columns=["fund", "asset_class"]
        )

    def _groups(self, cte: np.ndarray, outcome: Outcome) -> pd.DataFrame:
        """The table of A6.1 B)."""
        opening, contracts = self.model.opening, outcome.contracts
        return pd.DataFrame(
            {
                "group": self.cte_side.names,
                "contracts": np.bincount(self.group),
                "account_value": np.bincount(self.group, opening.account_value),
                "cash_surrender_value": np.bincount(self.group, opening.cash_surrender_value),
                "cte": cte,
                "standard_scenario_amount": np.bincount(
                    self.group, contracts["standard_scenario_reserve"]
                ),
                "aggregate_reserve": np.bincount(self.group, contracts["reserve"]),
            }
        )

    def _report_validation(self, outcome: Outcome) -> None:
        summary, run_b = outcome.summary, None
        if self.on_office is not None:
            run_b = float(self.on_office.value().net.reserve.sum())
            summary[validation.OFFICE_AMOUNT] = run_b
        outcome.tables["standard_scenario_runs"] = validation.validation_runs(
            self.model.valuation_date.isoformat(),
            summary["standard_scenario_amount"],
            summary["cte"],
            run_b,
            self.prior,
        )
