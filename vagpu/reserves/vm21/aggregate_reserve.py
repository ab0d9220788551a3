"""The aggregate reserve: VM-21 Section 3."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vagpu.core.errors import Problems, setting_error
from vagpu.reserves.allocation import with_credit_where_ceded
from vagpu.reserves.alternative.method import AlternativeAmount, AlternativeMethodology
from vagpu.reserves.alternative.settings import KEY, AlternativeSettings
from vagpu.reserves.model import Model, Outcome
from vagpu.reserves.vm21 import disclosures
from vagpu.reserves.vm21.allocation import allocate, separate_account_cash_value
from vagpu.reserves.vm21.capital import Capital
from vagpu.reserves.vm21.edition import Edition
from vagpu.reserves.vm21.modelled import Modelled, Side
from vagpu.reserves.vm21.phase_in import elected_phase_ins, phase_in_warnings
from vagpu.reserves.vm21.scenario_reserves import contract_counts
from vagpu.reserves.vm21.settings import Vm21Settings
from vagpu.reserves.vm21.stochastic_reserve import with_revenue_sharing_limits

_ALSO_BEFORE_REINSURANCE = (
    "stochastic_reserve",
    "additional_standard_projection_amount",
    "aggregate_reserve",
)


class Vm21:
    """Making one checks every input, and projects nothing."""

    def __init__(
        self,
        model: Model,
        standard: str,
        settings: Vm21Settings,
        alternative: AlternativeSettings | None,
    ) -> None:
        self.model, self.settings = model, settings
        self.edition = edition = Edition(standard, model.valuation_date)
        self.is_alternative = np.zeros(len(model.block), bool)
        self.modelled: Modelled | None = None
        self.alternative, self._prior_year = None, None
        problems = Problems()
        with problems.gather():
            edition.check(model)
        with problems.gather():
            self.phase_ins = elected_phase_ins(settings, edition)
            self.capital = Capital(settings.c3, self.phase_ins)
        with problems.gather():
            if settings.prior_year is not None:
                self._prior_year = disclosures.read_prior_year(settings.prior_year)
        with problems.gather():
            if alternative is not None:
                limited = with_revenue_sharing_limits(model, edition)
                self.alternative = AlternativeMethodology(limited, alternative, standard)
                self.is_alternative[self.alternative.positions] = True
            self._model_the_rest(standard)
        problems.raise_any()
        self._own_measure = None
        if settings.risk_measure_column is not None:
            self._own_measure = model.inforce.numbers(settings.risk_measure_column)

    def _model_the_rest(self, standard: str) -> None:
        model, rest = self.model, np.flatnonzero(~self.is_alternative)
        if self.is_alternative.any():
            model = replace(model, block=model.block.select(rest).without_empty_groups())
        elif self.settings.c3.alternative_amount:
            cause = "is given, but no contract is valued by the Alternative Methodology"
            raise setting_error("vm21.c3.alternative_amount", cause)
        if len(rest):
            self.modelled = Modelled(model, standard, self.settings, self.edition)
        elif self.settings.pimr:
            cause = f"{self.edition.clause('3.A')} deducts it only for modelled contracts"
            raise setting_error("vm21.pimr", cause)

    def value(self) -> Outcome:
        if self.modelled is not None:
            net, gross, outcome = self.modelled.value(self.capital)
        else:
            net, gross, outcome = _nothing_modelled()
        by_factors = self.alternative.value() if self.alternative else None
        if by_factors is not None:
            self._add_alternative(by_factors, outcome)
        amounts = (by_factors.net, by_factors.before_reinsurance) if by_factors else (0.0, 0.0)
        before_phase_in = net.reserve + amounts[0]
        deduction = sum(each.deduction(before_phase_in) for each in self.phase_ins.values())
        figures, before = (
            self._totals(side, amount, deduction)
            for side, amount in zip((net, gross), amounts, strict=True)
        )
        outcome.contracts["reserve"] = self._allocated(net, by_factors, amounts[0], deduction)
        if self.model.cedes:
            suffix = disclosures.BEFORE_REINSURANCE
            figures |= {key + suffix: before[key] for key in _ALSO_BEFORE_REINSURANCE}
            allocated = self._allocated(gross, by_factors, amounts[1], deduction)
            outcome.contracts["reserve" + suffix] = with_credit_where_ceded(
                outcome.contracts["reserve"], allocated, self.model.is_ceded
            )
        capital = {key: outcome.summary.pop(key) for key in list(outcome.summary) if "c3_" in key}
        reserve = figures["aggregate_reserve"]
        capital, outcome.tables["c3"] = self.capital.total(capital, before_phase_in, reserve)
        headline = {
            "cte_level": self.edition.cte_level,
            "cte": figures["stochastic_reserve"],
            "cte_standard_error": outcome.summary["cte_standard_error"],
        }
        outcome.summary = headline | figures | capital | outcome.summary
        outcome.tables["vm31_results"] = disclosures.vm31_results(
            outcome.summary, before, self._statistics(before_phase_in), self._prior_year
        )
        if self.alternative is None:
            del outcome.summary["alternative_methodology_amount"]
        outcome.warnings += self.edition.date_warnings() + phase_in_warnings(self.phase_ins)
        return outcome

    def _totals(self, side: Side, alternative: float, phase_in: float) -> dict[str, Any]:
        """3.A, with the least that 3.G allows in the general account."""
        reserve = side.reserve + alternative - phase_in
        separate = separate_account_cash_value(self.model.opening)
        return side.figures | {
            "alternative_methodology_amount": alternative,
            "reserve_before_phase_in": side.reserve + alternative,
            "aggregate_reserve": reserve,
            "separate_account_reserve": min(separate, reserve),
            "general_account_reserve": max(reserve - separate, 0.0),
        }

    def _allocated(
        self, side: Side, by_factors: AlternativeAmount | None, alternative: float, phase_in: float
    ) -> np.ndarray:
        model, measure = self.model, np.zeros(len(self.model.block))
        measure[~self.is_alternative] = side.risk_measure
        if by_factors is not None:
            measure[self.is_alternative] = by_factors.by_contract
        if self._own_measure is not None:
            measure = self._own_measure[model.block.records]
            for batch in model.block.batches:
                measure[batch.positions] *= batch.contracts.weight
        reserves = side.reserve, alternative
        return allocate(model.opening, measure, self.is_alternative, reserves, phase_in)

    def _add_alternative(self, amount: AlternativeAmount, outcome: Outcome) -> None:
        outcome.summary |= amount.summary
        outcome.tables |= amount.tables
        outcome.warnings += amount.warnings
        for name, values in amount.columns.items():
            column = outcome.contracts[f"{KEY}_{name}"] = np.full(len(self.is_alternative), np.nan)
            column[self.is_alternative] = values
        if self.is_alternative.any() and self.settings.c3.alternative_amount is None:
            outcome.warnings.append(
                "C-3 capital leaves out the Alternative Methodology contracts. "
                "Give their amount as vm21.c3.alternative_amount."
            )

    def _statistics(self, before_phase_in: float) -> dict[str, float]:
        opening = self.model.opening
        phase_ins = {
            f"{key.replace('_in', '-In').replace('_', ' ').title()} {name}": amount
            for key, phase_in in self.phase_ins.items()
            for name, amount in phase_in.components(before_phase_in).items()
        }
        return phase_ins | {
            "Separate Account Value": opening.separate_account.sum(),
            "General Account Value": opening.fixed_account.sum(),
            "Total Account Value": opening.account_value.sum(),
            "Cash Surrender Value": opening.cash_surrender_value.sum(),
            "Contract Count": contract_counts(self.model).sum(),
        }


def _nothing_modelled() -> tuple[Side, Side, Outcome]:
    keys = (
        "stochastic_reserve",
        "cte_adjusted",
        "prescribed_projections_amount",
        "unfloored_cte70",
        "unfloored_cte65",
        "additional_standard_projection_amount",
    )
    side = Side(dict.fromkeys(keys, 0.0), 0.0, np.zeros(0))
    scenarios = pd.DataFrame(columns=["scenario", "greatest_present_value", "year"], dtype=float)
    return side, side, Outcome({"cte_standard_error": None}, {}, {"scenarios": scenarios})
