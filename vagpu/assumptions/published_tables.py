"""One table as the Society of Actuaries' table site publishes it: XTbML, or its CSV download."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

from vagpu.core.errors import InputError, Problem
from vagpu.files import ReadOptions, normalise_header, read_records, read_xml


@dataclass
class Part:
    """`cells` have their place along each of the `axes`, such as age and duration, and a rate."""

    axes: tuple[str, ...] = ()
    scaling: str = ""
    cells: list[tuple[tuple[str, ...], str]] = field(default_factory=list)


@dataclass(frozen=True)
class Published:
    name: str
    description: str
    content: str
    parts: list[Part]


def read_published(path: Path, options: ReadOptions, key: str) -> Published | None:
    """None for a file in neither layout."""
    if (root := read_xml(path)) is not None:
        return _from_xtbml(path, root)
    rows = read_records(path, options, key, "table name")
    if rows is None or not any(_is_heading(cells) for _, cells in rows):
        return None
    return _from_csv([[cell.strip() for cell in cells] for _, cells in rows])


def _from_xtbml(path: Path, root: Element) -> Published:
    if root.tag != "XTbML":
        raise InputError(Problem(str(path), "is not an XTbML file"))

    def text(tag: str, within: Element = root) -> str:
        return " ".join(within.findtext(f".//{tag}", "").split())

    def axis_name(axis: Element) -> str:
        return (text("AxisName", axis) or axis.get("id") or text("ScaleType", axis)).lower()

    parts = [
        Part(tuple(map(axis_name, it.iter("AxisDef"))), text("ScalingFactor", it), [*_cells(it)])
        for it in root.findall("Table")
    ]
    return Published(text("TableName"), text("TableDescription"), text("ContentType"), parts)


def _cells(table: Element) -> Iterator[tuple[tuple[str, ...], str]]:
    rows = [axis for axis in table.iter("Axis") if "t" in axis.attrib]
    for row in rows or [table]:
        for cell in row.iter("Y"):
            place = (row.get("t", ""),) * bool(rows) + (cell.get("t", ""),)
            yield tuple(map(str.strip, place)), "".join(cell.itertext()).strip()


def _is_heading(cells: list[str]) -> bool:
    return cells[0].strip().lower() == "row\\column"


def _from_csv(rows: list[list[str]]) -> Published:
    facts: dict[str, str] = {}
    parts, columns = [Part()], None
    for label, *cells in rows:
        name = normalise_header(label.rstrip(":"))
        if label.lower().startswith("table #") and columns is not None:
            parts, columns = [*parts, Part()], None
        elif _is_heading([label]):
            columns = cells
        elif columns is not None:
            for column, cell in zip(columns, cells, strict=False):
                place = (label, column)[: len(parts[-1].axes) or 1]
                if column:
                    parts[-1].cells.append((place, re.sub(r"(?<=\d),(?=\d)", ".", cell)))
        elif label.lower().rstrip(":").endswith(">id"):
            parts[-1].axes = tuple(cell.lower() for cell in cells if cell)
        elif name == "scalingfactor":
            parts[-1].scaling = "".join(cells)
        else:
            facts.setdefault(name, " ".join(filter(None, cells)))
    about = (facts.get(name, "") for name in ("tablename", "tabledescription", "contenttype"))
    return Published(next(about), next(about), next(about), parts)
