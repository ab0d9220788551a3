"""The continuous inputs of a run, by their dotted keys, and how each is changed."""

import dataclasses
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from vagpu.assumptions.age_rates import AgeRates
from vagpu.assumptions.rate_tables import RateTable
from vagpu.contracts.contract import Batch, Contract
from vagpu.contracts.segments.placing import with_positions
from vagpu.contracts.segments.positions import Position
from vagpu.core.arrays import without_repeats
from vagpu.core.parameters import Bounded, ByAge, ByYear, Column
from vagpu.core.parts import default_of, kinds_of
from vagpu.economy.prescribed import ACADEMY
from vagpu.run.inputs import Inputs, with_overrides
from vagpu.run.run_file import join_key, split_key
from vagpu.run.stress import StressSettings, after_returns, stressed_hedging, with_volatility

Path = tuple[str, ...]

# These are balances of the inforce, not inputs that anyone sets.
_BALANCES = {
    "premium",
    "base",
    "rollup_base",
    "balance",
    "locked_rate",
    "payment",
    "highest_value",
    "opening_base",
    "withdrawn",
    "annual_amount",
    "bonus_base",
    "deferral_base",
    "locked_rate_when_empty",
}
_NOT_CONTINUOUS = re.compile(
    r"(.*_)?(age|years?|months|tenor|term|cte_level|percentiles?)|cte_range"
)
_OF_WORK = {"read", "proxy", "nested", "alternatives", "back_test", "optimize"}


class Parameter(NamedTuple):
    """A number or a list in the run file; or else, with `move`, a shift in the market."""

    value: np.ndarray
    is_given: bool = True  # False for a setting's default, which `sensitivities` lists on request
    move: Callable[[Inputs, float], Inputs] | None = None


class Table(NamedTuple):
    """Values that no one key holds, as in a column. `move` makes (1 + scale) x value + shift."""

    move: Callable[[Inputs, float, float], Inputs]


def parameters_of(inputs: Inputs) -> tuple[dict[str, Parameter], dict[str, Table]]:
    found = dict([*_of_contracts(inputs), *_of_settings(inputs), *_of_market(inputs)])
    return (
        {key: it for key, it in found.items() if isinstance(it, Parameter)},
        {key: it for key, it in found.items() if isinstance(it, Table)},
    )


def with_values(
    inputs: Inputs, known: Mapping[str, Parameter], values: Mapping[str, Any]
) -> Inputs:
    moves = {key: move for key in values if (move := known[key].move)}
    if keys := {key: np.asarray(it).tolist() for key, it in values.items() if key not in moves}:
        inputs = with_overrides(inputs, _with_inherited_bands(known, keys))
    for key, move in moves.items():
        inputs = move(inputs, float(values[key]))
    return inputs


def _with_inherited_bands(known: Mapping[str, Parameter], keys: dict[str, Any]) -> dict[str, Any]:
    """A table of bands that is a default must be written whole."""
    tables = {key.rpartition(".")[0] for key in keys if key.rpartition(".")[2].isdecimal()}
    return {
        key: it.value.tolist() for key, it in known.items() if key.rpartition(".")[0] in tables
    } | keys


def _of_contracts(inputs: Inputs) -> Iterator[tuple[str, Parameter | Table]]:
    catalogue, data = inputs.catalogue, inputs.run_file.data
    leaves: dict[Path, tuple[Any, dict[str, Path]]] = {}

    def note(part: Any, key: Path, product: str, field: str, own: Path = ()) -> None:
        for path, default in _continuous(part, ()):
            is_own = own and _has(_at(data, own), path)
            place = (*(own if is_own else key), *path)
            leaves.setdefault(place, (default, {}))[1][product] = (field, *path)

    for name in map(inputs.block.product_name, inputs.block.batches):
        product, assumptions = catalogue.products[name]
        note(assumptions, ("assumptions",), name, "assumptions", ("products", name, "assumptions"))
        note(product, ("products", name), name, "product")
        note(catalogue.treaties.get(name, {}), ("reinsurance",), name, "treaties")
    for place, (default, paths) in leaves.items():
        yield from _entries(place, _at(data, place, default), _in_contracts(paths))
    for table in ("segments", "indices"):
        for name, part in getattr(catalogue.menu, table).items():
            for path, default in _continuous(part, (table, name)):
                yield from _entries(path, _at(data, path, default), _in_positions(path))
    for number, (name, fund) in enumerate(catalogue.offered.items()):
        for path, default in _continuous(fund, ("funds", name)):
            yield from _entries(path, _at(data, path, default), _in_holdings(path[-1], number))


