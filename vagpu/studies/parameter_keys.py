"""From the numbers in a contract back to the run-file keys that they came from."""

import dataclasses
import typing
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from vagpu.assumptions.mortality import AgeRates
from vagpu.contracts.contract import Contract
from vagpu.core.parameters import Bounded, ByAge, ByYear
from vagpu.core.parts import kind_of

# These are balances of the inforce, not inputs that anyone sets.
_BALANCES = {"premium", "base", "rollup_base", "balance", "locked_rate", "payment"}
_OF_FUNDS = ("fee", "revenue_sharing", "guaranteed_revenue_sharing")


class Slope(NamedTuple):
    """For 1 added to each entry that is in use, and for each entry growing in proportion."""

    added: float = 0.0
    in_proportion: float = 0.0

    def plus(self, other: "Slope") -> "Slope":
        return Slope(self.added + other.added, self.in_proportion + other.in_proportion)


def slopes_by_key(
    contracts: Contract, by_entry: Contract, product: str, run: Mapping[str, Any]
) -> Iterator[tuple[str, Slope]]:
    """`by_entry` holds the derivative by each of the contracts' numbers. A key may come twice."""
    own = run["products"][product].get("assumptions", {})
    for path, slope in _slopes(contracts.assumptions, by_entry.assumptions, ()):
        prefix = ("products", product) if _has(own, path) else ()
        yield ".".join((*prefix, "assumptions", *path)), slope
    for path, slope in _slopes(contracts.product, by_entry.product, ("products", product)):
        yield ".".join(path), slope
    for path, slope in _slopes(contracts.treaties, by_entry.treaties, ("reinsurance",)):
        yield ".".join(path), slope
    for name in _OF_FUNDS:
        values, slopes = getattr(contracts.holdings, name), getattr(by_entry.holdings, name)
        # Contracts that each hold one fund have a single entry, whether or not funds share it.
        is_shared = name != "fee" and values.shape[1] == 1 and values.strides[0] == 0
        if is_shared and len(run["funds"]) > 1:
            yield f"funds.*.{name}", _slope(values, slopes)
            continue
        for place, fund in enumerate(run["funds"]):
            held = contracts.holdings.fund == place
            yield f"funds.{fund}.{name}", _slope(values[held], slopes[held])


def _has(table: Any, path: tuple[str, ...]) -> bool:
    for name in path:
        if not isinstance(table, Mapping) or name not in table:
            return False
        table = table[name]
        if isinstance(table, Mapping) and "class" in table:
            return True
    return True


def _slopes(
    part: Any, by_entry: Any, path: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], Slope]]:
    if isinstance(part, dict):
        for name in part:
            yield from _slopes(part[name], by_entry[name], (*path, name))
    elif isinstance(part, AgeRates):
        if path[-1] == "improvement":
            yield path, _slope(part.by_sex, by_entry.by_sex)
    elif isinstance(part, eqx.Module):
        hints = typing.get_type_hints(type(part), include_extras=True)
        for name in (field.name for field in dataclasses.fields(part)):
            value, slopes, kind = getattr(part, name), getattr(by_entry, name), kind_of(hints[name])
            if not isinstance(value, np.ndarray):
                yield from _slopes(value, slopes, (*path, name))
            elif _is_continuous(kind) and name not in _BALANCES:
                yield (*path, name), _slope(value, slopes, getattr(kind, "ends_in_zero", False))


def _is_continuous(kind: Any) -> bool:
    return isinstance(kind, ByAge | ByYear) or (type(kind) is Bounded and kind.is_continuous)


def _slope(values: np.ndarray, slopes: np.ndarray, zeros_stay: bool = False) -> Slope:
    in_use = values != 0 if zeros_stay else True
    return Slope(float(np.sum(slopes, where=in_use)), float(np.sum(values * slopes)))
