"""From a name in an outline to what a page shows for it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import pandas as pd

from vagpu.report import record
from vagpu.report.cells import Column, Panel, figure, figure_panel, panels
from vagpu.report.charts import Chart
from vagpu.report.derived import in_own_terms, reserve_parts
from vagpu.report.drawings import DRAWINGS, Drawing
from vagpu.report.forecasts import FORECAST_DRAWINGS
from vagpu.report.labels import about_table, wording
from vagpu.run.results import Results

MOST_ROWS = 60
_MOST_SETTINGS = 2000
# Too long to read on a page. The list of files names them.
_ONLY_IN_FILES = {
    "cash_flows",
    "group_scenarios",
    "left_out_rows",
    "model_points",
    "proxy_check",
    "scenario_earned_rates",
    "withdrawal_cohorts",
}


@dataclass
class Exhibit:
    """`kind` is its class in the style sheet."""

    title: str
    kind: str
    panels: list[Panel] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    note: str = ""


class Exhibits:
    def __init__(self, results: Results, tables: Mapping[str, pd.DataFrame]) -> None:
        self.results, self.tables = results, tables
        self.lists = {
            name: each
            for name, each in wording("exhibits")["lists"].items()
            if "needs" not in each or each["needs"] in results.summary
        }

    def named(self, name: str) -> Iterator[Exhibit]:
        """Nothing, where the results have nothing by that name."""
        results, lists = self.results, self.lists
        if name in self.tables:
            yield from self._table(name)
        if name in lists:
            figures = self._matching(lists[name]["keys"])
            yield from _figures(lists[name]["title"], in_own_terms(figures, results.summary))
        elif name == "parts" and (parts := reserve_parts(results.summary)):
            note = ""
            if "excess_over_standard_scenario" in parts:
                note = f"The CTE Amount is {figure('cte', results.summary['cte'])}."
            yield Exhibit(about_table(name)["title"], name, [figure_panel(parts, True)], note=note)
        elif name == "other_figures":
            yield from _figures("Other figures", self._other_figures())
        elif name == "other_tables":
            placed = {*report_order()} & wording("exhibits")["tables"].keys()
            for other in (it for it in self.tables if it not in placed | _ONLY_IN_FILES):
                yield from self._table(other)
        elif name.startswith("run:"):
            yield from _pairs("From the run file", self._settings(name[4:]), "settings")
        elif name == "software":
            yield from _pairs("Software", record.software(results), "facts")
        elif name == "inputs":
            yield from _pairs("Inputs and their SHA-256 hashes", record.inputs(results), "hashes")
        elif name == "files":
            yield from _pairs("Files with the full results", self._files(), "facts")

    def has(self, name: str) -> bool:
        """Whether any key of the run file matches "run:PATTERNS", or the summary has this key."""
        if name.startswith("run:"):
            return bool(self._settings(name[4:]))
        return name in self.results.summary

    def _settings(self, patterns: str) -> dict[str, str]:
        standard, unread = record.standard(self.results), wording("exhibits")["unread"]
        left_out = (keys for names, keys in unread.items() if record.matches(standard, names))
        return record.settings(self.results, patterns, but="|".join(left_out))

    def _matching(self, patterns: list[str]) -> dict[str, Any]:
        figures = self.results.summary.items()
        return {key: it for each in patterns for key, it in figures if fnmatchcase(key, each)}

    def _other_figures(self) -> dict[str, Any]:
        summary = self.results.summary
        listed = [key for each in self.lists.values() for key in each["keys"]]
        shown = {*self._matching(listed), *reserve_parts(summary)}
        if "greeks" in self.tables:
            names, forms = self.tables["greeks"]["measure"], ("{}*", "hedges_{}", "net_{}")
            shown |= {*self._matching([form.format(name) for form in forms for name in names])}
        return {key: value for key, value in summary.items() if key not in shown}

    def _table(self, name: str) -> Iterator[Exhibit]:
        table, about = self.tables[name], about_table(name)
        if len(table) < about.get("least_rows", 1):
            return
        try:
            drawing = (DRAWINGS | FORECAST_DRAWINGS)[name](table, self.results.summary)
        except (LookupError, TypeError, ValueError):
            # An unknown table, or a known name with other columns.
            drawing = Drawing(rows=table)
        charts, rows = [each for each in drawing.charts if each], drawing.rows
        if rows is None and not charts:
            rows = table
        notes, cut = [about.get("note", ""), drawing.note], []
        if rows is not None:
            cut = panels(rows[:MOST_ROWS], name, drawing.bar)
            whole = len(rows if drawing.is_summed else table)
            if (shown := min(len(rows), MOST_ROWS)) < whole:
                home = f"{name}.csv" if name in self.results.tables else "results.xlsx"
                notes.append(f"{shown:,} of {whole:,} rows are shown; {home} has them all.")
        yield Exhibit(about["title"], "table", cut, charts, " ".join(filter(None, notes)))

    def _files(self) -> dict[str, str]:
        tables = {f"{name}.csv": (name, table) for name, table in self.results.tables.items()}
        tables["contracts.parquet"] = "contracts", self.results.contracts
        return {
            file: f"{about_table(name)['title']}: {len(table):,} row{'s' * (len(table) != 1)}"
            for file, (name, table) in tables.items()
            if len(table)
        }


def report_order() -> list[str]:
    return [name for section in wording("report")["sections"] for name in section["show"]]


def _figures(title: str, figures: Mapping[str, Any]) -> Iterator[Exhibit]:
    if figures:
        yield Exhibit(title, "figures", [figure_panel(figures)])


def _pairs(title: str, pairs: Mapping[str, str], kind: str) -> Iterator[Exhibit]:
    if pairs:
        columns = [Column("", list(it)[:_MOST_SETTINGS]) for it in (pairs, pairs.values())]
        note = f"The first {_MOST_SETTINGS:,} of {len(pairs):,}; manifest.json has them all."
        yield Exhibit(title, kind, [Panel(columns)], note=note * (len(pairs) > _MOST_SETTINGS))