def _entries(path: Path, value: Any, table: Table) -> Iterator[tuple[str, Parameter | Table]]:
    if _is_numbers(value):
        yield join_key(path), Parameter(np.array(value, float))
        return
    yield join_key(path), table
    if isinstance(value, Mapping) and "file" in value:
        scaled = Parameter(np.zeros(()), False, lambda inputs, size: table.move(inputs, size, 0.0))
        yield join_key((*path, "relative_change")), scaled
    if isinstance(value, Mapping) and all(str(age).isdecimal() for age in value):
        for age, rate in value.items():
            yield join_key((*path, str(age))), Parameter(np.array(rate, float), is_given=False)


def _continuous(part: Any, path: Path) -> Iterator[tuple[Path, Any]]:
    """Each with its default."""
    if isinstance(part, dict):
        for name, entry in part.items():
            yield from _continuous(entry, (*path, name))
    elif isinstance(part, AgeRates):
        if path[-1] == "improvement" and type(part) is AgeRates:
            yield path, None
    elif isinstance(part, eqx.Module):
        for field in dataclasses.fields(part):
            value, kind = getattr(part, field.name), kinds_of(type(part))[field.name]
            is_continuous = isinstance(kind, ByAge | ByYear) or (
                type(kind) is Bounded and kind.is_continuous
            )
            if not isinstance(value, np.ndarray | Column):
                yield from _continuous(value, (*path, field.name))
            elif is_continuous and field.name not in _BALANCES:
                yield (*path, field.name), default_of(field)


def _in_contracts(paths: Mapping[str, Path]) -> Table:
    """`paths` lead from each product's contracts to the array."""

    def move(inputs: Inputs, scale: float, shift: float) -> Inputs:
        def moved(batch: Batch) -> Contract:
            if (path := paths.get(inputs.block.product_name(batch))) is None:
                return batch.contracts

            def leaf(part: Any) -> np.ndarray:
                for name in path:
                    part = part[name] if isinstance(part, dict) else getattr(part, name)
                if isinstance(part, RateTable):
                    return part.values
                return part.by_sex if isinstance(part, AgeRates) else part

            old = leaf(batch.contracts)
            new = np.broadcast_to((1 + scale) * without_repeats(old) + shift, old.shape)
            return eqx.tree_at(leaf, batch.contracts, new)

        return replace(inputs, block=inputs.block.with_contracts(moved))

    return Table(move)


def _in_positions(path: Path) -> Table:
    """For a segment's term that comes from a column."""
    _, name, key = path

    def move(inputs: Inputs, scale: float, shift: float) -> Inputs:
        def moved(position: Position) -> Position:
            if position.name != name:
                return position
            value = (1 + scale) * getattr(position.terms, key) + shift
            return replace(position, terms=replace(position.terms, **{key: value}))

        return replace(inputs, block=with_positions(inputs.block, moved))

    return Table(move)


def _in_holdings(name: str, fund: int) -> Table:
    def move(inputs: Inputs, scale: float, shift: float) -> Inputs:
        def moved(batch: Batch) -> Contract:
            holdings = batch.contracts.holdings
            old = getattr(holdings, name)
            new = old + (holdings.fund == fund) * (scale * old + shift)
            return replace(batch.contracts, holdings=replace(holdings, **{name: new}))

        return replace(inputs, block=inputs.block.with_contracts(moved))

    return Table(move)


def _of_settings(inputs: Inputs) -> Iterator[tuple[str, Parameter]]:
    settings, data, rules = inputs.settings, inputs.run_file.data, inputs.settings.rules
    tables = [*rules.tables, *rules.own_tables, "stress"]
    tables += ["fair_value"] * bool(settings.hedging.strategy)
    tables += ["alternative_methodology"] * rules.has_alternative_methodology
    dumped = settings.model_dump(exclude_none=True)
    dumped["reinsurance"] = {
        n: it.model_dump(exclude_none=True) for n, it in inputs.agreements.items()
    }
    for table in map(split_key, [*tables, "reinsurance"]):
        for path, value in _numbers(_at(dumped, table), tuple(table)):
            given = _at(data, path)
            yield join_key(path), Parameter(np.array(value, float), given is not None)
    if settings.is_stochastic and settings.scenarios.model == "academy":
        for index in (index for index in inputs.scenarios.growth if index in ACADEMY["equity"]):
            key, in_force = settings.scenarios.equity_model(index)
            for name, value in in_force.items():
                is_given = _at(data, (*split_key(key), name)) is not None
                yield f"{key}.{name}", Parameter(np.array(value, float), is_given)


