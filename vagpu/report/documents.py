"""The files that people read, and their place in a result folder."""

import hashlib
import itertools
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

import pandas as pd

from vagpu.core.errors import InputError, Problem
from vagpu.core.warning import warn
from vagpu.files import atomic_file, sha256_of, vouch_for, write_csv
from vagpu.report.derived import with_derived_tables, without_idle_figures
from vagpu.report.pages import memorandum_page, report_page
from vagpu.report.workbook import results_workbook, trace_workbook
from vagpu.run.results import Results, read_results

_REPORT, _MEMORANDUM, _WORKBOOK = "report.html", "memorandum.html", "results.xlsx"
_HASHES = ".vagpu-report.json"
"""Of the documents as we wrote them, to tell when someone has edited one."""

Maker = Callable[[Results, Mapping[str, pd.DataFrame]], str | bytes]


def _makers(results: Results) -> dict[str, Maker]:
    makers: dict[str, Maker] = {_REPORT: report_page}
    if "aggregate_reserve" in results.summary:
        makers[_MEMORANDUM] = memorandum_page
    return makers | {_WORKBOOK: results_workbook}


def _prepared(results: Results) -> tuple[Results, dict[str, pd.DataFrame]]:
    return without_idle_figures(results), with_derived_tables(results)


def _as_bytes(content: str | bytes) -> bytes:
    return content.encode(errors="backslashreplace") if isinstance(content, str) else content


def _write(path: Path, content: bytes) -> None:
    with atomic_file(path) as partial:
        partial.write_bytes(content)


def _record(folder: Path, contents: Mapping[str, bytes]) -> None:
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    _write(folder / _HASHES, json.dumps({"format_version": 1, "sha256": hashes}).encode())


def add_documents(results: Results, folder: Path) -> None:
    """To a folder that is being written. Whatever fails here, the valuation is still delivered."""
    written, prepared = {}, None
    for name, make in _makers(results).items():
        try:
            prepared = prepared or _prepared(results)
            content = _as_bytes(make(*prepared))
            _write(folder / name, content)
            written[name] = content
        except Exception as error:
            message = f"The results are whole, but {name} could not be made: {error!r}"
            warn(f"{message}. `vagpu report` tries again.", UserWarning)
    with suppress(InputError):
        _record(folder, written)


def keep_edited(folder: Path) -> None:
    """Move aside each document that is no longer as we wrote it. A move needs no disk space."""
    try:
        hashes = dict(json.loads((folder / _HASHES).read_bytes())["sha256"])
    except (OSError, ValueError, LookupError, TypeError):
        hashes = {}
    for path in (folder / name for name in (_REPORT, _MEMORANDUM, _WORKBOOK)):
        if path.is_file() and not _has_hash(path, hashes.get(path.name)):
            names = (path.with_stem(f"{path.stem}.kept-{n}") for n in itertools.count(1))
            kept = next(name for name in names if not name.exists())
            try:
                path.rename(kept)
            except OSError as error:
                cause = f"has been changed, and cannot be moved aside: {error.strerror}"
                raise InputError(Problem(str(path), cause)) from None
            warn(f"{path.name} had been changed, and is kept as {kept}", UserWarning)


def _has_hash(path: Path, expected: str | None) -> bool:
    with suppress(InputError):
        return sha256_of(path) == expected
    return False


def write_report(folder: str | Path) -> list[Path]:
    """Make a result folder's report, memorandum and workbook again, and return their paths.

    Nothing else in the folder changes. A document that was edited is kept under another name.
    """
    folder = Path(folder).expanduser()
    results = read_results(folder)
    try:
        prepared = _prepared(results)
        made = {name: _as_bytes(make(*prepared)) for name, make in _makers(results).items()}
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        cause = f"has results that are not as a run writes them: {error!r}"
        raise InputError(Problem(str(folder), cause)) from error
    keep_edited(folder)
    for name, content in made.items():
        _write(folder / name, content)
    _record(folder, made)
    vouch_for(folder, [*made, _HASHES])
    return [folder / name for name in made]


def write_trace(table: pd.DataFrame, path: Path, note: str) -> None:
    """The table of `explain`: a workbook if the name ends in .xlsx, and else a CSV file."""
    with atomic_file(path, "explain") as partial:
        if path.suffix.lower() == ".xlsx":
            partial.write_bytes(trace_workbook(table, note))
        else:
            write_csv(table, partial)
