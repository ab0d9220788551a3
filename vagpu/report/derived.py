"""Tables that the report and the workbook work out from stored results."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vagpu.report import record
from vagpu.reserves.cash_value import above_cash_value
from vagpu.reserves.exhibits.benefits import moneyness_bands
from vagpu.reserves.statutory.tail import convergence_table, cte, cte_standard_error
from vagpu.run.results import Results

_HEADLINES = (
    ("adjusted_aggregate_reserve", "adjustment", "adjusted_to", "aggregate_reserve"),
    ("aggregate_reserve", "cash_surrender_value", "above_cash_value", "above_cash_value_share"),
    ("present_value_of_earnings", "opening_target_capital", "worst_year_earnings"),
    ("estimated_cte", "cash_surrender_value", "account_value"),
    ("fair_value", "fair_value_standard_error", "account_value"),
    ("agrees", "contracts_differing", "paths_differing", "largest_difference"),
    ("cte_best_efforts", "cte_unhedged", "variance_reduction"),
)
_OF_SCENARIOS = ("scenarios", "calibration", "later_calibration", "wealth_ratios", "correlations")
_IN_VM21 = {"cte": "stochastic_reserve", "cte_standard_error": "stochastic_reserve_standard_error"}


def without_idle_figures(results: Results) -> Results:
    """Keys that are in the summary for the sake of its format, and took no part in this run."""
    summary, idle = results.summary, []
    if not record.uses_scenarios(results):
        idle += ["scenarios", "calibration_points", "calibration_points_met"]
        if "cte" in summary:  # the Alternative Methodology values every contract
            idle += ["projection_years", "cte_level", "cte_standard_error"]
    if "aggregate_reserve_before_reinsurance" not in summary:
        idle.append("alternative_methodology_amount_before_reinsurance")
    if summary.get("reserve_before_phase_in") == summary.get("aggregate_reserve"):
        idle.append("reserve_before_phase_in")
    return replace(results, summary={key: it for key, it in summary.items() if key not in idle})


def in_own_terms(figures: Mapping[str, Any], summary: Mapping[str, Any]) -> dict[str, Any]:
    """VM-21 calls its CTE the stochastic reserve."""
    names = _IN_VM21 if "stochastic_reserve" in summary else {}
    return {names.get(key, key): value for key, value in figures.items()}


def headline(summary: Mapping[str, Any]) -> dict[str, Any]:
    figures = dict(summary)
    if {"aggregate_reserve", "cash_surrender_value"} <= figures.keys():
        above = above_cash_value(figures)
        # A standard that reserves for the guarantees alone has nothing to set against cash value.
        if above >= 0 or "cte" in figures:
            figures["above_cash_value"] = above
            if figures.get("account_value"):
                figures["above_cash_value_share"] = above / figures["account_value"]
    keys = next((keys for keys in _HEADLINES if keys[0] in figures), ())
    return {key: figures[key] for key in keys if figures.get(key) is not None}


def reserve_parts(summary: Mapping[str, Any]) -> dict[str, float]:
    """The last is the reserve, and the others add up to it. Empty where no such sum is known."""
    if (reserve := summary.get("aggregate_reserve")) is None:
        return {}
    if "stochastic_reserve" in summary:  # VM-21 3.A
        added = "additional_standard_projection_amount", "alternative_methodology_amount"
        parts = {key: summary[key] for key in ("stochastic_reserve", *added) if key in summary}
        before = summary.get("reserve_before_phase_in", reserve)
        less = {"less_pimr": before - sum(parts.values()), "less_phase_in": reserve - before}
        parts |= {key: amount for key, amount in less.items() if abs(amount) >= 0.005}
    elif "standard_scenario_amount" in summary:  # AG 43 Section IV A)
        parts = {"standard_scenario_amount": summary["standard_scenario_amount"]}
        parts["excess_over_standard_scenario"] = reserve - summary["standard_scenario_amount"]
    elif "annuitization_floor" in summary:  # the Academy's drafts, Section IV A)
        parts = {"cte": summary["cte"], "raised_to_annuitization_floor": reserve - summary["cte"]}
    elif "death_benefit_reserve" in summary:  # AG 34, AG 39 and Guideline MMMM
        is_integrated = "living_benefit_reserve" in summary
        living = "living_benefit_reserve" if is_integrated else "accumulated_charges"
        keys = "separate_account_reserve", "death_benefit_reserve", living
        parts = {key: summary[key] for key in keys if key in summary}
        gross = summary.get("aggregate_reserve_before_reinsurance", reserve)
        if is_integrated and (raised := gross - sum(parts.values())) >= 0.005:
            parts["raised_to_charges"] = raised
        if gross != reserve:
            parts["less_reinsurance"] = reserve - gross
    elif "above_cash_value" in (figures := headline(summary)):
        parts = {key: figures[key] for key in ("cash_surrender_value", "above_cash_value")}
        if coinsured := summary.get("coinsured_reserve"):
            parts["less_reinsurance"] = -coinsured
    else:
        return {}
    adds_up = np.isclose(sum(parts.values()), reserve, 1e-9, 0.02)
    return parts | {"aggregate_reserve": reserve} if adds_up else {}


def with_derived_tables(results: Results) -> dict[str, pd.DataFrame]:
    """Those that have something to say. A stored table of the same name wins."""
    contracts, tables = results.contracts, {}
    # The lapse study's records are of several dates, and would count a contract more than once.
    if len(contracts) and "product" in contracts and "date" not in contracts:
        tables["products"] = _by_product(contracts)
    if len(contracts) and {"guarantee", "account_value"} <= set(contracts):
        tables["moneyness"] = _moneyness(contracts)
    if "convergence" not in results.tables and (found := _convergence(results)) is not None:
        tables["convergence"] = found
    tables |= results.tables
    if "groups" in tables and "stochastic_reserve" in results.summary:
        tables["groups"] = tables["groups"].rename(columns=_IN_VM21)
    idle = () if record.uses_scenarios(results) else _OF_SCENARIOS
    return {name: table for name, table in tables.items() if len(table) and name not in idle}


def _by_product(contracts: pd.DataFrame) -> pd.DataFrame:
    amounts = ("account_value", "cash_surrender_value", "reserve", "fair_value")
    groups = contracts.groupby("product", observed=True, sort=False)
    table = groups[[name for name in amounts if name in contracts]].sum()
    table.insert(0, "contracts", groups.size())
    return table.sort_index().reset_index()


def _moneyness(contracts: pd.DataFrame) -> pd.DataFrame:
    guarantee, account = (
        contracts[name].to_numpy(float) for name in ("guarantee", "account_value")
    )
    band, names = moneyness_bands(guarantee, account)
    amounts = {
        "contracts": None,
        "account_value": account,
        "guarantee": guarantee,
        "in_the_money": np.maximum(guarantee - account, 0),
    }
    sums = {key: np.bincount(band, weights, len(names)) for key, weights in amounts.items()}
    return pd.DataFrame({"moneyness": names, **sums})


def _convergence(results: Results) -> pd.DataFrame | None:
    """The sub-groupings' CTEs added up, as the CTE Amount is."""
    table = results.tables.get("group_scenarios", results.tables.get("scenarios"))
    level = results.summary.get("cte_level")
    if table is None or level is None or {"scenario", "greatest_present_value"} - {*table}:
        return None
    if "strategy" in table or (whole := table["scenario"].nunique()) < 20 or len(table) % whole:
        return None
    values = table["greatest_present_value"].to_numpy(float).reshape(-1, whole)
    rows = [
        (level, count, float(cte(values[:, :count], level).sum()), error)
        for count in (whole * tenths // 10 for tenths in range(1, 11))
        if (error := cte_standard_error(values[:, :count], level)) is not None
    ]
    return convergence_table(rows) if len(rows) > 1 else None
