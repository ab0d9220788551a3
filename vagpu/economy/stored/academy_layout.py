"""The names of the files in a scenario folder, and writing one."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import get_args

import numpy as np
import pyarrow as pa
import pyarrow.csv

from vagpu.core.command import current
from vagpu.core.errors import InputError, Problem
from vagpu.economy.curves import parse_tenor, tenor_name
from vagpu.economy.prescribed import ACADEMY_INDICES
from vagpu.economy.scenarios import Scenarios
from vagpu.economy.settings import Factors
from vagpu.economy.stored import base

MARKER = "scenario-set.json"
"""Stands in each folder that we write."""

_ROWS_AT_ONCE = 1024
FORWARD_CURVE, INDEX_MAP = "forwardcurve", "indexmap"
_AIRG_NAMES = {"INT": "INTL", "INTGOV": "ITGVT"}
_ACADEMY_NAME = re.compile(r"(?:UST[_ ](\d+[my])|([a-z]+))(?:[_ -]\d.*)?", re.IGNORECASE)
# The ACLI's generator leaves the unit off its tenors in years.
BARE_TENOR = re.compile(r"UST[_ ](\d\d?(?:\.\d+)?)", re.IGNORECASE)
NO_FUND = re.compile(
    rf"ust([_ ].*)?|.*normaldraws|{INDEX_MAP}|fundmap|picked|{FORWARD_CURVE}|[.~].*", re.IGNORECASE
)


def academy_content(stem: str) -> str | float | None:
    """The index or the tenor that an Academy file name stands for, in either generation."""
    if match := BARE_TENOR.fullmatch(stem):
        return float(match[1]) or None
    if match := _ACADEMY_NAME.fullmatch(stem):
        if match[1]:
            return parse_tenor(match[1])
        name = _AIRG_NAMES.get(match[2].upper(), match[2].upper())
        return name if name in ACADEMY_INDICES else None
    return None


def is_academy_file(path: Path) -> bool:
    return academy_content(path.stem) is not None


def read_marker(path: Path) -> tuple[base.Origin, Factors] | tuple[None, None]:
    if not path.is_file():
        return None, None
    with suppress(OSError, ValueError, TypeError):
        marker = dict(json.loads(path.read_bytes()))
        origin = base.Origin.of_record(path, marker)
        if marker.get("factors") in get_args(Factors):
            return origin, marker["factors"]
    raise InputError(Problem(str(path), "is damaged; write the set again"))


def write_marker(folder: Path, origin: base.Origin, factors: Factors) -> None:
    current().review()
    marker = {**origin.to_record(), "factors": factors, "warnings": list(current().warnings)}
    (folder / MARKER).write_text(json.dumps(marker, indent=2) + "\n", encoding="utf-8")


def write_academy(scenarios: Scenarios, folder: Path, factors: Factors) -> None:
    """Write the 2005 file names, with every digit, so that the set reads back unchanged."""
    lower_case = [name.lower() for name in scenarios.growth]
    for name, growth in scenarios.growth.items():
        reads_back = (academy_content(name) or name) == name and not NO_FUND.fullmatch(name)
        if (
            not (reads_back and re.fullmatch(r"[\w &.+-]+", name))
            or lower_case.count(name.lower()) > 1
        ):
            cause = "cannot be a file name in the Academy layout; rename it, or write Parquet"
            raise InputError(Problem(f"index {name!r}", cause))
        paths = np.insert(growth, 0, 1.0, axis=1)
        if factors == "cumulative":
            np.cumprod(paths, axis=1, out=paths)
        _write_matrix(paths, folder / f"{name}.csv")
    for tenor, yields in scenarios.yields.items():
        _write_matrix(yields, folder / f"UST_{tenor_name(tenor)}.csv")


def _write_matrix(matrix: np.ndarray, path: Path) -> None:
    with path.open("wb") as file:
        for start in range(0, len(matrix), _ROWS_AT_ONCE):
            columns = matrix[start : start + _ROWS_AT_ONCE].T.copy()
            block = pa.table({str(place): column for place, column in enumerate(columns)})
            pyarrow.csv.write_csv(block, file, pyarrow.csv.WriteOptions(include_header=False))
