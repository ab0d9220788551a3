"""C-3 risk-based capital: the seven steps of LR027, and C-3 Phase II before it."""

from typing import NamedTuple

from vagpu.reserves.statutory.formula import Scalar, at_least, at_most, either, inputs
from vagpu.reserves.statutory.tail import tail_weights
from vagpu.reserves.tax import tax_reserve
from vagpu.reserves.vm21.edition import rules
from vagpu.reserves.vm21.phase_in import PhaseIn, deduction
from vagpu.reserves.vm21.reserve import (
    AggregateReserve,
    Hedged,
    hedge_blend,
    stochastic_reserve,
    summed_cte,
)
from vagpu.reserves.vm21.settings import CapitalSettings


class CapitalTerms(NamedTuple):
    is_phase_2: bool
    takes_reported_reserve: bool
    cte_level: float
    scalar: Scalar
    tax_rate: Scalar
    tax_reserve: Scalar | None  # None for that of IRC 807(d)
    voluntary_reserve: Scalar
    non_admitted_dta: Scalar
    alternative_amount: Scalar
    phase_in_amount: Scalar
    prior_ratio: Scalar | None  # last year's capital over its reserve

    @classmethod
    def of(cls, given: CapitalSettings) -> "CapitalTerms":
        is_phase_2, prior = given.method == "phase_2", given.smoothing
        usual = rules("c3")["phase_2" if is_phase_2 else "lr027"]
        level, scalar, tax_rate = (
            usual[name] if getattr(given, name) is None else getattr(given, name)
            for name in ("cte_level", "scalar", "tax_rate")
        )
        amounts = given.non_admitted_dta, given.alternative_amount or 0.0, given.phase_in_amount
        ratio = prior.prior_capital / prior.prior_reserve if prior else None
        numbers = inputs(
            scalar, tax_rate, given.tax_reserve, given.voluntary_reserve, *amounts, ratio
        )
        return cls(is_phase_2, given.reserve == "reported", level, *numbers)


class ModelledCapital(NamedTuple):
    c3_cte_before_tax: Scalar = None
    c3_macro_tax_adjustment: Scalar = None
    c3_tax_adjustment: Scalar = None
    c3_cte_after_tax: Scalar = None
    c3_modelled_amount: Scalar = None


class Capital(NamedTuple):
    c3_phase_in_effect: Scalar
    c3_smoothing_effect: Scalar
    c3_capital: Scalar
    c3_capital_before_tax: Scalar
    total_asset_requirement: Scalar


class Modelled(NamedTuple):
    """What capital takes of the modelled contracts. `reserve` is before any phase-in."""

    before_tax: Hedged
    after_tax: Hedged | None
    error_factor: Scalar
    additional_amount: Scalar
    reserve: Scalar
    working_reserve: Scalar
    contracts: Scalar  # in force on the valuation date, by group


def modelled_capital(
    block: Modelled, terms: CapitalTerms, phase_ins: dict[str, PhaseIn]
) -> ModelledCapital:
    """Steps 1 and 2."""
    level = terms.cte_level
    tax = terms.tax_rate
    additional = block.additional_amount
    reported = block.reserve - deduction(phase_ins, block.reserve)
    reserve = (
        reported if terms.takes_reported_reserve else block.reserve
    ) + terms.voluntary_reserve
    for_tax = terms.tax_reserve
    if for_tax is None:
        # The allocation leaves all contracts on one side of their floors, so theirs add up to this.
        for_tax = tax_reserve(reported, block.working_reserve)
    before_tax, macro = stochastic_reserve(block.before_tax, level, block.error_factor), None
    if not terms.is_phase_2:
        deferred = at_most((reserve - for_tax) * tax, terms.non_admitted_dta)
        macro = at_least(
            terms.scalar * ((before_tax + additional - reserve) * (1 - tax) - deferred), 0.0
        )
    if block.after_tax is None:
        return ModelledCapital(before_tax, macro, c3_modelled_amount=macro)
    requirement = stochastic_reserve(block.after_tax, level, block.error_factor)
    if terms.is_phase_2:
        best_efforts, adjusted = (it.greatest for it in block.after_tax)
        requirement = summed_cte(
            hedge_blend(best_efforts, adjusted, level, block.error_factor), level
        )
        additional = 0.0
    adjustment = _tax_adjustment(block, block.after_tax, terms, for_tax)
    amount = at_least(terms.scalar * (requirement + adjustment + additional - reserve), 0.0)
    return ModelledCapital(before_tax, macro, adjustment, requirement + adjustment, amount)


def _tax_adjustment(
    block: Modelled, after_tax: Hedged, terms: CapitalTerms, for_tax: Scalar
) -> Scalar:
    """The projection takes tax reserves to be cash values, and so misses their release."""
    worst = after_tax.best_efforts
    in_force = either(worst.year > 0, worst.in_force, block.contracts[:, None])
    f = 1 - (tail_weights(worst.greatest, terms.cte_level) * in_force).sum() / block.contracts.sum()
    return terms.tax_rate * f * at_least(for_tax - block.working_reserve, 0.0)


def capital(
    modelled: Scalar, reserve: AggregateReserve, terms: CapitalTerms, phase_ins: dict[str, PhaseIn]
) -> Capital:
    """Steps 3 to 7."""
    summed = at_least(modelled + terms.alternative_amount, 0.0)
    left = sum(phase_in.share_left for phase_in in phase_ins.values())
    phased = smoothed = at_least(summed - left * terms.phase_in_amount, 0.0)
    if terms.prior_ratio is not None:
        weight = rules("c3")["lr027"]["smoothing_weight"]
        smoothed = weight * reserve.aggregate_reserve * terms.prior_ratio + (1 - weight) * phased
    before_tax, required = smoothed / (1 - terms.tax_rate), reserve.reserve_before_phase_in + summed
    return Capital(phased - summed, smoothed - phased, smoothed, before_tax, required)
