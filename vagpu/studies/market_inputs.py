"""The inputs that reach a reserve through its market, or only after the ledger."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vagpu.core.errors import InputError
from vagpu.run.inputs import Inputs, with_market_settings
from vagpu.run.stress import with_volatility

_TABLES = ("assets", "scenarios", "reserve", "reinsurance")
# Counts, terms and levels; and the chances of a change of regime, which move paths in jumps.
_NOT_CONTINUOUS = {"count", "seed", "tenor", "cte_level", "p12", "p21"}


class Nudge(NamedTuple):
    """`moved` gives the inputs after a small change. `value` is None if it has no scale."""

    name: str
    value: float | None
    moved: Callable[[float], Inputs]


def nudges(inputs: Inputs) -> Iterator[Nudge]:
    for table in _TABLES:
        for key, value in _numbers(inputs.run_file.data.get(table, {}), table):
            if table != "reinsurance" or ".aggregate." in key:
                yield _of_key(inputs, key, value)
    if isinstance(spreads := inputs.run_file.data.get("assets", {}).get("spread"), list | tuple):
        yield _of_list(inputs, "assets.spread", spreads)
    for index in {index: 0 for fund in inputs.catalogue.funds.values() for index, _ in fund.proxy}:
        yield _of_index(inputs, index, "return", None, lambda paths, h: paths * np.exp(h / 12))
        yield _of_index(
            inputs, index, "volatility", 1.0, lambda paths, h: with_volatility(paths, 1 + h)
        )
    for tenor in inputs.scenarios.yields:
        yield _of_yield(inputs, tenor)


def _numbers(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, float]]:
    for name, value in table.items():
        key = f'{prefix}."{name}"' if "." in name else f"{prefix}.{name}"
        if isinstance(value, Mapping):
            yield from _numbers(value, key)
        elif type(value) in (int, float) and name not in _NOT_CONTINUOUS:
            yield key, value


def _of_key(inputs: Inputs, key: str, value: float) -> Nudge:
    return Nudge(key, value, lambda h: with_market_settings(inputs, {key: value + h}))


def _of_list(inputs: Inputs, key: str, values: Sequence[float]) -> Nudge:
    return Nudge(key, None, lambda h: with_market_settings(inputs, {key: [x + h for x in values]}))


def _of_index(
    inputs: Inputs, index: str, name: str, value: float | None, move: Callable[..., np.ndarray]
) -> Nudge:
    def moved(size: float) -> Inputs:
        growth = {**inputs.scenarios.growth, index: move(inputs.scenarios.growth[index], size)}
        return replace(inputs, scenarios=replace(inputs.scenarios, growth=growth))

    return Nudge(f"market.{index}.{name}", value, moved)


def _of_yield(inputs: Inputs, tenor: float) -> Nudge:
    def moved(size: float) -> Inputs:
        yields = {**inputs.scenarios.yields, tenor: inputs.scenarios.yields[tenor] + size}
        return replace(inputs, scenarios=replace(inputs.scenarios, yields=yields))

    return Nudge(f"market.yield.{tenor:g}y", None, moved)


def nudged(nudge: Nudge) -> tuple[float, Inputs] | None:
    """A step up or, at a bound, down. None if the input cannot move by so little."""
    size = 1e-7 * max(abs(nudge.value or 0.0), 1.0)
    for step in (size, -size):
        try:
            return step, nudge.moved(step)
        except InputError:
            continue
    return None
