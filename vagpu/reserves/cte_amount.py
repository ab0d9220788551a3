"""The Conditional Tail Expectation Amount, AG 43 Section IV D), and `standard = "cte"`."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from vagpu.assets.deficiency import Deficiencies
from vagpu.engine.projector import Ledger
from vagpu.reserves.allocation import share_out
from vagpu.reserves.model import Basis, Model, Outcome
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


def accumulated_deficiencies(
    model: Model, group: int, ledger: Ledger, basis: Basis
) -> Deficiencies:
    with jax.enable_x64(True):
        flows = model.cash_flows(group, ledger, basis)
        return jax.device_get(
            model.general_account.deficiencies(group, flows, model.reserve.tax_rate)
        )


def ag43_requirements(model: Model, group: int, ledger: Ledger, basis: Basis) -> Any:
    """Starting assets plus each year's discounted deficiency. Call it with 64-bit JAX."""
    account, year_ends = model.general_account, slice(None, None, 12 // model.months_per_step)
    found = account.deficiencies(
        group, model.cash_flows(group, ledger, basis), model.reserve.tax_rate
    )
    return (found.accumulated * found.discount)[year_ends] + account.starting_assets(group)


def present_values(model: Model) -> dict[Basis, PresentValues]:
    """At time 0 and each year's end, discounted at the rate that cash flows earn: A1.2 B)."""
    values = {basis: PresentValues() for basis in model.bases}
    year_ends = slice(None, None, 12 // model.months_per_step)
    for group, ledger in enumerate(model.ledgers()):
        for basis, gathered in values.items():
            accumulated, discount = accumulated_deficiencies(model, group, ledger, basis)
            starting_assets = model.general_account.starting_assets(group)
            gathered.add(accumulated[year_ends] * discount[year_ends], starting_assets)
    return values


class CteAmount(NamedTuple):
    """Reported amounts for each group. The outcome lacks only the reserves."""

    net: Float[np.ndarray, " group"]
    before_reinsurance: Float[np.ndarray, " group"]
    outcome: Outcome


def cte_amount(model: Model) -> CteAmount:
    """With a hedging strategy, E x best efforts + (1 - E) x adjusted: A7.3."""
    level, effectiveness = model.reserve.cte_level, model.programme.ag43_effectiveness()
    values, has_strategy = present_values(model), model.hedges.traded is not None
    shares = {True: effectiveness, False: 1 - effectiveness} if has_strategy else {True: 1.0}

    def weighted(ceded: bool) -> np.ndarray:
        """A CTE scales with its values, so these add up as groups do."""
        each = (shares[traded] * values[Basis(ceded, traded)].by_group.value for traded in shares)
        return np.stack(list(each))

    net = cte(weighted(True), level).sum(axis=0)
    direct = cte(weighted(not model.cedes), level).sum(axis=0)
    outcome = describe(model, values[Basis()])
    outcome.tables["groups"]["cte"] = net
    outcome.summary["cte"] = float(net.sum())
    outcome.summary["cte_standard_error"] = cte_standard_error(np.vstack([*weighted(True)]), level)
    if "cte_without_groups" in outcome.summary:
        whole = (shares[key] * values[Basis(True, key)].in_aggregate.value for key in shares)
        outcome.summary["cte_without_groups"] = float(cte(np.vstack(list(whole)), level).sum())
    if has_strategy:
        adjusted = values[Basis(traded=False)]
        outcome.summary |= {
            "cte_best_efforts": float(cte(values[Basis()].by_group.value, level).sum()),
            "cte_adjusted": float(cte(adjusted.by_group.value, level).sum()),
            "hedge_factor": effectiveness,
        }
        outcome.tables["scenarios"]["adjusted"] = adjusted.in_aggregate.value[0]
    if model.cedes:
        outcome.summary["cte_before_reinsurance"] = float(direct.sum())
    outcome.summary |= model.hedges.summary
    outcome.tables |= model.hedges.tables
    outcome.warnings += model.hedges.warnings
    return CteAmount(net, direct, outcome)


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


class CteStandard:
    def __init__(self, model: Model) -> None:
        self.model = model
        model.programme.ag43_effectiveness()

    def value(self) -> Outcome:
        """The excess over the Working Reserve goes by amount at risk plus surrender charge."""
        model, opening = self.model, self.model.opening
        net, _, outcome = cte_amount(model)
        excess = net - model.opening_by_group.working_reserve
        allocated = share_out(
            excess, model.block.group, opening.amount_at_risk, opening.account_value
        )
        outcome.summary["aggregate_reserve"] = outcome.summary["cte"]
        outcome.warnings += model.general_account.warnings(outcome.summary["cte"], "AG 43 A1.4 A)")
        outcome.contracts["reserve"] = opening.working_reserve + allocated
        return outcome
