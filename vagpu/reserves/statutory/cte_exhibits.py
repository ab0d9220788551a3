"""The tables of a CTE Amount."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from vagpu.reserves.model import Basis, Model, Outcome
from vagpu.reserves.statutory.cte_amount import (
    CteAmount,
    CteTerms,
    cte_amount,
    cte_projection,
    hedge_blend,
)
from vagpu.reserves.statutory.formula import figures_of
from vagpu.reserves.statutory.projection import Values
from vagpu.reserves.statutory.scenario_values import ScenarioValues, greatest_of
from vagpu.reserves.statutory.tail import cte, cte_standard_error, tail_weights

_PERCENTILES = (1, 5, 25, 50, 75, 95, 99)


class Greatest(NamedTuple):
    """Scenario Greatest Present Values, A1.2 A), and the years in which they fall."""

    value: Float[np.ndarray, "group scenario"]
    year: Int[np.ndarray, "group scenario"]

    def by_scenario(self) -> pd.DataFrame:
        groups, scenarios = self.value.shape
        return pd.DataFrame(
            {
                "scenario": np.tile(np.arange(1, scenarios + 1), groups),
                "greatest_present_value": self.value.ravel(),
                "year": self.year.ravel(),
            }
        )


def in_aggregate(values: ScenarioValues, first_year: int = 0) -> Greatest:
    greatest, year = greatest_of(values.present_values, first_year)
    return Greatest((greatest + values.starting_assets)[None], year[None])


def valued_cte(model: Model) -> tuple[CteAmount, Outcome]:
    """For a calculation that only builds on it."""
    values = cte_projection(model).values()
    amount = cte_amount(values, CteTerms.of(model))
    return amount, cte_exhibits(model, values, amount)


def cte_exhibits(model: Model, values: Values, amount: CteAmount) -> Outcome:
    """The outcome lacks only the reserves."""
    (level, effectiveness), outcome = CteTerms.of(model), describe(model, values[Basis()])
    outcome.summary |= {key: float(it) for key, it in figures_of(amount).items()}
    outcome.tables["groups"]["cte"] = amount.by_group
    blend = hedge_blend({basis: it.greatest for basis, it in values.items()}, effectiveness)
    outcome.summary["cte_standard_error"] = cte_standard_error(np.vstack([*blend]), level)
    whole = {basis: in_aggregate(it).value for basis, it in values.items()}
    if "cte_without_groups" in outcome.summary:
        outcome.summary["cte_without_groups"] = float(
            cte(hedge_blend(whole, effectiveness), level).sum()
        )
    if amount.cte_adjusted is not None:
        outcome.tables["scenarios"]["adjusted"] = whole[Basis(best_efforts=False)][0]
    outcome.summary |= model.hedges.summary
    outcome.tables |= model.hedges.tables
    outcome.warnings += model.hedges.warnings
    return outcome


def held_at_time_zero(values: Values, level: float) -> Iterator[tuple[str, str]]:
    found = values[Basis()]
    if (share := (tail_weights(found.greatest, level) * (found.year == 0)).sum(axis=1).max()) > 0:
        yield "cte", f"{share:.0%} of the tail has its greatest deficiency at time 0"


def describe(model: Model, values: ScenarioValues, first_year: int = 0) -> Outcome:
    """The CTE Amount with its tables; the caller adds each contract's reserve."""
    level, block = model.reserve.cte_level, model.block
    opening, greatest = model.opening_by_group, Greatest(values.greatest, values.year)
    whole = in_aggregate(values, first_year)
    by_group = cte(greatest.value, level)
    summary = {
        "cte_level": level,
        "cte": float(by_group.sum()),
        "cte_standard_error": cte_standard_error(greatest.value, level),
    }
    percentiles = np.percentile(values.present_values, _PERCENTILES, axis=1)
    tables = {
        "scenarios": whole.by_scenario(),
        "groups": pd.DataFrame(
            {
                "group": block.group_names,
                "contracts": np.bincount(block.group),
                "account_value": opening.account_value,
                "cash_surrender_value": opening.cash_surrender_value,
                "cte": by_group,
            }
        ),
        "deficiencies": pd.DataFrame(
            {"year": np.arange(percentiles.shape[1])}
            | {f"percentile_{p}": row for p, row in zip(_PERCENTILES, percentiles, strict=True)}
        ),
    }
    if model.assets.bonds or model.assets.starting_assets is not None:
        tables["starting_assets"] = model.starting_assets_table()
    if len(block.group_names) > 1:
        summary["cte_without_groups"] = float(cte(whole.value, level)[0])
        tables["group_scenarios"] = greatest.by_scenario()
        tables["group_scenarios"].insert(
            0, "group", np.repeat(block.group_names, model.market.scenarios)
        )
    return Outcome(summary, {}, tables, _horizon_warnings(model, greatest))


def _horizon_warnings(model: Model, greatest: Greatest) -> list[str]:
    years = model.market.steps * model.months_per_step // 12
    if model.block.months_to_last_maturity <= 12 * years:
        return []
    weights = tail_weights(greatest.value, model.reserve.cte_level)
    still_rising = (weights * (greatest.year == years)).sum(axis=1).max()
    if still_rising == 0:
        return []
    return [
        f"The deficiency is greatest in the last projected year ({years}) in {still_rising:.1%} "
        "of the tail, with contracts still in force. A larger projection.years would raise the "
        "reserve: AG 43 A1.1 F)."
    ]
