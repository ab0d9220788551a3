"""What a run was given and what it ran on, from its manifest, as tables of text."""

import json
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any

import pandas as pd

from vagpu.report.labels import standard_name, wording
from vagpu.run.results import Results


def title(results: Results) -> str:
    return wording("labels")["commands"].get(results.manifest.get("command", "run"), "Results")


def subtitle(results: Results) -> str:
    summary = results.summary
    facts = [standard_name(summary["standard"])] if "standard" in summary else []
    facts += [f"As of {summary['valuation_date']}"] if "valuation_date" in summary else []
    for key in ("contracts", "scenarios", "points"):
        if count := summary.get(key):
            facts.append(f"{count:,} {key[:-1] if count == 1 else key}")
    return " · ".join(facts)


def settings(results: Results, patterns: str = "*") -> dict[str, str]:
    """The run file's dotted keys that match any of the patterns, which "|" separates."""
    return {
        key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for key, value in _dotted(results.manifest.get("run_file", {}))
        if any(fnmatchcase(key, pattern) for pattern in patterns.split("|"))
    }


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """An empty table can matter, as a rider on its defaults does; only those are kept."""
    for key, value in table.items():
        is_schedule = isinstance(value, Mapping) and all(name[:1].isdigit() for name in value)
        if isinstance(value, Mapping) and not is_schedule:
            yield from _dotted(value, f"{prefix}{key}.")
        elif value not in ({}, []) or prefix.startswith(("products.", "reinsurance.")):
            yield prefix + key, value


def software(results: Results) -> dict[str, str]:
    manifest = results.manifest
    versions = ", ".join(map(" ".join, manifest.get("versions", {}).items()))
    facts = {
        "Command": f"vagpu {manifest.get('command', 'run')}",
        "Versions": versions,
        "Device": manifest.get("device"),
        "Precision": settings(results, "engine.precision").get("engine.precision"),
        "Contract-steps projected": f"{manifest.get('contract_steps', 0):,}",
    }
    return {name: fact for name, fact in facts.items() if fact}


def inputs(results: Results) -> dict[str, str]:
    earlier = results.manifest.get("before", {}).get("input_hashes", {})
    return earlier | results.manifest.get("input_hashes", {})


def as_frame(pairs: Mapping[str, str], *columns: str) -> pd.DataFrame:
    return pd.DataFrame(list(pairs.items()), columns=list(columns), dtype="str")
