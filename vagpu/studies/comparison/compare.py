"""`vagpu compare`: what differs, largest first, and where it begins."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vagpu.core.errors import InputError, Problem
from vagpu.core.settings import validate
from vagpu.core.warning import warn
from vagpu.engine.projector import Progress
from vagpu.files import Table, sha256_of
from vagpu.run.close_settings import CompareSettings
from vagpu.run.inputs import Inforce
from vagpu.run.results import FORMAT_VERSION, Results
from vagpu.run.run_file import RunSource
from vagpu.run.study_settings import dotted
from vagpu.studies.comparison import differences, their_file
from vagpu.studies.comparison.paths import Tracer, is_balance
from vagpu.studies.comparison.sides import Side, is_ours, side_of

Tables = dict[str, pd.DataFrame]
Found = tuple[dict[str, Any], Tables]
_OF_A_SCENARIO = ("scenario_reserve", "greatest_present_value")


def compare(
    ours: RunSource,
    theirs: RunSource | pd.DataFrame,
    inforce: Inforce,
    overrides: Mapping[str, Any],
    progress: Progress | None,
) -> Results:
    own = side_of(ours, inforce, overrides, progress)
    with own.run_file.naming_problems():
        given = own.run_file.data.get("compare", {})
        settings = validate(CompareSettings, given, own.run_file.folder, "compare")
        if not isinstance(theirs, pd.DataFrame) and is_ours(theirs):
            other = side_of(theirs, None, {}, progress)
            name, hashes = other.name, other.hashes
            _warn_of_idle(settings, "between two of our own runs", "columns", "scales")
            summary, tables = _with_results(own, other, settings)
        else:
            source: Any = Path(theirs).expanduser() if isinstance(theirs, str | Path) else theirs
            table = their_file.read_theirs(source, settings)
            name = table.name
            hashes = {str(source.resolve()): sha256_of(source)} if isinstance(source, Path) else {}
            against = _with_cash_flows if their_file.has_cash_flows(table) else _with_contracts
            summary, tables = against(own, table, settings)
    listed = ("differences", "summary_differences", "unmatched", "partings")
    agrees = not any(len(tables.get(it, ())) for it in listed)
    largest = np.abs(tables["differences"]["difference"].to_numpy(float)).max(initial=0.0)
    summary = {"ours": own.name, "theirs": name, "agrees": agrees, **summary}
    manifest = {
        "format_version": FORMAT_VERSION,
        "input_hashes": own.hashes | hashes,
        "run_file": {"compare": settings.model_dump(mode="json", exclude_none=True)},
        "warnings": [],
    }
    no_contracts = pd.DataFrame({"contract_id": []}, dtype="str")
    return Results(summary | {"largest_difference": float(largest)}, no_contracts, tables, manifest)


def _warn_of_idle(settings: CompareSettings, where: str, *keys: str) -> None:
    for key in keys:
        if getattr(settings, key) != CompareSettings.model_fields[key].default:
            warn(f"compare.{key} has no effect {where}.")


def _by_id(side: Side) -> pd.DataFrame:
    contracts = side.results.contracts
    if (
        "contract_id" not in contracts
        or not len(contracts)
        or contracts.duplicated("contract_id").any()
    ):
        raise InputError(Problem(side.name, "has no results by contract to compare"))
    return contracts.set_index("contract_id").select_dtypes("number")


def _of_contracts(ours: pd.DataFrame, theirs: pd.DataFrame, settings: CompareSettings) -> Found:
    shared, figures = (
        ours.index.intersection(theirs.index),
        ours.columns.intersection(theirs.columns),
    )
    if not len(shared):
        first = f"Ours begin with {ours.index[0]!r}, and theirs with {theirs.index[0]!r}."
        warn(f"No contract id is on both sides. {first}")
    cells = differences.side_by_side(
        ours.loc[shared, figures], theirs.loc[shared, figures], settings
    )
    apart, alone = differences.differing(cells), differences.unmatched(ours.index, theirs.index)
    summary = {
        "contracts_compared": len(shared),
        "contracts_differing": apart["contract_id"].nunique(),
        "only_in_ours": len(ours) - len(shared),
        "only_in_theirs": len(theirs) - len(shared),
    }
    totals = differences.totals(cells)
    return summary, {"difference_totals": totals, "differences": apart, "unmatched": alone}


def _with_contracts(own: Side, table: Table, settings: CompareSettings) -> Found:
    _warn_of_idle(settings, "on a file of contracts", "scenario", "traced", "count_tolerance")
    ours = _by_id(own)
    return _of_contracts(ours, their_file.their_contracts(table, ours.columns, settings), settings)


def _with_cash_flows(own: Side, table: Table, settings: CompareSettings) -> Found:
    _warn_of_idle(settings, "on a file of cash flows, all of which is traced", "traced")
    cells, lacking, months = their_file.cash_flow_cells(table, Tracer(own.inputs), settings)
    keys = list(cells.columns[: list(cells).index("month")])
    parted = differences.partings(cells, keys)
    summary = {
        "period_months": months,
        "paths_compared": len(cells.drop_duplicates(keys)),
        "paths_differing": len(parted),
        "only_in_theirs": len(lacking),
    }
    flows = cells[~cells["figure"].map(is_balance).astype(bool)]
    return summary, {
        "partings": parted,
        "difference_totals": differences.totals(flows),
        "differences": differences.differing(cells),
        "unmatched": pd.DataFrame({keys[0]: lacking, "only_in": "theirs"}, dtype="str"),
    }


def _with_results(own: Side, other: Side, settings: CompareSettings) -> Found:
    summary, tables = _of_contracts(_by_id(own), _by_id(other), settings)
    figures = pd.DataFrame(
        {key: it for key, it in side.results.summary.items() if type(it) in (int, float)}
        for side in (own, other)
    )
    cells = differences.side_by_side(figures[:1], figures[1:].set_axis([0]), settings)
    tables["summary_differences"] = differences.differing(cells).drop(columns=0)
    tables["setting_differences"] = _settings_apart(own.results, other.results)
    if len(ids := tables["differences"]["contract_id"].unique()[: settings.traced]):
        scenario = settings.scenario or _most_apart(own.results, other.results)
        try:
            tracers = Tracer(own.inputs), Tracer(other.inputs)
        except InputError as error:
            warn(f"No contract was traced to where it parts. {error}")
        else:
            summary["scenario"] = scenario
            tables["partings"] = _traced_apart(tracers, list(ids), scenario, settings)
    return summary, tables


def _settings_apart(*both: Results) -> pd.DataFrame:
    """Run-file keys, but for the comparison's own."""
    one, other = (dict(dotted(it.manifest.get("run_file", {}))) for it in both)
    rows = [
        (key, *("" if it.get(key) is None else str(it[key]) for it in (one, other)))
        for key in one | other
        if one.get(key) != other.get(key) and not key.startswith("compare.")
    ]
    return pd.DataFrame(rows, columns=["key", "ours", "theirs"], dtype="str")


