"""The Conditional Tail Expectation Amount, AG 43 Section IV D), and `standard = "cte"`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from vagpu.assets.deficiency import Deficiencies, accumulate
from vagpu.projection.ledger import Ledger
from vagpu.reserves.allocation import share_out
from vagpu.reserves.model import Model, Outcome
from vagpu.reserves.tail import cte, cte_standard_error, tail_weights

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


class PresentValues:
    """Takes each group's discounted deficiencies in turn, and keeps only what results need."""

    def __init__(self) -> None:
        self.deficiencies: Any = 0.0  # [year, scenario], of all groups together
        self._starting_assets = 0.0
        self._groups: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, deficiencies: Float[np.ndarray, "year scenario"], starting_assets: float) -> None:
        self.deficiencies = self.deficiencies + deficiencies
        self._starting_assets += starting_assets
        self._groups.append((deficiencies.max(0) + starting_assets, deficiencies.argmax(0)))

    @property
    def by_group(self) -> Greatest:
        return Greatest(*map(np.array, zip(*self._groups, strict=True)))

    @property
    def in_aggregate(self) -> Greatest:
        whole = self.deficiencies[None]
        return Greatest(whole.max(1) + self._starting_assets, whole.argmax(1))


def accumulated_deficiencies(model: Model, group: int, ledger: Ledger) -> Deficiencies:
    opening = model.opening_by_group
    with jax.enable_x64(True):
        return jax.device_get(
            accumulate(
                ledger,
                opening.fixed_account[group],
                opening.surrender_charge[group],
                model.market.earned_rate,
                model.reserve.tax_rate,
            )
        )


def present_values(model: Model, ledgers: Iterable[Ledger]) -> PresentValues:
    """At time 0 and each year's end, discounted at the rate that cash flows earn: A1.2 B)."""
    values, year_ends = PresentValues(), slice(None, None, 12 // model.months_per_step)
    starting_assets = model.opening_by_group.cash_surrender_value
    for group, ledger in enumerate(ledgers):
        accumulated, discount = accumulated_deficiencies(model, group, ledger)
        values.add(accumulated[year_ends] * discount[year_ends], starting_assets[group])
    return values


def describe(model: Model, values: PresentValues) -> Outcome:
    """The CTE Amount with its tables; the caller adds each contract's reserve."""
    level, block = model.reserve.cte_level, model.block
    opening, greatest, whole = model.opening_by_group, values.by_group, values.in_aggregate
    by_group = cte(greatest.value, level)
    summary = {
        "cte_level": level,
        "cte": float(by_group.sum()),
        "cte_standard_error": cte_standard_error(greatest.value, level),
    }
    percentiles = np.percentile(values.deficiencies, _PERCENTILES, axis=1)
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


def cte_reserve(model: Model) -> Outcome:
    """The excess over cash value is allocated by amount at risk plus surrender charge."""
    outcome = describe(model, present_values(model, model.ledgers()))
    groups, opening = outcome.tables["groups"], model.opening
    excess = (groups["cte"] - groups["cash_surrender_value"]).to_numpy()
    at_risk = np.maximum(opening.guarantee - opening.account_value, 0) + opening.surrender_charge
    allocated = share_out(excess, model.block.group, at_risk, opening.account_value)
    outcome.summary["aggregate_reserve"] = outcome.summary["cte"]
    outcome.contracts["reserve"] = opening.cash_surrender_value + allocated
    return outcome
