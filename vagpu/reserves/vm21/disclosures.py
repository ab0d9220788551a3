"""The tables of a VM-21 run: its scenarios, and what VM-31 3.E and 3.F ask for.

The editions number the items of 3.F differently; docs/vm21.md has both.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vagpu.files import read_table
from vagpu.reserves.model import Model
from vagpu.reserves.statutory.cte_exhibits import describe
from vagpu.reserves.statutory.scenario_values import ScenarioValues
from vagpu.reserves.statutory.tail import convergence_table, cte, cte_standard_error
from vagpu.reserves.vm21.capital import CapitalTerms
from vagpu.reserves.vm21.formula import Vm21Reserve
from vagpu.reserves.vm21.reserve import Hedged, hedge_blend, summed_cte

_SIDES = ("post_reinsurance", "pre_reinsurance")
_AM = "alternative_methodology"
# Each row of the template in VM-31 3.E.3, with its summary key.
_ON_BOTH_BASES = {
    "Total VM-21 Reserve": "aggregate_reserve",
    "SR Amount": "stochastic_reserve",
    "CTE 70 (best efforts)": "cte_best_efforts",
    "CTE 70 (adjusted)": "cte_adjusted",
    "E Factor": "hedge_factor",
    "Additional Standard Projection Amount": "additional_standard_projection_amount",
    "Prescribed Projections Amount": "prescribed_projections_amount",
    "Unbuffered Additional Standard Projection Amount": "unbuffered_additional_amount",
    "Unfloored CTE 70 (adjusted)": "unfloored_cte70",
    "Unfloored CTE 65 (adjusted)": "unfloored_cte65",
    "AM Reserve": f"{_AM}_amount",
    "AM Reserve (without floor)": f"{_AM}_amount_before_floor",
    "AM Cash Surrender Value Floor": f"{_AM}_cash_surrender_value",
    "AM Reserve Floor under AG 33": f"{_AM}_floor",
    "Phase-In D": "reserve_before_phase_in",
}
_CAPITAL = {
    "RBC CTE (pre-tax)": "c3_cte_before_tax",
    "RBC CTE (post-tax)": "c3_cte_after_tax",
    "RBC Effect of Phase-In": "c3_phase_in_effect",
    "RBC Effect of Smoothing": "c3_smoothing_effect",
}


def read_prior_year(path: Path) -> pd.DataFrame:
    """The vm31_results.csv of the year before."""
    table = read_table(path, expect=("item", *_SIDES))
    table.pass_over(*(f"{side}_prior_year" for side in _SIDES))
    items = table.text("item")
    table.report(items.duplicated(), "item", "is given twice")
    is_total = (items == next(iter(_ON_BOTH_BASES))).to_numpy(bool)
    table.report(~is_total.any() & (items.index == 0), "item", "has no row Total VM-21 Reserve")
    amounts = {f"{side}_prior_year": table.numbers(side, required=is_total) for side in _SIDES}
    table.raise_problems()
    return pd.DataFrame(amounts, index=items.to_numpy())


def vm31_results(
    net: Mapping[str, Any],
    gross: Mapping[str, Any],
    others: Mapping[str, float],
    prior_year: pd.DataFrame | None,
) -> pd.DataFrame:
    """3.E.3. `others` are rows that have no figure before reinsurance."""
    rows = {item: (net.get(key), gross.get(key)) for item, key in _ON_BOTH_BASES.items()}
    rows |= {item: (amount, None) for item, amount in others.items()}
    rows |= {item: (net.get(key), None) for item, key in _CAPITAL.items()}
    table = pd.DataFrame(list(rows.values()), list(rows), list(_SIDES), dtype=float)
    table = table if prior_year is None else table.join(prior_year)
    return table.rename_axis("item").reset_index()


def capital_steps(reserve: Vm21Reserve, terms: CapitalTerms, interest_share: float) -> pd.DataFrame:
    """The table that VM-31 3.F asks for."""
    modelled, capital = reserve.modelled_capital, reserve.capital
    phased = capital.c3_capital - capital.c3_smoothing_effect
    pre_tax = capital.c3_capital_before_tax
    tail = (
        modelled.c3_cte_before_tax
        if modelled.c3_cte_after_tax is None
        else modelled.c3_cte_after_tax
    )
    steps = [
        (1, f"CTE {100 * terms.cte_level:g}", tail or 0.0),
        (2, "Modelled contracts", modelled.c3_modelled_amount or 0.0),
        (3, "Alternative Methodology contracts", terms.alternative_amount),
        (4, "C-3 amount", phased - capital.c3_phase_in_effect),
        (5, "After phase-in", phased),
        (6, "After smoothing", capital.c3_capital),
        (7, "Before tax", pre_tax),
        (7, "Interest rate risk", pre_tax * interest_share),
        (7, "Market risk", pre_tax * (1 - interest_share)),
    ]
    return pd.DataFrame(steps, columns=["step", "item", "amount"]).astype({"amount": float})


class Blend(NamedTuple):
    hedged: Hedged
    error_factor: float

    def values(self, level: float, scenarios: int | None = None) -> np.ndarray:
        """Of the first so many scenarios."""
        best_efforts, adjusted = (it.floored[:, :scenarios] for it in self.hedged)
        return hedge_blend(best_efforts, adjusted, level, self.error_factor)

    def standard_error(self, level: float, scenarios: int | None = None) -> Any:
        return cte_standard_error(np.vstack([*self.values(level, scenarios)]), level)


def scenario_tables(
    model: Model, company: Blend, prescribed: ScenarioValues | None, level: float
) -> dict[str, pd.DataFrame]:
    """With both sets of reserves, as 3.F asks of CTEPA. A scenario's are its groups' added up."""
    best_efforts, adjusted = company.hedged
    columns = {"scenario_reserve": best_efforts}
    if adjusted is not best_efforts:
        columns["adjusted"] = adjusted
    if prescribed is not None:
        columns["prescribed"] = prescribed
    tables = describe(model, best_efforts, first_year=1).tables
    tables["groups"]["cte"] = cte(company.values(level), level).sum(axis=0)
    for name, reserves in columns.items():
        tables["scenarios"][name] = reserves.floored.sum(axis=0)
        if "group_scenarios" in tables:
            tables["group_scenarios"][name] = np.ravel(reserves.floored)
    return tables | {"starting_assets": model.starting_assets_table()}


def convergence(blend: Blend, levels: tuple[float, ...]) -> pd.DataFrame:
    """Each CTE on the first eighth, quarter and half of the scenarios, and on them all."""
    whole = blend.hedged.adjusted.floored.shape[1]
    rows = [
        (
            level,
            count,
            summed_cte(blend.values(level, count), level),
            blend.standard_error(level, count),
        )
        for level in dict.fromkeys(levels)
        for count in sorted({max(whole // part, min(whole, 2)) for part in (8, 4, 2, 1)})
    ]
    return convergence_table(rows)
