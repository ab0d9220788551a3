"""What a run was given and what it ran on, from its manifest, as tables of text."""

import json
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any

import pandas as pd

from vagpu.report.labels import in_words, wording
from vagpu.reserves.registry import standard_named
from vagpu.run.results import Results


def standard(results: Results) -> str:
    """Empty for a study that has none, or a sweep over several."""
    names = set(results.tables.get("sweep", pd.DataFrame()).get("standard", ()))
    return results.summary.get("standard", names.pop() if len(names) == 1 else "")


def uses_scenarios(results: Results) -> bool:
    """Not a formula reserve, nor a block that the Alternative Methodology values whole."""
    if "cte" in results.summary and "scenarios" in results.tables:
        return len(results.scenarios) > 0
    return results.summary.get("scenarios") != 0


def title(results: Results) -> str:
    return wording("labels")["commands"].get(results.manifest.get("command", "run"), "Results")


def subtitle(results: Results) -> str:
    summary = results.summary
    facts = [in_words("standard", name)] if (name := standard(results)) else []
    facts += [f"As of {summary['valuation_date']}"] if "valuation_date" in summary else []
    for key in ("contracts", "scenarios", "points"):
        if count := summary.get(key):
            facts.append(f"{count:,} {key[:-1] if count == 1 else key}")
    return " · ".join(facts)


def settings(results: Results, patterns: str = "*", but: str = "") -> dict[str, str]:
    """The run file's dotted keys that match any of `patterns`, and none of `but`."""
    return {
        key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for key, value in _dotted(results.manifest.get("run_file", {}))
        if matches(key, patterns) and not matches(key, but)
    }


def matches(name: str, patterns: str) -> bool:
    """Any of the shell-style patterns, which "|" separates."""
    return any(fnmatchcase(name, pattern) for pattern in patterns.split("|"))


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """An empty table can matter, as a rider on its defaults does; only those are kept."""
    for key, value in table.items():
        if isinstance(value, Mapping) and not _is_schedule(value):
            yield from _dotted(value, f"{prefix}{key}.")
        elif value not in ({}, []) or prefix.startswith(("products.", "reinsurance.")):
            yield prefix + key, value


def _is_schedule(table: Mapping[str, Any]) -> bool:
    """By age, year or tenor. A product's name may start with a digit too."""
    return all(name[:1].isdigit() and not isinstance(it, Mapping) for name, it in table.items())


def software(results: Results) -> dict[str, str]:
    manifest = results.manifest
    versions = ", ".join(map(" ".join, manifest.get("versions", {}).items()))
    # Whatever is valued contract by contract is in float64, and does not read this key.
    has_kernel = (
        manifest.get("contract_steps") and standard_named(standard(results)).calibration_table
    )
    precision = settings(results).get("engine.precision") if has_kernel else None
    facts = {
        "Command": f"vagpu {manifest.get('command', 'run')}",
        "Versions": versions,
        "Device": manifest.get("device"),
        "Precision across scenarios": precision,
        "Contract-steps projected": f"{manifest.get('contract_steps', 0):,}",
    }
    return {name: fact for name, fact in facts.items() if fact}


def inputs(results: Results) -> dict[str, str]:
    earlier = results.manifest.get("before", {}).get("input_hashes", {})
    return earlier | results.manifest.get("input_hashes", {})


def as_frame(pairs: Mapping[str, str], *columns: str) -> pd.DataFrame:
    return pd.DataFrame(list(pairs.items()), columns=list(columns), dtype="str")
