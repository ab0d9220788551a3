"""VM-21 as a standard: which contracts it projects, and its exhibits. `formula` has the reserve."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from vagpu.core.errors import InputError, Problem, Problems, setting_error
from vagpu.engine.opening import Opening
from vagpu.reserves.alternative.method import AlternativeAmount, AlternativeMethodology
from vagpu.reserves.alternative.settings import KEY
from vagpu.reserves.model import Model, Outcome
from vagpu.reserves.standard import OF_A_CTE, Standard, Valued
from vagpu.reserves.statutory.allocation import with_credit_where_ceded
from vagpu.reserves.statutory.explanation import Explanation
from vagpu.reserves.statutory.projection import Projection, Values
from vagpu.reserves.statutory.tail import tail_weights
from vagpu.reserves.tax import tax_reserve
from vagpu.reserves.vm21 import disclosures
from vagpu.reserves.vm21.allocation import allocate, separate_account_cash_value
from vagpu.reserves.vm21.basis import contract_counts, with_revenue_sharing_limits
from vagpu.reserves.vm21.capital import CapitalTerms
from vagpu.reserves.vm21.edition import Edition
from vagpu.reserves.vm21.formula import (
    BEFORE_REINSURANCE,
    Side,
    Vm21Reserve,
    Vm21Terms,
    vm21_reserve,
)
from vagpu.reserves.vm21.index_linked import check_hedge_margins
from vagpu.reserves.vm21.modelled import Modelled
from vagpu.reserves.vm21.modelled_exhibits import modelled_exhibits
from vagpu.reserves.vm21.phase_in import elected_phase_ins, phase_in_warnings
from vagpu.reserves.vm21.reserve import Hedged, Levels


class Vm21(Standard):
    names = ("vm21-2024", "vm21-2026")
    tables = (*OF_A_CTE, "vm21")
    parts = (
        "stochastic_reserve",
        "additional_standard_projection_amount",
        "alternative_methodology_amount",
        "c3_capital",
    )
    memorandum, prudent_rules = "vm-31", "vm21"
    calibration_note = "The points are those of AG 43 A5.2. VM-21 does not require them."
    requires_calibration, fair_value_clause = False, "VM-21 Section 9.D"
    has_own_revenue_limits = has_alternative_methodology = values_segments = True
    reserve = staticmethod(vm21_reserve)

    @classmethod
    def tenors(cls, settings: Any) -> set[float]:
        return settings.vm21.tenors

    def __init__(self, model: Model, run: Any, base: "Vm21 | None" = None) -> None:
        standard, settings, alternative = run.standard, run.vm21, run.alternative_methodology
        self.model, self.settings, self._base = model, settings, base
        self.edition = edition = Edition(standard, model.valuation_date)
        self.is_alternative = np.zeros(len(model.block), bool)
        self.modelled: Modelled | None = None
        self.alternative, self._prior_year = None, None
        problems = Problems()
        with problems.gather():
            edition.check(model)
        with problems.gather():
            check_hedge_margins(model)
        with problems.gather():
            self.phase_ins = elected_phase_ins(settings, edition)
            if settings.c3.phase_in_amount and len(self.phase_ins) != 1:
                cause = "needs exactly one phase-in of the reserve, whose months it follows"
                raise setting_error("vm21.c3.phase_in_amount", cause)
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
            self.modelled = Modelled(
                model,
                standard,
                self.settings,
                self.edition,
                self._base.modelled if self._base else None,
            )
        elif self.settings.pimr:
            cause = f"{self.edition.clause('3.A')} deducts it only for modelled contracts"
            raise setting_error("vm21.pimr", cause)

    @functools.cached_property
    def _by_factors(self) -> AlternativeAmount | None:
        return self.alternative.value() if self.alternative else None

    def projections(self) -> dict[str, Projection]:
        return self.modelled.projections() if self.modelled else {}

    def terms(self, values: dict[str, Values] | None) -> Vm21Terms:
        by_factors = self._by_factors
        return Vm21Terms(
            Levels(self.edition.cte_level, self.edition.rules["buffer_level"]),
            self.model.cedes,
            self.modelled.terms(values) if self.modelled else None,
            (np.asarray(by_factors.net), np.asarray(by_factors.before_reinsurance))
            if by_factors
            else None,
            np.asarray(separate_account_cash_value(self.model.opening)),
            self.phase_ins,
            CapitalTerms.of(self.settings.c3),
        )

    def hedged_values(self, valued: Valued) -> Hedged:
        on_guardrail = valued.reserve.post_reinsurance.modelled.on_guardrail
        return Hedged.of(valued.values["company"], True, bool(on_guardrail))

    def exhibits(self, valued: Valued) -> Outcome:
        reserve: Vm21Reserve = valued.reserve
        post, pre = reserve.post_reinsurance, reserve.pre_reinsurance or reserve.post_reinsurance
        if self.modelled is not None:
            outcome, measures = modelled_exhibits(self.modelled, valued.values, post, pre)
        else:
            scenarios = pd.DataFrame(
                columns=["scenario", "greatest_present_value", "year"], dtype=float
            )
            outcome = Outcome({"cte_standard_error": None}, {}, {"scenarios": scenarios})
            measures = [np.zeros(0)] * 2
        if self._by_factors is not None:
            self._add_alternative(self._by_factors, outcome)
        outcome.contracts["reserve"] = net = self._allocated(
            post, measures[0], self.model.net_opening
        )
        if self.model.cedes:
            gross = with_credit_where_ceded(
                net, self._allocated(pre, measures[1], self.model.opening), self.model.is_ceded
            )
            outcome.contracts["reserve" + BEFORE_REINSURANCE] = gross
        headline = {"cte_level": self.edition.cte_level, "cte": None, "cte_standard_error": None}
        outcome.summary = headline | reserve.figures | outcome.summary
        self._add_other_reserves(outcome, float(post.total.aggregate_reserve))
        interest_share = self.settings.c3.interest_rate_share
        statistics = self._statistics(post.total.reserve_before_phase_in)
        outcome.tables["c3"] = disclosures.capital_steps(
            reserve, valued.terms.capital, interest_share
        )
        outcome.tables["vm31_results"] = disclosures.vm31_results(
            post.figures | outcome.summary, pre.figures, statistics, self._prior_year
        )
        outcome.warnings += self.edition.date_warnings() + phase_in_warnings(self.phase_ins)
        return outcome

    def _add_other_reserves(self, outcome: Outcome, aggregate_reserve: float) -> None:
        """The Working Reserve is the cash value, or a payout annuity's separate account."""
        for_tax = tax_reserve(outcome.contracts["reserve"], self.model.net_opening.working_reserve)
        outcome.contracts["tax_reserve"] = for_tax
        outcome.summary["tax_reserve"] = float(for_tax.sum())
        if voluntary := self.settings.c3.voluntary_reserve:
            outcome.summary["voluntary_reserve"] = voluntary
            outcome.summary["statutory_reserve"] = aggregate_reserve + voluntary

    def discount(self) -> Float[np.ndarray, "time scenario"]:
        if self.modelled is None or self.valued is None:
            return super().discount()
        on_guardrail = self.valued.reserve.post_reinsurance.modelled.on_guardrail
        return self.modelled.account(bool(on_guardrail)).discount()

    def kinks(self, valued: Valued) -> Iterator[tuple[str, str]]:
        modelled = valued.reserve.post_reinsurance.modelled
        if self.modelled is not None:
            company = Hedged.of(
                valued.values["company"], True, bool(modelled.on_guardrail)
            ).adjusted
            weights = tail_weights(company.floored, self.edition.cte_level)
            if share := (weights * (company.unfloored < company.floored)).sum(axis=1).max():
                cause = f"{share:.0%} of the tail is at the cash value floor"
                yield from (("stochastic_reserve", cause), ("aggregate_reserve", cause))
        for figure in ("additional_standard_projection_amount", "c3_capital"):
            if not valued.reserve.figures[figure]:
                yield figure, "it is at its floor of zero"

    def explanation(self, contract: str | None, prescribed: bool) -> Explanation:
        whole = self.model.block
        position = None if contract is None else whole.position_of(contract)[0]
        if self.modelled is None or (position is not None and self.is_alternative[position]):
            cause = "is valued by the Alternative Methodology, which projects nothing"
            raise InputError(Problem("the block" if contract is None else "contract", cause))
        return self.modelled.explanation(
            None if position is None else whole.records[position], prescribed
        )

    def _allocated(self, side: Side, risk_measure: np.ndarray, opening: Opening) -> np.ndarray:
        model, measure, total = self.model, np.zeros(len(self.model.block)), side.total
        measure[~self.is_alternative] = risk_measure
        if self._by_factors is not None:
            measure[self.is_alternative] = self._by_factors.by_contract
        if self._own_measure is not None:
            measure = self._own_measure[model.block.records]
            for batch in model.block.batches:
                measure[batch.positions] *= batch.contracts.weight
        reserves = side.of_modelled_contracts, total.alternative_methodology_amount
        phase_in = total.reserve_before_phase_in - total.aggregate_reserve
        return allocate(opening, measure, self.is_alternative, reserves, phase_in)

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
            "General Account Value": (opening.fixed_account + opening.segments).sum(),
            "Total Account Value": opening.account_value.sum(),
            "Cash Surrender Value": opening.cash_surrender_value.sum(),
            "Contract Count": contract_counts(self.model).sum(),
        }
