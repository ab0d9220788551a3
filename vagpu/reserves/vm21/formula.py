"""The whole of VM-21 and C-3 as one function of the scenario reserves."""

from typing import Any, NamedTuple

from vagpu.reserves.statutory.formula import ByGroup, Scalar, either, figures_of
from vagpu.reserves.statutory.projection import Values
from vagpu.reserves.vm21 import capital as c3
from vagpu.reserves.vm21 import reserve as vm21
from vagpu.reserves.vm21.phase_in import PhaseIn, deduction

BEFORE_REINSURANCE = "_before_reinsurance"
_ON_BOTH_SIDES = (
    "stochastic_reserve",
    "additional_standard_projection_amount",
    "aggregate_reserve",
)


class ModelledTerms(NamedTuple):
    error_factor: Scalar
    pimr: Scalar  # what is deducted in aggregate
    working_reserve: Scalar
    contracts: ByGroup
    by_market_paths: dict[bool, tuple[Scalar, Any]] | None  # CSMP's amounts, by whether ceded


class Vm21Terms(NamedTuple):
    levels: vm21.Levels
    cedes: bool
    modelled: ModelledTerms | None
    alternative: tuple[Scalar, Scalar] | None  # after ceded reinsurance, and before
    separate_cash_value: Scalar
    phase_ins: dict[str, PhaseIn]
    capital: c3.CapitalTerms


class Side(NamedTuple):
    modelled: vm21.ModelledReserve
    of_modelled_contracts: Scalar
    total: vm21.AggregateReserve

    @property
    def figures(self) -> dict[str, Scalar]:
        return figures_of(self.modelled, self.total)


class Vm21Reserve(NamedTuple):
    post_reinsurance: Side
    pre_reinsurance: Side | None
    has_alternative: bool
    modelled_capital: c3.ModelledCapital
    capital: c3.Capital
    unfloored_cte_best_efforts: Scalar = None  # VM-31 measures margins on these two
    unfloored_capital_cte: Scalar = None

    @property
    def figures(self) -> dict[str, Scalar]:
        figures = self.post_reinsurance.figures
        if not self.has_alternative:
            del figures["alternative_methodology_amount"]
        if self.pre_reinsurance is not None:
            figures |= {
                it + BEFORE_REINSURANCE: self.pre_reinsurance.figures[it] for it in _ON_BOTH_SIDES
            }
        capital = figures_of(self.modelled_capital, self.capital, self)
        return {"cte": figures["stochastic_reserve"]} | figures | capital


def vm21_reserve(values: dict[str, Values], terms: Vm21Terms) -> Vm21Reserve:
    own, level = terms.modelled, terms.levels.reserve

    def modelled(ceded: bool) -> tuple[vm21.ModelledReserve, Scalar]:
        if own is None:
            return vm21.ModelledReserve(), 0.0
        ceded = ceded or not terms.cedes
        by_paths = own.by_market_paths
        prescribed = (
            by_paths[ceded] if by_paths else vm21.by_ctepa(values["prescribed"], ceded, level)
        )
        found = vm21.modelled_reserve(
            values["company"], ceded, prescribed, terms.levels, own.error_factor
        )
        return found, vm21.of_modelled_contracts(found, own.pimr)

    sides, alternatives = (modelled(True), modelled(False)), terms.alternative or (0.0, 0.0)
    phase_in = deduction(terms.phase_ins, sides[0][1] + alternatives[0])
    post, pre = (
        Side(
            found,
            amount,
            vm21.aggregate_reserve(amount, other, phase_in, terms.separate_cash_value),
        )
        for (found, amount), other in zip(sides, alternatives, strict=True)
    )
    steps_1_and_2, unfloored = c3.ModelledCapital(), []
    if own is not None:
        block = _for_capital(values["company"], post, own)
        steps_1_and_2 = c3.modelled_capital(block, terms.capital, terms.phase_ins)
        reserves = block.before_tax.best_efforts.unfloored
        unfloored = [vm21.summed_cte(reserves, it) for it in (level, terms.capital.cte_level)]
    amount = 0.0 if own is None else steps_1_and_2.c3_modelled_amount
    capital = c3.capital(amount, post.total, terms.capital, terms.phase_ins)
    before = pre if terms.cedes else None
    return Vm21Reserve(
        post, before, terms.alternative is not None, steps_1_and_2, capital, *unfloored
    )


def _for_capital(company: Values, side: Side, terms: ModelledTerms) -> c3.Modelled:
    """Capital takes the investment strategy of the reserve."""

    def chosen(after_tax: bool) -> vm21.Hedged:
        tried = [vm21.Hedged.of(company, True, it, after_tax) for it in vm21.strategies(company)]
        return either(side.modelled.on_guardrail, tried[-1], tried[0])

    return c3.Modelled(
        chosen(after_tax=False),
        chosen(after_tax=True) if any(run.after_tax for run in company) else None,
        terms.error_factor,
        side.modelled.additional_standard_projection_amount,
        side.of_modelled_contracts,
        terms.working_reserve,
        terms.contracts,
    )
