"""Many valuations that differ in a few keys, on common scenarios."""

import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from vagpu.core.errors import InputError, Problem, setting_error, suggestion
from vagpu.core.memory import Memory
from vagpu.engine.projector import Progress
from vagpu.files import sha256_of
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import Checked, Inforce, Inputs, check_settings, load_inputs
from vagpu.run.manifest import describe_inputs
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.run.stress import ASSUMPTION_STRESSES, has_effect, own_rule
from vagpu.run.study_settings import dotted
from vagpu.run.valuation import value_model

Point = tuple[str, dict[str, Any]]

_STANDARD_SIZES = {"equity": 0.1, "rates": 0.01, "volatility": 0.1} | dict.fromkeys(
    ASSUMPTION_STRESSES, 0.1
)
MOST_POINTS = 10_000
_GRID = "vary"  # the one table of [sweep] that is not a named stress


def sweep(
    run_file: RunFile,
    inforce: Inforce,
    vary: Mapping[str, Sequence[Any]],
    stresses: Sequence[str],
    progress: Progress | None,
) -> Results:
    """`vary` replaces the run file's grid."""
    memory, grid = Memory(), grid_of(run_file, vary)
    stresses = [stresses] if isinstance(stresses, str) else stresses
    first = {key: values[0] for key, values in grid.items()}
    inputs = load_inputs(run_file.changed(first), inforce, for_standard=True, memory=memory)
    warn_of_idle_inputs(inputs, "sweep")
    manifest = describe_inputs(inputs)
    with run_file.naming_problems():
        points = list(_points(inputs, grid, stresses))
    keys = list(dict.fromkeys(key for _, changes in points for key in changes))
    if inforce is not None and "inforce.file" in keys:
        raise InputError(Problem("inforce.file", "cannot vary while --inforce replaces it"))
    # A misspelt key or a value out of range is found before hours are spent on other points.
    checked = [_checked(run_file, name, changes) for name, changes in points]
    rows, warnings, steps, seconds = [], {}, 0, 0.0
    hashes = manifest["input_hashes"]
    left_out = [] if grid or stresses else list(_left_out(inputs))
    for number, (name, changes) in enumerate(points):
        inputs = load_inputs(checked[number], inforce, for_standard=True, memory=memory)
        hashes |= {str(it): sha256_of(it) for it in sorted(inputs.files) if str(it) not in hashes}
        with inputs.run_file.naming_problems():
            model = inputs.model(_share_of(progress, number, len(points)))
            results = value_model(inputs, model, manifest={})
        steps, seconds = steps + model.projector.contract_steps, seconds + model.projector.seconds
        rows.append(
            {"point": name} | {key: _cell(changes.get(key)) for key in keys} | results.summary
        )
        # A point's own stress is in its row. The run file's is not, so that warning stays.
        is_own = any(key.partition(".")[0] == "stress" for key in changes)
        shown = inputs.settings.stress.warning if is_own else None
        warnings[name] = [warning for warning in results.warnings if warning != shown]
    manifest |= {"contract_steps": steps, "projection_seconds": seconds}
    manifest["warnings"] = [*left_out, *_without_effect(points, rows), *_each_once(warnings)]
    summary = {"valuation_date": rows[0]["valuation_date"], "points": len(rows)}
    return Results(summary, pd.DataFrame({"contract_id": []}), {"sweep": _table(rows)}, manifest)


def check_sweep(inputs: Inputs) -> None:
    """Each value of the run file's grid, with the other keys at their first, and each stress."""
    grid = grid_of(inputs.run_file, {})
    first = {key: values[:1] for key, values in grid.items()}
    along_each = (point for key in grid for point in _points(inputs, first | {key: grid[key]}, ()))
    for name, changes in [*dict(along_each).items(), *_named(inputs).items()]:
        _checked(inputs.run_file, name, changes)


def _checked(run_file: RunFile, point: str, changes: Mapping[str, Any]) -> Checked:
    named = replace(run_file, name=f"{run_file.name} at the sweep's point {point}")
    return check_settings(named.changed(changes))


def grid_of(run_file: RunFile, vary: Mapping[str, Any]) -> dict[str, Sequence[Any]]:
    """NumPy's numbers become Python's, which are all that a run file holds."""
    grid, source, prefix = {}, _GRID, ""
    tables = run_file.data.get("sweep")
    if not vary and isinstance(tables, Mapping) and isinstance(tables.get(_GRID), Mapping):
        vary, source, prefix = dict(dotted(tables[_GRID])), run_file.name, f"sweep.{_GRID}."
    for key, given in vary.items():
        values = given.tolist() if hasattr(given, "tolist") else given
        if isinstance(values, str) or not isinstance(values, Sequence) or not values:
            cause = "needs a list of one or more values"
            raise InputError(Problem(source, cause, key=prefix + key))
        grid[key] = values
    if (points := math.prod(map(len, grid.values()))) > MOST_POINTS:
        cause = f"makes {points:,} points, and the limit is {MOST_POINTS:,}"
        raise InputError(Problem(source, cause, key=prefix.rstrip(".") or None))
    return grid


