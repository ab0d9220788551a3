"""report.html and memorandum.html: an outline, filled with exhibits."""

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import jinja2
import pandas as pd

from vagpu.report import record
from vagpu.report.cells import figure
from vagpu.report.derived import headline
from vagpu.report.exhibits import Exhibits
from vagpu.report.labels import label, wording
from vagpu.reserves.registry import standard_named
from vagpu.run.results import Results


@functools.cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _page(template: str, results: Results, **content: Any) -> str:
    common = {"subtitle": record.subtitle(results), "warnings": results.warnings}
    return _templates().get_template(template).render(common | content)


def report_page(results: Results, tables: Mapping[str, pd.DataFrame]) -> str:
    exhibits, sections = Exhibits(results, tables), []
    for section in wording("report")["sections"]:
        if shown := [each for name in section["show"] for each in exhibits.named(name)]:
            sections.append({"title": section["title"], "exhibits": shown})
    figures = [(label(key).text, figure(key, it)) for key, it in headline(results.summary).items()]
    return _page(
        "report.html", results, title=record.title(results), headline=figures, sections=sections
    )


def memorandum_page(results: Results, tables: Mapping[str, pd.DataFrame]) -> str:
    standard = record.standard(results)
    outline = wording(standard_named(standard).memorandum)
    exhibits, numbers, sections = Exhibits(results, tables), itertools.count(1), []
    for section in outline["sections"]:
        if not record.matches(standard, section.get("only", "*")):
            continue
        applies = "when" not in section or exhibits.has(section["when"])
        names = section.get("show", []) if applies else []
        clause = section["clause"]
        sections.append(
            {
                "clause": clause.format(n=next(numbers)) if "{n}" in clause else clause,
                "title": section["title"],
                "applies": applies,
                "exhibits": [each for name in names for each in exhibits.named(name)],
                "open": section.get("open", []),
            }
        )
    return _page(
        "memorandum.html",
        results,
        title="Draft memorandum",
        opening=outline["opening"],
        is_borrowed=not record.matches(standard, outline["for"]),
        sections=sections,
    )
