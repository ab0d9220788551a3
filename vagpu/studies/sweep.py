"""Many valuations that differ in a few keys, on common scenarios."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from vagpu.core.errors import InputError, Problem, setting_error, suggestion
from vagpu.core.memory import Memory
from vagpu.files import sha256_of
from vagpu.projection.projector import Progress
from vagpu.run.inputs import Inforce, Inputs, check_settings, load_inputs
from vagpu.run.manifest import describe_inputs
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.run.stress import applies, obstacle
from vagpu.run.valuation import value_model

Point = tuple[str, dict[str, Any]]

_MARKET_STRESSES = {"equity": (-0.1, 0.1), "rates": (-0.01, 0.01), "volatility": (-0.1, 0.1)}
_ASSUMPTION_STRESSES = (
    "mortality",
    "lapse",
    "lapse_slope",
    "lapse_threshold",
    "lapse_floor",
    "utilization",
    "election",
    "expenses",
)


def sweep(
    run_file: RunFile,
    inforce: Inforce,
    vary: Mapping[str, Sequence[Any]],
    stresses: Sequence[str],
    progress: Progress | None,
) -> Results:
    memory = Memory()
    vary = {key: _listed(key, values) for key, values in vary.items()}
    stresses = [stresses] if isinstance(stresses, str) else stresses
    first = {key: values[0] for key, values in vary.items()}
    inputs = load_inputs(run_file.changed(first), inforce, memory=memory)
    manifest = describe_inputs(inputs)
    with run_file.naming_problems():
        points = list(_points(inputs, vary, stresses))
        # A misspelt key or a value out of range is found before hours are spent on other points.
        for _, changes in points:
            check_settings(run_file.changed(changes))
    keys = list(dict.fromkeys(key for _, changes in points for key in changes))
    if inforce is not None and "inforce.file" in keys:
        raise InputError(Problem("inforce.file", "cannot vary while --inforce replaces it"))
    rows, steps, seconds = [], 0, 0.0
    warnings: dict[str, str] = {}
    hashes = manifest["input_hashes"]
    left_out = [] if vary or stresses else list(_left_out(inputs))
    for number, (name, changes) in enumerate(points):
        inputs = load_inputs(run_file.changed(changes), inforce, memory=memory)
        hashes |= {str(it): sha256_of(it) for it in sorted(inputs.files) if str(it) not in hashes}
        with run_file.naming_problems():
            model = inputs.model(_share_of(progress, number, len(points)))
            results = value_model(inputs, model, manifest={})
        steps, seconds = steps + model.projector.contract_steps, seconds + model.projector.seconds
        rows.append(
            {"point": name} | {key: _cell(changes.get(key)) for key in keys} | results.summary
        )
        for warning in results.warnings[bool(inputs.settings.stress.changes) :]:
            warnings.setdefault(warning, f"{name}: {warning}")
    manifest |= {"contract_steps": steps, "projection_seconds": seconds}
    manifest["warnings"] = left_out + list(warnings.values())
    summary = {"valuation_date": rows[0]["valuation_date"], "points": len(rows)}
    return Results(summary, pd.DataFrame({"contract_id": []}), {"sweep": _table(rows)}, manifest)


def _listed(key: str, values: Any) -> list[Any]:
    """NumPy's numbers become Python's, which are all that a run file holds."""
    values = values.tolist() if hasattr(values, "tolist") else values
    if isinstance(values, str) or not isinstance(values, Sequence) or not values:
        raise InputError(Problem("vary", "needs a list of one or more values", key=key))
    return list(values)


def _points(
    inputs: Inputs, vary: Mapping[str, Sequence[Any]], stresses: Sequence[str]
) -> Iterator[Point]:
    named = {name: dict(_dotted(table)) for name, table in inputs.settings.sweep.items()}
    standard = {} if vary and not stresses else dict(_standard_set(inputs))
    known: dict[str, dict[str, Any]] = {"base": {}, **standard, **named}
    for name in (name for name in stresses if name not in known):
        key = name.rpartition("_")[0]
        if key in _sizes(inputs) and (cause := _obstacle(key, inputs)):
            raise setting_error(f"stress.{key}", cause)
        raise setting_error("sweep", f"no stress is named {name!r}; {suggestion(name, known)}")
    chosen = list(dict.fromkeys(["base", *stresses])) if vary or stresses else list(known)
    for name, values in itertools.product(chosen, itertools.product(*vary.values())):
        grid = dict(zip(vary, values, strict=True))
        if both := grid.keys() & known[name].keys():
            raise setting_error(both.pop(), f"is both varied and set by the stress {name!r}")
        labels = [f"{key}={_cell(value)}" for key, value in grid.items()]
        yield ", ".join([name] * (name != "base" or not grid) + labels), known[name] | grid


def _sizes(inputs: Inputs) -> dict[str, tuple[float, float]]:
    used = (key for key in _ASSUMPTION_STRESSES if applies(key, inputs.block))
    return _MARKET_STRESSES | dict.fromkeys(used, (-0.1, 0.1))


def _obstacle(key: str, inputs: Inputs) -> str | None:
    return obstacle(key, inputs.settings, bool(inputs.context.tenors))


def _left_out(inputs: Inputs) -> Iterator[str]:
    for key in _sizes(inputs):
        if cause := _obstacle(key, inputs):
            yield f"The standard set leaves out stress.{key}, which {cause}."


def _standard_set(inputs: Inputs) -> Iterator[Point]:
    """Each is laid over any stress that the run file has already."""
    for key, (down, up) in _sizes(inputs).items():
        if _obstacle(key, inputs):
            continue
        present = getattr(inputs.settings.stress, key)
        for name, size in (("down", down), ("up", up)):
            both = present + size + (0 if key == "rates" else present * size)
            yield f"{key}_{name}", {f"stress.{key}": both}


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A key in quotes is a whole path, and its value replaces what stands there."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value and "." not in key:
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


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
