"""AG 43's formulas for the whole block: Section IV, and A3.3 B)."""

from typing import Any, NamedTuple

from jaxtyping import Float

from vagpu.reserves.statutory.cte_amount import CteAmount, CteTerms, cte_amount
from vagpu.reserves.statutory.formula import Scalar, at_least, figures_of
from vagpu.reserves.statutory.projection import Values

ByContract = Float[Any, " contract"]


class Ag43Terms(NamedTuple):
    """Each pair is after ceded reinsurance, and before it."""

    cte: CteTerms | None
    cedes: bool
    standard_scenario: tuple[ByContract, ByContract]
    alternative: tuple[Scalar, Scalar]


class Totals(NamedTuple):
    cte: Scalar
    standard_scenario_amount: Scalar
    aggregate_reserve: Scalar


class Ag43Reserve(NamedTuple):
    projected: CteAmount | None
    post_reinsurance: Totals
    pre_reinsurance: Totals | None

    @property
    def figures(self) -> dict[str, Scalar]:
        before = figures_of(self.pre_reinsurance, suffix="_before_reinsurance")
        return figures_of(self.projected, self.post_reinsurance) | before


def standard_scenario_reserve(
    basic_adjusted_reserve: ByContract,
    net_revenue_deficiency: ByContract,
    allocation: ByContract | float,
    cash_surrender_value: ByContract,
) -> ByContract:
    """A3.3 B)2): a) + b) - c), and at least the Cash Surrender Value."""
    return at_least(
        basic_adjusted_reserve + (net_revenue_deficiency - allocation), cash_surrender_value
    )


def aggregate_reserve(cte: Scalar, standard_scenario: ByContract) -> Totals:
    """Section IV A) and B): the CTE Amount, but no less than the Standard Scenario Amount."""
    return Totals(cte, standard_scenario.sum(), at_least(cte, standard_scenario.sum()))


def ag43_reserve(values: dict[str, Values], terms: Ag43Terms) -> Ag43Reserve:
    projected, amounts = None, (0.0, 0.0)
    if terms.cte is not None:
        projected = cte_amount(values["company"], terms.cte)
        amounts = projected.cte, projected.by_group_before_reinsurance.sum()
    sides = zip(amounts, terms.alternative, terms.standard_scenario, strict=True)
    post, pre = (aggregate_reserve(cte + other, standard) for cte, other, standard in sides)
    return Ag43Reserve(projected, post, pre if terms.cedes else None)
