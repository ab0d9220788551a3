"""Made-up results, and the documents read back as a browser and a spreadsheet would."""

from html.parser import HTMLParser

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook

from vagpu import Results, write_report
from vagpu.run.results import write_results


def made_up(summary=(), tables=(), contracts=None, **manifest):
    """Scenario k of 100 needs 1,000,000 + 1,000 k, so that CTE 70 is 1,085,500."""
    numbers = np.arange(1, 101)
    scenarios = pd.DataFrame({"scenario": numbers, "greatest_present_value": 1e6 + 1e3 * numbers})
    usual = {
        "standard": "cte",
        "valuation_date": "2025-12-31",
        "account_value": 1_050_000.0,
        "cash_surrender_value": 1_000_000.0,
        "cte_level": 0.7,
        "cte": 1_085_500.0,
        "aggregate_reserve": 1_085_500.0,
    }
    return Results(
        {key: value for key, value in (usual | dict(summary)).items() if value is not None},
        pd.DataFrame({"contract_id": ["A"]}) if contracts is None else contracts,
        {"scenarios": scenarios} | dict(tables),
        {"format_version": 1, "warnings": [], "run_file": {}} | manifest,
    )


def reported(results, folder):
    write_results(results, folder)
    write_report(folder)
    return Page(folder / "report.html")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts, self.rows, self._tag = set(), [], [], [], ""
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self._tag = tag
        self.tags.add(tag)
        self.attributes += attributes
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        if self._tag != "style" and (text := " ".join(data.split())):
            self.texts.append(text)
            if self._tag in ("td", "th"):
                self.rows[-1].append(text)

    def after(self, text):
        return self.texts[self.texts.index(text) + 1]


def sheets(path):
    book = CalamineWorkbook.from_path(path)
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}