def _numbers(value: Any, path: Path) -> Iterator[tuple[Path, Any]]:
    """Counts and seeds are whole numbers. So may an amount be, in a table that no schema types."""
    if path[-1] in _OF_WORK or _NOT_CONTINUOUS.fullmatch(path[-1]):
        return
    if isinstance(value, Mapping):
        for name, entry in value.items():
            yield from _numbers(entry, (*path, str(name)))
    elif _is_numbers(value) and ("strategy" in path or np.array(value).dtype == float):
        yield path, value


def _of_market(inputs: Inputs) -> Iterator[tuple[str, Parameter]]:
    """Shifts from today's market, so each is 0."""
    moves: dict[Path, Callable[[Inputs, float], Inputs]] = {}
    followed = (index for fund in inputs.catalogue.funds.values() for index, _ in fund.proxy)
    for index in dict.fromkeys([*followed, *sorted(inputs.settings.hedging.indices)]):
        moves[index, "level"] = _index_level(index)
        if inputs.settings.is_stochastic:
            moves[index, "return"] = _growth(index, lambda paths, h: paths * np.exp(h / 12))
            moves[index, "volatility"] = _growth(index, lambda it, h: with_volatility(it, 1 + h))
    # A risk-neutral market prices hedges by its model, which a shift in one yield would miss.
    is_priced = inputs.scenarios.market is not None and inputs.settings.hedging.tenors
    if inputs.settings.is_stochastic and not is_priced:
        moves |= {("yield", f"{tenor:g}y"): _yield(tenor) for tenor in inputs.scenarios.yields}
    for path, move in moves.items():
        yield ".".join(("market", *path)), Parameter(np.zeros(()), move=move)


def _index_level(index: str) -> Callable[[Inputs, float], Inputs]:
    def move(inputs: Inputs, size: float) -> Inputs:
        settings, funds = inputs.settings, inputs.catalogue.funds.values()
        exposures = np.array([dict(fund.proxy).get(index, 0.0) for fund in funds])
        shares = dict.fromkeys(settings.hedging.indices, 0.0) | {index: 1.0}
        stress = StressSettings(equity=size, equity_shares=shares)
        hedging = stressed_hedging(
            settings.hedging, stress, inputs.scenarios, settings.valuation_date
        )
        block = after_returns(inputs.block, 1 + size * exposures)
        return replace(
            inputs, block=block, settings=settings.model_copy(update={"hedging": hedging})
        )

    return move


def _growth(index: str, change: Callable[..., np.ndarray]) -> Callable[[Inputs, float], Inputs]:
    def move(inputs: Inputs, size: float) -> Inputs:
        growth = {**inputs.scenarios.growth, index: change(inputs.scenarios.growth[index], size)}
        return replace(inputs, scenarios=replace(inputs.scenarios, growth=growth))

    return move


def _yield(tenor: float) -> Callable[[Inputs, float], Inputs]:
    def move(inputs: Inputs, size: float) -> Inputs:
        yields = {**inputs.scenarios.yields, tenor: inputs.scenarios.yields[tenor] + size}
        return replace(inputs, scenarios=replace(inputs.scenarios, yields=yields))

    return move


def _is_numbers(value: Any) -> bool:
    entries = value if isinstance(value, list | tuple | np.ndarray) else [value]
    is_number = (
        isinstance(it, int | float | np.number) and not isinstance(it, bool) for it in entries
    )
    return len(entries) > 0 and all(is_number)


def _at(table: Any, path: Path | list[str], default: Any = None) -> Any:
    for name in path:
        if not isinstance(table, Mapping) or name not in table:
            return default
        table = table[name]
    return table


def _has(table: Any, path: Path) -> bool:
    """Whether a product's own assumptions set this. Its own class inherits nothing."""
    is_own_class = (_at(table, (*path[:n], "class")) for n in range(1, len(path)))
    return _at(table, path) is not None or any(is_own_class)
