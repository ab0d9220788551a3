"""Opens the files that a table of the run file names, each in its own layout."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from vagpu.contracts.extract.settings import CodeMap, MapFile, Source, Sources
from vagpu.core.errors import Problems, setting_error
from vagpu.core.warning import warn
from vagpu.files import Table, read_table, restored_text
from vagpu.files.codes import Codes


class Opened(NamedTuple):
    table: Table
    settings: Any  # its own, over the shared ones
    key: str


def open_files(
    settings: Sources, key: str, expect: Sequence[str], instead: Path | pd.DataFrame | None = None
) -> list[Opened]:
    """A source given `instead` stands for all the files, and takes the shared keys."""
    sources: list[tuple[str, Source, Any]] = [(key, settings, instead)]
    if instead is None:
        sources = [(name, own, path) for name, own in settings.layouts(key) for path in own.paths]
        _refuse_repeats(sources, settings)
    problems, opened, is_shared = Problems(), [], len(sources) > 1
    for name, own, source in sources:
        with problems.gather():
            layout = own if own is settings else own.over(settings)
            alone = own.columns if len(own.paths) == 1 and own is not settings else {}
            table = read_table(
                source,
                layout,
                expect=expect,
                key=name,
                rename=layout.columns,
                shared_options=is_shared,
                may_lack=layout.columns.keys() - alone.keys() if is_shared else (),
            )
            opened.append(Opened(table, layout, name))
    problems.raise_any()
    if is_shared:
        _require_named_columns(opened)
    _apply_codes(opened, settings, key)
    return opened


def _refuse_repeats(sources: list[tuple[str, Source, Any]], settings: Sources) -> None:
    seen = set()
    for key, own, path in sources:
        if (place := (path, own.sheet or settings.sheet)) in seen:
            raise setting_error(f"{key}.file", f"names {path} a second time")
        seen.add(place)


def _require_named_columns(opened: list[Opened]) -> None:
    """A header that one file lacks may be another's. One that all lack is misspelt."""
    for table, layout, key in opened:
        for ours, theirs in layout.columns.items():
            if not any(it.table.has_header(theirs) for it in opened):
                table.report_missing(ours, theirs)
        for option in ("percent_columns", "decimal_columns"):
            for name in getattr(layout, option):
                if not any(it.table.has_header(name) or it.table.has(name) for it in opened):
                    raise setting_error(f"{key}.{option}", f"no file has the column {name!r}")


def _apply_codes(opened: list[Opened], settings: Sources, shared_key: str) -> None:
    maps: dict[str, Codes[str]] = {}
    used = set()
    for table, layout, own_key in opened:
        for name, given in layout.codes.items():
            key = f"{shared_key if given is settings.codes.get(name) else own_key}.codes.{name}"
            if key not in maps:
                maps[key] = Codes(_read_codes(given, key))
            if table.has(name):
                table.recode(name, maps[key], key)
                used.add(key)
    for key in (key for key in maps if key not in used):
        names = ", ".join(it.table.name for it in opened)
        warn(f"{key} has no effect on {names}: there is no such column.")


def read_map(settings: MapFile, key: str, *expect: str) -> Table:
    return read_table(settings.file, settings, expect=expect, key=key, rename=settings.columns)


def _read_codes(given: CodeMap, key: str) -> dict[str, str]:
    if given.table is None:
        return given.inline
    table = read_map(given.table, key, "code", "value")
    codes, values = (table.text(name).map(restored_text) for name in ("code", "value"))
    first = values.groupby(codes).transform("first")
    table.report(
        (values != first) & (codes != ""),
        "code",
        lambda i: f"{codes.iloc[i]!r} also stands for {first.iloc[i]!r}",
    )
    table.raise_problems()
    return dict(zip(codes, values, strict=True))
