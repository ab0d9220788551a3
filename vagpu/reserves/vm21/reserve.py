"""VM-21's formulas, from scenario reserves to the aggregate reserve: Sections 3, 6.B and 9.C."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxtyping import Bool, Float

from vagpu.reserves.model import Basis
from vagpu.reserves.statutory.formula import ByScenario, Scalar, at_least, at_most, either, library
from vagpu.reserves.statutory.projection import Values
from vagpu.reserves.statutory.scenario_values import ScenarioValues
from vagpu.reserves.statutory.tail import cte


class Run(NamedTuple):
    """One way to go from a ledger to scenario reserves."""

    basis: Basis
    guardrail: bool = False  # with the alternative investment strategy of 4.D.4.b
    after_tax: bool = False


class Hedged(NamedTuple):
    """Without a hedging strategy, the two are the same."""

    best_efforts: ScenarioValues
    adjusted: ScenarioValues

    @classmethod
    def of(cls, values: Values, ceded: bool, guardrail: bool, after_tax: bool = False) -> "Hedged":
        adjusted = values[Run(Basis(ceded, False), guardrail, after_tax)]
        return cls(values.get(Run(Basis(ceded, True), guardrail, after_tax), adjusted), adjusted)


class Levels(NamedTuple):
    reserve: float  # 3.D
    buffer: float  # 6.B.3.d


class ModelledReserve(NamedTuple):
    """On one side of ceded reinsurance (3.B). A figure that the run has no use for is None."""

    stochastic_reserve: Scalar = 0.0
    cte_best_efforts: Scalar = None
    cte_adjusted: Scalar = 0.0
    hedge_factor: Scalar = None
    stochastic_reserve_company: Scalar = None
    stochastic_reserve_guardrail: Scalar = None
    prescribed_projections_amount: Scalar = 0.0
    unbuffered_additional_amount: Scalar = None
    unfloored_cte70: Scalar = 0.0
    unfloored_cte65: Scalar = 0.0
    additional_standard_projection_amount: Scalar = 0.0
    on_guardrail: Bool[Any, ""] = False
    prescribed_on_guardrail: Bool[Any, ""] = False


class AggregateReserve(NamedTuple):
    alternative_methodology_amount: Scalar
    reserve_before_phase_in: Scalar
    aggregate_reserve: Scalar
    separate_account_reserve: Scalar
    general_account_reserve: Scalar


def summed_cte(reserves: ByScenario, level: float) -> Scalar:
    return cte(reserves, level).sum()


def hedge_blend(
    best_efforts: ByScenario, adjusted: ByScenario, level: float, error_factor: Scalar
) -> Float[Any, "2 group scenario"]:
    """9.C.3: values whose CTEs add up to best efforts + E x max(0, adjusted - best efforts)."""
    weight = error_factor * (cte(adjusted, level) > cte(best_efforts, level))[:, None]
    parts = [(1 - weight) * best_efforts, weight * adjusted]
    return library(parts).stack(parts)


def stochastic_reserve(hedged: Hedged, level: float, error_factor: Scalar) -> Scalar:
    """3.D."""
    blend = hedge_blend(hedged.best_efforts.floored, hedged.adjusted.floored, level, error_factor)
    return summed_cte(blend, level)


def higher_strategy(amounts: Sequence[Scalar], unfloored: Sequence[Scalar]) -> tuple[Scalar, Any]:
    """4.D.4.b: the amount, and whether it is the guardrail's. The unfloored break a tie."""
    company, guardrail = amounts[0], amounts[-1]
    is_higher = (guardrail > company) | ((guardrail == company) & (unfloored[-1] > unfloored[0]))
    return either(is_higher, guardrail, company), is_higher


def strategies(values: Values) -> list[bool]:
    return sorted({run.guardrail for run in values})


def by_ctepa(prescribed: Values, ceded: bool, level: float) -> tuple[Scalar, Any]:
    """6.B.3.b. The method is the SR's, so the test of 4.D.4.b is repeated."""
    each = [Hedged.of(prescribed, ceded, it).adjusted for it in strategies(prescribed)]
    floored, unfloored = zip(
        *((summed_cte(it.floored, level), summed_cte(it.unfloored, level)) for it in each),
        strict=True,
    )
    return higher_strategy(floored, unfloored)


def modelled_reserve(
    company: Values,
    ceded: bool,
    prescribed: tuple[Scalar, Any],
    levels: Levels,
    error_factor: Scalar,
) -> ModelledReserve:
    """`prescribed` is the Prescribed Projections Amount, and whether it is the guardrail's."""
    level, tried = levels.reserve, [Hedged.of(company, ceded, it) for it in strategies(company)]
    amounts = [stochastic_reserve(it, level, error_factor) for it in tried]
    amount, on_guardrail = higher_strategy(
        amounts, [summed_cte(it.adjusted.unfloored, level) for it in tried]
    )
    best_efforts, adjusted = either(on_guardrail, tried[-1], tried[0])
    # 6.B.3.c to e, for all groups together.
    unbuffered = prescribed[0] - summed_cte(adjusted.floored, level)
    cte70, cte65 = (summed_cte(adjusted.unfloored, it) for it in levels)
    return ModelledReserve(
        stochastic_reserve=amount,
        cte_best_efforts=summed_cte(best_efforts.floored, level),
        cte_adjusted=summed_cte(adjusted.floored, level),
        hedge_factor=error_factor if Run(Basis(ceded)) in company else None,
        stochastic_reserve_company=amounts[0] if len(tried) > 1 else None,
        stochastic_reserve_guardrail=amounts[-1] if len(tried) > 1 else None,
        prescribed_projections_amount=prescribed[0],
        unbuffered_additional_amount=unbuffered,
        unfloored_cte70=cte70,
        unfloored_cte65=cte65,
        additional_standard_projection_amount=at_least(unbuffered - (cte70 - cte65), 0.0),
        on_guardrail=on_guardrail,
        prescribed_on_guardrail=prescribed[1],
    )


def of_modelled_contracts(modelled: ModelledReserve, pimr: Scalar) -> Scalar:
    return modelled.stochastic_reserve + modelled.additional_standard_projection_amount - pimr


def aggregate_reserve(
    modelled: Scalar, alternative: Scalar, phase_in: Scalar, separate_cash_value: Scalar
) -> AggregateReserve:
    """3.A, with the least that 3.G allows in the general account."""
    reserve = modelled + alternative - phase_in
    separate = at_most(reserve, separate_cash_value)
    return AggregateReserve(
        alternative, modelled + alternative, reserve, separate, reserve - separate
    )