def _named(inputs: Inputs) -> dict[str, dict[str, Any]]:
    tables = inputs.settings.sweep
    if "base" in tables:
        raise setting_error("sweep.base", "is the name of the point with no change; choose another")
    return {name: dict(dotted(table)) for name, table in tables.items() if name != _GRID}


def _points(
    inputs: Inputs, grid: Mapping[str, Sequence[Any]], stresses: Sequence[str]
) -> Iterator[Point]:
    known: dict[str, dict[str, Any]] = {"base": {}, **dict(_standard_set(inputs)), **_named(inputs)}
    for name in (name for name in stresses if name not in known):
        key, _, way = name.rpartition("_")
        if key in _STANDARD_SIZES and way in ("down", "up"):
            cause = _obstacle(key, inputs) or "has nothing to change in this block"
            raise setting_error(f"stress.{key}", cause)
        raise setting_error("sweep", f"no stress is named {name!r}; {suggestion(name, known)}")
    chosen = list(dict.fromkeys(["base", *stresses])) if grid or stresses else list(known)
    for name, values in itertools.product(chosen, itertools.product(*grid.values())):
        varied = dict(zip(grid, values, strict=True))
        if both := varied.keys() & known[name].keys():
            raise setting_error(both.pop(), f"is both varied and set by the stress {name!r}")
        labels = [f"{key}={_cell(value)}" for key, value in varied.items()]
        yield ", ".join([name] * (name != "base" or not grid) + labels), known[name] | varied


def _obstacle(key: str, inputs: Inputs) -> str | None:
    cause = inputs.settings.stress_obstacle(key, bool(inputs.context.tenors))
    return cause or (own_rule(key, inputs.block) if key in ASSUMPTION_STRESSES else None)


def _left_out(inputs: Inputs) -> Iterator[str]:
    for key in _STANDARD_SIZES:
        if cause := _obstacle(key, inputs):
            yield f"The standard set leaves out stress.{key}, which {cause}."


def _standard_set(inputs: Inputs) -> Iterator[Point]:
    """Each is laid over any stress that the run file has already."""
    for key, size in _STANDARD_SIZES.items():
        is_idle = key in ASSUMPTION_STRESSES and not has_effect(key, inputs.block)
        if is_idle or _obstacle(key, inputs):
            continue
        present = getattr(inputs.settings.stress, key)
        for way, change in (("down", -size), ("up", size)):
            both = present + change + (0 if key == "rates" else present * change)
            yield f"{key}_{way}", {f"stress.{key}": both}


def _without_effect(points: Sequence[Point], rows: Sequence[dict[str, Any]]) -> Iterator[str]:
    """The keys that change no figure between any two points that differ in them alone."""
    keys = list(dict.fromkeys(key for _, changes in points for key in changes))
    figures = [
        repr([it for name, it in row.items() if name not in ("point", *keys)]) for row in rows
    ]
    for key in keys:
        alike: dict[str, dict[str, str]] = {}
        for row, found in zip(rows, figures, strict=True):
            others = repr([row[other] for other in keys if other != key])
            alike.setdefault(others, {})[repr(row[key])] = found
        compared = [{*each.values()} for each in alike.values() if len(each) > 1]
        if compared and all(len(found) == 1 for found in compared):
            advice = " A sweep values the reserve; for fair values, `vagpu greeks` has a grid."
            yield f"Varying {key} changes no figure." + advice * key.startswith("fair_value.")


def _each_once(by_point: Mapping[str, list[str]]) -> Iterator[str]:
    """Warnings that differ only in their figures are given for the first point that has one."""
    alike: dict[str, dict[str, list[str]]] = {}
    for point, warnings in by_point.items():
        for warning in warnings:
            kind = alike.setdefault(re.sub(r"[\d.,]+", "", warning), {})
            kind.setdefault(point, []).append(warning)
    for kind in alike.values():
        point, warnings = next(iter(kind.items()))
        others = f" ({len(kind)} of the {len(by_point)} points have such a warning)"
        yield from (f"{point}{others * (len(kind) > 1)}: {warning}" for warning in warnings)


def _cell(value: Any) -> Any:
    is_plain = value is None or isinstance(value, str | int | float)
    return value if is_plain else json.dumps(value, default=str).strip('"')


def _table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    mixed = [name for name, dtype in table.dtypes.items() if dtype.kind == "O"]
    return table.assign(**{str(name): table[name].fillna("").astype("str") for name in mixed})


def _share_of(progress: Progress | None, number: int, count: int) -> Progress | None:
    if progress is None:
        return None
    return lambda done, whole: progress(number * whole + done, count * whole)