def _most_apart(*both: Results) -> int:
    one, other = (it.tables.get("scenarios", pd.DataFrame()) for it in both)
    key = next((it for it in _OF_A_SCENARIO if it in one and it in other), None)
    if key is None or not (count := min(len(one), len(other))):
        return 1
    return 1 + int(np.abs(one[key].to_numpy()[:count] - other[key].to_numpy()[:count]).argmax())


def _traced_apart(
    tracers: tuple[Tracer, Tracer], ids: list[str], scenario: int, settings: CompareSettings
) -> pd.DataFrame:
    months = math.lcm(*(it.months for it in tracers))
    ends = range(0, max(it.horizon for it in tracers) + 1, months)
    lines, cells = list(dict.fromkeys(line for it in tracers for line in it.lines)), []
    for name in ids:
        found = [np.flatnonzero(it.labels["contract_id"] == name) for it in tracers]
        if all(map(len, found)):  # The Alternative Methodology projects nothing.
            ours, theirs = (
                it.path(positions, scenario).reindex(columns=lines, fill_value=0.0)
                for it, positions in zip(tracers, found, strict=True)
            )
            where = {"contract_id": name, "scenario": scenario}
            cells.append(their_file.path_cells(ours, theirs, months, ends, settings, where))
    if not cells:
        return pd.DataFrame({"contract_id": []}, dtype="str")
    return differences.partings(pd.concat(cells, ignore_index=True), ["contract_id", "scenario"])
