"""C-3 risk-based capital: the seven steps of LR027, and C-3 Phase II before it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vagpu.core.errors import setting_error
from vagpu.reserves.model import Model
from vagpu.reserves.tail import cte, tail_weights
from vagpu.reserves.vm21.edition import rules
from vagpu.reserves.vm21.phase_in import PhaseIn
from vagpu.reserves.vm21.scenario_reserves import contract_counts
from vagpu.reserves.vm21.settings import CapitalSettings
from vagpu.reserves.vm21.stochastic_reserve import StochasticReserve, reported


@dataclass(frozen=True)
class Capital:
    """Making one checks its inputs."""

    settings: CapitalSettings
    phase_ins: dict[str, PhaseIn]

    def __post_init__(self) -> None:
        if self.settings.phase_in_amount and len(self.phase_ins) != 1:
            cause = "needs exactly one phase-in of the reserve, whose months it follows"
            raise setting_error("vm21.c3.phase_in_amount", cause)

    @property
    def is_phase_2(self) -> bool:
        return self.settings.method == "phase_2"

    def term(self, name: str) -> float:
        given = getattr(self.settings, name)
        return (
            rules("c3")["phase_2" if self.is_phase_2 else "lr027"][name] if given is None else given
        )

    def modelled(
        self,
        model: Model,
        before_tax: StochasticReserve,
        after_tax: StochasticReserve | None,
        additional_amount: float,
        reserve: float,
    ) -> dict[str, float]:
        """Steps 1 and 2. `reserve` is that of the modelled contracts, before any phase-in."""
        level, scalar, tax = (self.term(name) for name in ("cte_level", "scalar", "tax_rate"))
        if self.settings.reserve == "reported":
            reserve -= sum(each.deduction(reserve) for each in self.phase_ins.values())
        figures = {"c3_cte_before_tax": before_tax.amount(level)}
        if not self.is_phase_2:
            tax_reserve = (
                reserve if self.settings.tax_reserve is None else self.settings.tax_reserve
            )
            deferred = min((reserve - tax_reserve) * tax, self.settings.non_admitted_dta)
            excess = figures["c3_cte_before_tax"] + additional_amount - reserve
            amount = max(scalar * (excess * (1 - tax) - deferred), 0.0)
            figures["c3_macro_tax_adjustment"] = amount
        if after_tax is not None:
            requirement = after_tax.amount(level)
            if self.is_phase_2:
                best_efforts = np.array(after_tax.best_efforts.greatest)
                adjusted = np.array(after_tax.adjusted.greatest)
                values = reported(best_efforts, adjusted, level, after_tax.error_factor)
                requirement, additional_amount = float(cte(values, level).sum()), 0.0
            adjustment = self._tax_adjustment(model, after_tax)
            figures |= {
                "c3_tax_adjustment": adjustment,
                "c3_cte_after_tax": requirement + adjustment,
            }
            amount = max(scalar * (requirement + adjustment + additional_amount - reserve), 0.0)
        return figures | {"c3_modelled_amount": amount}

    def warnings(self, reserve: float) -> list[str]:
        """`reserve` is as for `modelled`."""
        tax_reserve = self.settings.tax_reserve
        if tax_reserve is None or tax_reserve <= reserve:
            return []
        return [
            f"vm21.c3.tax_reserve, {tax_reserve:,.0f}, is above the reserve of the modelled "
            f"contracts, {reserve:,.0f}, which raises C-3 capital. It should be theirs alone."
        ]

    def _tax_adjustment(self, model: Model, after_tax: StochasticReserve) -> float:
        """The projection takes tax reserves to be cash values, and so misses their release."""
        reserves, tax = after_tax.best_efforts, self.term("tax_rate")
        if not tax:
            return 0.0
        weights = tail_weights(np.array(reserves.greatest), self.term("cte_level"))
        f = 1 - (weights * np.array(reserves.in_force)).sum() / contract_counts(model).sum()
        excess = (self.settings.tax_reserve or 0.0) - model.opening_by_group.working_reserve.sum()
        return float(tax * f * max(excess, 0.0))

    def total(
        self, modelled: dict[str, float], before_phase_in: float, reserve: float
    ) -> tuple[dict[str, float], pd.DataFrame]:
        """Steps 3 to 7, as summary keys and as the table that VM-31 3.F asks for."""
        settings, amount = self.settings, modelled.get("c3_modelled_amount", 0.0)
        alternative = settings.alternative_amount or 0.0
        summed = max(amount + alternative, 0.0)
        left = sum(phase_in.share_left for phase_in in self.phase_ins.values())
        phased = smoothed = max(summed - left * settings.phase_in_amount, 0.0)
        if prior := settings.smoothing:
            weight = rules("c3")["lr027"]["smoothing_weight"]
            smoothed = weight * reserve * prior.prior_capital / prior.prior_reserve
            smoothed += (1 - weight) * phased
        pre_tax = smoothed / (1 - self.term("tax_rate"))
        tail = modelled.get("c3_cte_after_tax", modelled.get("c3_cte_before_tax", 0.0))
        steps = [
            (1, f"CTE {100 * self.term('cte_level'):g}", tail),
            (2, "Modelled contracts", amount),
            (3, "Alternative Methodology contracts", alternative),
            (4, "C-3 amount", summed),
            (5, "After phase-in", phased),
            (6, "After smoothing", smoothed),
            (7, "Before tax", pre_tax),
            (7, "Interest rate risk", pre_tax * settings.interest_rate_share),
            (7, "Market risk", pre_tax * (1 - settings.interest_rate_share)),
        ]
        summary = modelled | {
            "c3_phase_in_effect": phased - summed,
            "c3_smoothing_effect": smoothed - phased,
            "c3_capital": smoothed,
            "c3_capital_before_tax": pre_tax,
            "total_asset_requirement": before_phase_in + summed,
        }
        return summary, pd.DataFrame(steps, columns=["step", "item", "amount"])
