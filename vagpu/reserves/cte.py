"""`standard = "cte"`: the Conditional Tail Expectation Amount alone."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from vagpu.reserves.model import Model, Outcome
from vagpu.reserves.standard import Standard, Valued
from vagpu.reserves.statutory.allocation import share_out
from vagpu.reserves.statutory.cte_amount import CteAmount, CteTerms, cte_amount, cte_projection
from vagpu.reserves.statutory.cte_exhibits import cte_exhibits, held_at_time_zero
from vagpu.reserves.statutory.formula import Scalar, figures_of
from vagpu.reserves.statutory.projection import Projection, Values


class CteReserve(NamedTuple):
    amount: CteAmount

    @property
    def figures(self) -> dict[str, Scalar]:
        return figures_of(self.amount) | {"aggregate_reserve": self.amount.cte}


class CteStandard(Standard):
    names = ("cte",)
    parts = ("cte",)
    values_segments = True

    def __init__(self, model: Model, settings: Any, base: Any = None) -> None:
        self.model, self._terms = model, CteTerms.of(model)

    def projections(self) -> dict[str, Projection]:
        return {"company": cte_projection(self.model)}

    def terms(self, values: dict[str, Values] | None) -> Any:
        return self._terms

    @staticmethod
    def reserve(values: dict[str, Values], terms: Any) -> Any:
        return CteReserve(cte_amount(values["company"], terms))

    def exhibits(self, valued: Valued) -> Outcome:
        """The excess over the Working Reserve goes by amount at risk plus surrender charge."""
        model, opening, amount = self.model, self.model.net_opening, valued.reserve.amount
        outcome = cte_exhibits(model, valued.values["company"], amount)
        excess = (
            amount.by_group - model.opening_by_group.working_reserve + model.ceded_by_group.reserve
        )
        measures = opening.amount_at_risk, opening.account_value
        outcome.contracts["reserve"] = opening.working_reserve + share_out(
            excess, model.block.group, *measures
        )
        outcome.warnings += model.asset_warnings(amount.cte, "AG 43 A1.4 A)")
        return outcome

    def kinks(self, valued: Valued) -> Iterator[tuple[str, str]]:
        for _, cause in held_at_time_zero(valued.values["company"], self._terms.level):
            yield from (("cte", cause), ("aggregate_reserve", cause))
