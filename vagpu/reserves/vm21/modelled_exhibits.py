"""The tables, disclosures and risk measures of the contracts that VM-21 projects."""

from typing import Any

import numpy as np
import pandas as pd

from vagpu.contracts.contract import Block
from vagpu.reserves.model import Outcome
from vagpu.reserves.statutory.projection import Values
from vagpu.reserves.statutory.scenario_values import ScenarioValues
from vagpu.reserves.statutory.tail import cte
from vagpu.reserves.vm21 import basis, disclosures, index_linked
from vagpu.reserves.vm21.allocation import risk_measures
from vagpu.reserves.vm21.contract_values import ContractValues, contract_values, tail_sample
from vagpu.reserves.vm21.formula import Side
from vagpu.reserves.vm21.modelled import Modelled, StandardProjection
from vagpu.reserves.vm21.reserve import Hedged, ModelledReserve, summed_cte


def modelled_exhibits(
    modelled: Modelled, values: dict[str, Values], post: Side, pre: Side
) -> tuple[Outcome, list[np.ndarray]]:
    """With each contract's risk measure R, after ceded reinsurance and before."""
    model, level, reserve = modelled.model, modelled.edition.cte_level, post.modelled
    company = Hedged.of(values["company"], True, bool(reserve.on_guardrail))
    blend = disclosures.Blend(company, modelled.error_factor)
    on_guardrail = bool(reserve.prescribed_on_guardrail)
    if modelled.paths is None:
        prescribed = Hedged.of(values["prescribed"], True, on_guardrail).adjusted
        standard = StandardProjection(reserve.prescribed_projections_amount, modelled, prescribed)
    else:
        standard = modelled.by_market_paths[True, on_guardrail]
    tables = disclosures.scenario_tables(
        model, blend, None if modelled.paths else standard.prescribed, level
    )
    tables["convergence"] = disclosures.convergence(blend, (level, modelled.capital.cte_level))
    if standard.market_paths is not None:
        tables["market_paths"] = standard.market_paths
    summary = {"cte_standard_error": blend.standard_error(level), **model.hedges.summary}
    if modelled.guardrail is not None:
        summary["investment_strategy"] = "guardrail" if reserve.on_guardrail else "company"
        summary["prescribed_investment_strategy"] = "guardrail" if on_guardrail else "company"
    if pimr := float(modelled.pimr.sum()):
        summary["pimr"] = pimr
    tables |= model.hedges.tables | modelled.prescribed.tables()
    outcome = Outcome(summary, {}, tables, _warnings(modelled, post.of_modelled_contracts))
    if model.block.has_segments:
        index_linked.add_exhibits(modelled, bool(reserve.on_guardrail), outcome)
    risks, measures = _follow_contracts(modelled, company, reserve, standard, outcome), []
    for ceded, side, risk in zip((True, not model.cedes), (post, pre), risks, strict=True):
        hedged = Hedged.of(values["company"], ceded, bool(side.modelled.on_guardrail))
        by_group = cte(blend._replace(hedged=hedged).values(level), level).sum(axis=0)
        measures.append(risk_measures(model, by_group, risk, ceded))
    return outcome, measures


def _nearest_scenario(reserves: ScenarioValues, level: float) -> int:
    """To the CTE. Among scenarios at the floor, the values without it decide."""
    unfloored, floored = (
        np.abs(it.sum(axis=0) - summed_cte(it, level))
        for it in (reserves.unfloored, reserves.floored)
    )
    return int(np.lexsort((unfloored, floored))[0])


def _follow_contracts(
    modelled: Modelled,
    company: Hedged,
    reserve: ModelledReserve,
    standard: StandardProjection,
    outcome: Outcome,
) -> tuple[np.ndarray, np.ndarray]:
    """Each contract's risk above its cash value, net and gross. `outcome` gains disclosures."""
    model, settings, level = modelled.model, modelled.settings, modelled.edition.cte_level
    # VM-31's decrements follow this scenario, or CSMP's Path A.
    first = 0 if modelled.paths else _nearest_scenario(company.adjusted, level)
    groups, tail = len(model.block.group_names), None
    excess = model.opening.amount_at_risk, model.opening.amount_at_risk

    def followed(
        along: Modelled, block: Block, scenarios: Any, steps: Any, guardrail: Any
    ) -> ContractValues:
        discount = along.account(bool(guardrail)).discount()
        return contract_values(
            along.model, block, discount, dict(enumerate(scenarios)), dict(enumerate(steps))
        )

    to_horizon, alone = [model.market.steps] * groups, [np.array([first])] * groups
    if settings.risk_measure == "tail" and settings.risk_measure_column is None:
        samples = [tail_sample(each, level, first) for each in company.adjusted.unfloored]
        tail = followed(modelled, model.block, samples, to_horizon, reserve.on_guardrail)
        excess = tail.net, tail.before_reinsurance
    if settings.disclosures:
        if tail is None or modelled.paths is not None:
            tail = followed(standard.along, model.block, alone, to_horizon, reserve.on_guardrail)
        steps = 12 * standard.prescribed.year[:, first] // model.months_per_step
        prescribed = followed(
            standard.along, modelled.prescribed_block, alone, steps, reserve.prescribed_on_guardrail
        )
        both = {"company": tail.decrements, "prescribed": prescribed.decrements}
        decrements = pd.concat(both, names=["assumptions"]).reset_index(level=0)
        outcome.tables["decrements"] = decrements.reset_index(drop=True)
        outcome.summary["effect_of_aggregation"] = float(prescribed.surplus.sum())
        if modelled.paths is None:
            outcome.summary["decrement_scenario"] = first + 1
    return excess


def _warnings(modelled: Modelled, reserve: float) -> list[str]:
    model = modelled.model
    settings = modelled.settings
    years = modelled.model.scenarios.months // 12
    notes = basis.guardrail_warnings(model.assets, modelled.guardrail)
    if model.block.months_to_last_maturity > 12 * years:
        notes.append(
            f"Contracts still in force after {years} years are taken to surrender then. "
            "VM-21 4.A.6 needs a horizon beyond which the reserve grows no more."
        )
    notes += modelled.paths.warnings if modelled.paths else []
    notes += (
        modelled.edition.scenario_warnings(model)
        + modelled.prescribed.warnings
        + model.hedges.warnings
    )
    if (tax_reserve := settings.c3.tax_reserve) is not None and tax_reserve > reserve:
        notes.append(
            f"vm21.c3.tax_reserve, {tax_reserve:,.0f}, is above the reserve of the modelled "
            f"contracts, {reserve:,.0f}, which raises C-3 capital. It should be theirs alone."
        )
    if settings.scenario_reserve != "direct_iteration":
        or_else = ', or use vm21.scenario_reserve = "direct_iteration"'
        notes += model.asset_warnings(reserve + modelled.pimr.sum(), "VM-21 4.D.1.a", or_else)
    return notes
