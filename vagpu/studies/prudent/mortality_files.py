"""Prudent Estimate tables as files that a run file can name."""

import json
from pathlib import Path

from vagpu.assumptions.mortality_tables import FORMAT_VERSION
from vagpu.run.results import Results
from vagpu.studies.prudent.credibility import SEX_NAMES
from vagpu.studies.prudent.standards import clause

NO_END = 2300
"""The latest `improve_until` that a run file takes."""

# The run-file key that names each file, what it holds, and how its columns begin in the results.
_FILES = (("table", "mortality", ""), ("improvement", "improvement", "improvement_"))


def write_mortality(results: Results, folder: Path, destination: Path) -> None:
    """Write into `folder` the files that will stand in `destination`."""
    rates, members = results.tables["mortality"], results.tables["segment_products"]
    rules = clause(results.summary["standard"], "whole")
    lines = ["# For the run file. Every key is given, so that none is taken from [assumptions]."]
    for segment in results.tables["segments"].to_dict("records"):
        name = segment["segment"]
        keys: dict[str, str | float] = {}
        own = rates[rates["segment"] == name].set_index("age")
        for key, kind, prefix in _FILES:
            titles = (
                f"# Prudent Estimate {kind} by {rules}\n"
                f"# Age basis: {segment['age_basis'].replace('_', ' ')}\n"
                f"# Format version: {FORMAT_VERSION}\n"
            )
            by_sex = own[[prefix + sex for sex in SEX_NAMES]].set_axis(list(SEX_NAMES), axis=1)
            file = f"{kind}-{name}.csv"
            text = titles + by_sex.to_csv(float_format="%.15f", lineterminator="\n")
            (folder / file).write_text(text, encoding="utf-8")
            keys[key] = (destination / file).expanduser().resolve().as_posix()
        keys |= {"multiplier": 1.0, "table_year": segment["table_year"], "improve_until": NO_END}
        for product in members.loc[members["segment"] == name, "product"]:
            lines += ["", f"[products.{_toml(product)}.assumptions.mortality]"]
            lines += [f"{key} = {_toml(value)}" for key, value in keys.items()]
    (folder / "mortality.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")


def _toml(value: str | float) -> str:
    return json.dumps(value, ensure_ascii=False)
