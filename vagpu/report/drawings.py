"""The known tables that are better shown as a chart, or with a bar on each row."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from vagpu.report.cells import figure
from vagpu.report.charts import Chart, Series, chart
from vagpu.report.desk_drawings import heat_maps, waterfalls
from vagpu.report.hedge_drawings import cause_chart, strategy_charts
from vagpu.report.labels import label, spelt_out
from vagpu.report.waterfall import waterfall
from vagpu.reserves.cash_value import above_cash_value
from vagpu.reserves.registry import standard_named
from vagpu.reserves.statutory.tail import cte

Summary = Mapping[str, Any]
_CURVE_POINTS = 400
_SHOWN_SENSITIVITIES, _DECREMENT_YEARS = 20, (1, 2, 3, 5, 10, 15, 20, 30, 40, 50)
_STRATEGY_STYLES, _MORTALITY_AGES = 6, range(50, 101, 10)
_LAPSE_COLUMNS = (
    *("period", "living_benefit", "by", "cell", "exposure", "actual", "actual_rate"),
    *("actual_to_prudent", "actual_to_anticipated"),
    *("actual_to_standard_projection", "actual_to_standard_scenario"),
)
_WORST_LAST = "Scenarios in rising order (percentile)"


@dataclass
class Drawing:
    """`rows` are shown below the charts, with a bar for the column `bar`.

    They are some of the table's own rows, unless `is_summed`.
    """

    charts: list[Chart | None] = field(default_factory=list)
    rows: pd.DataFrame | None = None
    bar: str | None = None
    note: str = ""
    is_summed: bool = False


def _curve(values: np.ndarray, start: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Sorted values by percentile, from the share `start` upward."""
    shares = np.linspace(start, 1, _CURVE_POINTS)
    return 100 * shares, np.quantile(values, shares)


def _scenarios(table: pd.DataFrame, summary: Summary) -> Drawing:
    if "strategy" in table:
        return _by_strategy(table)
    known = ("scenario_reserve", "greatest_present_value", "present_value")
    if (key := next((key for key in known if key in table), None)) is None:
        return Drawing(rows=table)
    values, level, note = table[key].to_numpy(float), summary.get("cte_level"), ""
    series = [Series("main", label(key).text, *_curve(values))]
    if level is not None:
        mean, (x, y) = float(cte(values, level)), _curve(values, level)
        name = f"CTE {100 * level:g}: {figure('cte', mean)}"
        series.insert(0, Series("tail", f"The highest {100 * (1 - level):g}%", x, y, values.min()))
        series.append(Series("accent", name, (0, 100), mean))
        note = _unless_reported(mean, summary, is_by_group=False)
    is_whole_block = not any(key.startswith("alternative_") or "office" in key for key in summary)
    cash_value = summary.get("cash_surrender_value", 0) - summary.get("coinsured_reserve", 0)
    if is_whole_block and 0 < cash_value <= 2 * values.max():
        series.append(Series("rule", "Cash surrender value", (0, 100), cash_value))
    return Drawing([chart(_WORST_LAST, label(key).text, series)], note=note)


def _unless_reported(amount: float, summary: Summary, is_by_group: bool) -> str:
    if (reported := summary.get("cte")) is None or np.isclose(amount, reported, 1e-9, 0.005):
        return ""
    causes = {
        "takes each sub-grouping's CTE apart": "cte_without_groups" in summary and not is_by_group,
        "weighs this CTE (best efforts) with CTE (adjusted)": "hedge_factor" in summary,
        "adds the Alternative Methodology amount": "cte_by_projection" in summary,
    }
    note = f"The reported amount is {figure('cte', reported)}."
    reasons = [*filter(causes.get, causes)]
    return f"{note} It {' and '.join(reasons)}." if reasons else note


def _by_strategy(table: pd.DataFrame) -> Drawing:
    groups = list(table.groupby("strategy", sort=False))
    charts = []
    for key in ("profit_and_loss", "greatest_present_value"):
        series = [
            Series(f"line-{place % _STRATEGY_STYLES}", str(name), *_curve(rows[key].to_numpy()))
            for place, (name, rows) in enumerate(groups)
        ]
        charts.append(chart(_WORST_LAST, label(key).text, series))
    return Drawing(charts, note="The flatter the profit and loss, the better the hedge.")


def _fan(table: pd.DataFrame, along: str, title: str) -> Chart | None:
    x, series = table[along], []
    for style, low, high in (("faint", 1, 99), ("light", 5, 95), ("mid", 25, 75)):
        if f"percentile_{low}" in table:
            edges = table[f"percentile_{high}"], table[f"percentile_{low}"]
            series.append(Series(style, f"Percentiles {low} to {high}", x, *edges))
    series.append(Series("main", "Median", x, table["percentile_50"]))
    series.append(Series("rule", "", x.iloc[[0, -1]], 0.0))
    return chart(f"Projection {along}", title, series)


def _deficiencies(table: pd.DataFrame, summary: Summary) -> Drawing:
    note = "Below zero, assets exceed the Working Reserve."
    if "stochastic_reserve" in summary:
        note = (
            "VM-21 has no Working Reserve, so this is minus all assets, separate account included."
        )
    return Drawing([_fan(table, "year", "Present value of the accumulated deficiency")], note=note)


