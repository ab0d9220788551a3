"""The change between two valuations, a step at a time: inforce, market, assumptions, method."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from vagpu.core.memory import Memory
from vagpu.core.settings import merged, validate
from vagpu.economy.curves import tenor_name
from vagpu.economy.interest import reversion_level, starting_curve
from vagpu.engine.projector import Progress
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import Inforce, check_settings, load_inputs
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.run.settings import RunSettings
from vagpu.run.valuation import value_model

# The method is all that these leave.
_TABLES = {
    "inforce": ("valuation_date", "inforce", "funds", "products", "reinsurance"),
    "market": ("scenarios", "assets", "fair_value", "hedging"),
    "assumptions": ("assumptions", "stress", "products"),
}
# What was held on the earlier date may have expired by the later, so it moves with the inforce.
_HOLDINGS = (
    ("assets", "bonds"),
    ("assets", "starting_assets"),
    ("hedging", "positions"),
    ("ag43", "model_office"),
)
_BY_ISSUE_YEAR = ("discount_rate", "reference_rate", "valuation_rate", "current_credited_rate")
# These may name a folder, or a file with no suffix.
_PATH_KEYS = ("file", "path", "rate_paths", "results", "history", "yields", "factors")


def attribute(
    before: RunFile,
    after: RunFile,
    inforces: tuple[Inforce, Inforce],
    progress: Progress | None,
) -> Results:
    """The results of `after`, with the table `attribution`."""
    for run_file in (before, after):  # The steps between are made of their keys.
        check_settings(run_file)
    steps = {name: check_settings(run_file) for name, run_file in _steps(before, after)}
    memory, rows, manifests = Memory(), [], []
    for name, checked in steps.items():
        inputs = load_inputs(checked, inforces[name != "before"], for_standard=True, memory=memory)
        is_between = name in _TABLES
        if not is_between:
            warn_of_idle_inputs(inputs, "attribute")
        with inputs.run_file.naming_problems():
            results = value_model(
                inputs, inputs.model(progress), manifest={} if is_between else None
            )
        summary = results.summary
        manifests.append(results.manifest)
        rows.append((name, summary["aggregate_reserve"], summary["cash_surrender_value"]))
    table = pd.DataFrame(rows, columns=["step", "aggregate_reserve", "cash_surrender_value"])
    table["change"] = table["aggregate_reserve"].diff().fillna(0.0)
    above = table["aggregate_reserve"] - table["cash_surrender_value"]
    table["change_above_cash_value"] = above.diff().fillna(0.0)
    changes = {
        f"change_from_{step}": change for step, change in table[["step", "change"]].values[1:]
    }
    summary = summary | {"aggregate_reserve_before": rows[0][1]} | changes
    manifest = results.manifest | {
        "before": {key: manifests[0][key] for key in ("input_hashes", "run_file")},
        **{
            key: sum(it[key] for it in manifests)
            for key in ("contract_steps", "projection_seconds")
        },
    }
    return Results(summary, results.contracts, results.tables | {"attribution": table}, manifest)


def _steps(before: RunFile, after: RunFile) -> Iterator[tuple[str, RunFile]]:
    yield "before", before
    data = _with_full_paths(before.data, before.folder)
    new = _with_full_paths(after.data, after.folder)
    old = data
    for step, tables in _TABLES.items():
        data = {key: table for key, table in data.items() if key not in tables}
        data |= {key: new[key] for key in tables if key in new}
        if step == "inforce":
            data |= {"products": _on_old_assumptions(old, new), "funds": _on_old_proxies(old, new)}
            data = _with_new_holdings(merged(data, _old_yields(before)), new)
        elif step == "market":
            data["funds"] = new.get("funds")
        yield step, replace(after, name=f"{before.name} after the {step} step", data=data)
    yield "method", after


def _old_yields(before: RunFile) -> dict[str, Any]:
    """A history of yields would be read on the later date, and move the market a step early."""
    settings = validate(RunSettings, before.data, before.folder)
    scenarios, date = settings.scenarios, settings.valuation_date
    read: dict[str, Any] = {}
    if isinstance(scenarios.starting_yields, Path):
        curve = starting_curve(scenarios, date)
        names = map(tenor_name, curve.tenors.tolist())
        read["starting_yields"] = dict(zip(names, curve.yields.tolist(), strict=True))
    if isinstance(scenarios.mean_reversion, Path):
        read["mean_reversion"] = reversion_level(scenarios, date)
    return {"scenarios": read}


def _with_new_holdings(data: dict[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """New sales bring the rates of their issue years."""
    data = merged({}, data)
    for table, key in _HOLDINGS:
        if data.get(table, {}).pop(key, None) is not None and key in new.get(table, {}):
            data[table][key] = new[table][key]
    for key in _BY_ISSUE_YEAR:
        both = [it.get("ag43", {}).get(key) for it in (new, data)]
        if all(
            isinstance(it, Mapping) and all(str(year).isdecimal() for year in it) for it in both
        ):
            data["ag43"][key] = {str(year): rate for it in both for year, rate in it.items()}
    return data


def _on_old_assumptions(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """A new product has no old assumptions, and enters on its own."""
    products = {}
    for name, table in new.get("products", {}).items():
        if name in old.get("products", {}):
            own = old["products"][name].get("assumptions", {})
        else:
            given = table.get("assumptions", {})
            own = merged(new.get("assumptions", {}), given)
            own |= {key: rule for key, rule in given.items() if "class" in rule}
        products[name] = {**table, "assumptions": own}
    return products


def _on_old_proxies(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: {**table, "proxy": old.get("funds", {}).get(name, table).get("proxy")}
        for name, table in new.get("funds", {}).items()
    }


def _with_full_paths(value: Any, folder: Path, key: str = "") -> Any:
    """So that tables from run files in different folders can stand in one."""
    if isinstance(value, Mapping):
        return {name: _with_full_paths(entry, folder, name) for name, entry in value.items()}
    if isinstance(value, Path):
        return folder / value.expanduser()
    if not isinstance(value, str):
        return value
    file = value.rpartition(":")[0] if key == "class" else value
    names_a_file = Path(file).suffix or key in _PATH_KEYS
    return str(folder / value) if names_a_file and os.path.exists(folder / file) else value  # noqa: PTH110