def _notionals(table: pd.DataFrame, _: Summary) -> Drawing:
    groups = table.groupby("instrument", sort=False)
    return Drawing([_fan(rows, "month", f"Notional of {name}") for name, rows in groups])


def _convergence(table: pd.DataFrame, summary: Summary) -> Drawing:
    rows = table[table["cte_level"] == table["cte_level"].iloc[0]]
    x, name = rows["scenarios"], f"CTE {100 * rows['cte_level'].iloc[0]:g}"
    series = [
        Series("light", "95% interval", x, rows["upper_95"], rows["lower_95"]),
        Series("main", name, x, rows["cte"]),
    ]
    note = _unless_reported(rows["cte"].iloc[-1], summary, is_by_group=True)
    return Drawing([chart("Number of scenarios", name, series)], table, note=note)


def _sweep(table: pd.DataFrame, _: Summary) -> Drawing:
    rows = table[["point", "aggregate_reserve"]].copy()
    rows["above_cash_value"] = above_cash_value(table)
    rows["change"] = rows["aggregate_reserve"] - rows["aggregate_reserve"].iloc[0]
    rows["change_above_cash_value"] = rows["above_cash_value"] - rows["above_cash_value"].iloc[0]
    return Drawing(rows=rows, bar="change_above_cash_value")


def _sensitivities(table: pd.DataFrame, _: Summary) -> Drawing:
    return Drawing(rows=table[["input", "change", "effect"]][:_SHOWN_SENSITIVITIES], bar="effect")


def _attribution(table: pd.DataFrame, _: Summary) -> Drawing:
    if "strategy" in table:
        return Drawing(rows=table, note="Present values of profit and loss, by source.")
    return Drawing(rows=table, bar="change_above_cash_value")


def _movement(table: pd.DataFrame, _: Summary) -> Drawing:
    rows = table.assign(step=table["step"].map(spelt_out))
    keys = table.columns.difference(["step", "aggregate_reserve", "cash_surrender_value"], False)
    return Drawing([waterfall(rows["step"], rows[key], label(key).text) for key in keys], rows)


def _calibration(table: pd.DataFrame, summary: Summary) -> Drawing:
    note = standard_named(summary.get("standard", "")).calibration_note
    if not table["passed"].all():
        note += " A miss may be sampling error; “vagpu scenarios check” tests for that."
    return Drawing(rows=table, note=note)


def _representative_cells(table: pd.DataFrame, _: Summary) -> Drawing:
    products = table.groupby("product", sort=False)
    rows = products[["benchmark_reserve", "representative_reserve"]].sum()
    benchmark = rows["benchmark_reserve"].where(rows["benchmark_reserve"] > 0)
    rows["share_of_benchmark"] = rows["representative_reserve"] / benchmark
    rows.insert(0, "cells", products.size())
    note = "Added up by product; representative_cells.csv has each cell."
    return Drawing(rows=rows.reset_index(), note=note, is_summed=True)


def _lapses(table: pd.DataFrame, _: Summary) -> Drawing:
    """The whole block: each period's totals, and then the cells of the longest period."""
    rows = table[table["block"] == table["block"].iloc[0]].filter(_LAPSE_COLUMNS)
    is_total, is_longest = rows["by"] == "total", rows["period"] == rows["period"].iloc[-1]
    rows = pd.concat([rows[is_total], rows[~is_total & is_longest]])
    return Drawing(rows=rows.assign(by=rows["by"].map(spelt_out)))


def _decrements(table: pd.DataFrame, _: Summary) -> Drawing:
    years = table["year"]
    return Drawing(rows=table[years.isin(_DECREMENT_YEARS) | (years == years.max())])


DRAWINGS: dict[str, Callable[[pd.DataFrame, Summary], Drawing]] = {
    "scenarios": _scenarios,
    "deficiencies": _deficiencies,
    "hedge_notionals": _notionals,
    "strategies": lambda table, _: Drawing(strategy_charts(table), table),
    "hedge_error": lambda table, _: Drawing([cause_chart(table)], table),
    "convergence": _convergence,
    "sweep": _sweep,
    "shock_grid": lambda table, _: Drawing(
        heat_maps(table), table.drop(columns=["hedges", "net"], errors="ignore")
    ),
    "profit_and_loss": lambda table, _: Drawing(
        waterfalls(table), table.assign(cause=table["cause"].map(spelt_out))
    ),
    "sensitivities": _sensitivities,
    "attribution": _attribution,
    "movement": _movement,
    "calibration": _calibration,
    "representative_cells": _representative_cells,
    "lapses": _lapses,
    "mortality": lambda table, _: Drawing(rows=table[table["age"].isin(_MORTALITY_AGES)]),
    "decrements": _decrements,
    "moneyness": lambda table, _: Drawing(rows=table, bar="account_value"),
    "distributions": lambda table, _: Drawing(rows=table.sort_values("measure", kind="stable")),
}
