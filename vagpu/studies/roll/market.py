"""A run file's keys that describe the market, moved to the end of a path."""

import datetime
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vagpu.contracts.funds import ControlledBlend
from vagpu.core.warning import warn
from vagpu.economy import Scenarios, ScenarioSettings
from vagpu.economy.curves import by_tenor, tenor_name
from vagpu.economy.interest import reversion_level, starting_curve
from vagpu.economy.sofr import inline_sofr
from vagpu.projection.market import Market
from vagpu.run.inputs import Inputs
from vagpu.studies.roll.outlook import Outlook

Data = dict[str, Any]

_GENERATORS = (
    "scenarios",
    "fair_value.scenarios",
    "hedging.proxy.scenarios",
    "forecast.scenarios",
    "vm21.prescribed.market_paths",
)
_YIELDS = {"ag43.one_year_cmt": 1.0, "ag43.five_year_cmt": 5.0}
_YIELDS |= {"vm21.prescribed.ten_year_yield": 10.0}
_LEVEL_TENOR = 10.0


def place_of(data: Data, key: str) -> tuple[Data, str]:
    """The table that holds a dotted key, or an empty one, and the key's own name."""
    *parents, name = key.split(".")
    for parent in parents:
        data = data.get(parent) or {}
    return data, name


def move_yields(data: Data, inputs: Inputs, outlook: Outlook) -> None:
    """Every generator starts again from its own curve, plus the path's change at each tenor."""
    settings, today = inputs.settings, inputs.settings.valuation_date
    for key in _GENERATORS:
        table, name = place_of(data, key)
        if table.get(name):
            own: Any = settings
            for part in key.split("."):
                own = getattr(own, part)
            _restart(table[name], own, outlook, today, settings.scenarios)
    for key, tenor in _YIELDS.items():
        table, name = place_of(data, key)
        if name in table:
            moved = table[name] + outlook.shift(tenor)
            table[name] = max(moved, 0.0) if key.startswith("ag43") else moved
    if any(it.any() for it in outlook.yield_changes.values()):
        _shift_stored(data, inputs, outlook.shift(_LEVEL_TENOR))


def _restart(
    table: Data, own: Any, outlook: Outlook, today: datetime.date, runs: ScenarioSettings
) -> None:
    if not isinstance(own, ScenarioSettings):
        own = runs.model_copy(update={key: getattr(own, key, None) for key in table})
    if "starting_yields" in table:
        curve = starting_curve(own, today)
        # One tenor stands for a parallel change.
        bends = outlook.yield_changes if len(outlook.yield_changes) > 1 else ()
        table["starting_yields"] = {
            tenor_name(it): round(curve.at(it) + outlook.shift(it), 12)
            for it in sorted({*curve.tenors.tolist(), *bends})
        }
    sofr = own.sofr and inline_sofr(own.sofr, own.read, today)
    if sofr is not None and sofr.swap_rates is not None:
        quotes = by_tenor(sofr.swap_rates).items()
        moved = {tenor_name(k): round(it + outlook.shift(k), 12) for k, it in quotes}
        table["sofr"] = {"swap_rates": moved}
    elif sofr is not None:
        table["sofr"] = sofr.model_dump(exclude_none=True)
        if any(it.any() for it in outlook.yield_changes.values()):
            warn("A SOFR curve follows the path's yields only if it is given as swap rates.")
    if "mean_reversion" in table and isinstance(own.mean_reversion, Path):
        table["mean_reversion"] = reversion_level(own, today)


def _shift_stored(data: Data, inputs: Inputs, change: float) -> None:
    settings = inputs.settings
    if settings.assets.earned_rate is not None:
        warn("assets.earned_rate is level, so it does not follow the path's yields.")
    if (priced := settings.fair_value.scenarios) is not None and priced.path is not None:
        warn("The stored scenarios of the fair value do not follow the path's yields.")
    if not settings.has_scenarios or settings.scenarios.starting_yields is not None:
        return
    if settings.scenarios.risk_neutral is not None:
        return
    if inputs.scenarios.market or settings.stress_obstacle("rates", bool(inputs.context.tenors)):
        warn("The stored scenarios do not follow the path's yields.")
        return
    data.setdefault("stress", {})["rates"] = round(settings.stress.rates + change, 12)
    warn(
        "Stored scenarios cannot start from another curve. Their yields all move by the path's "
        "change at 10 years, through stress.rates, and their funds' returns stay as they are."
    )


def move_volatilities(
    data: Data, inputs: Inputs, path: Scenarios, market: Market, months_per_step: int
) -> None:
    """Those that the path has realised, where a fund or a rule follows one."""
    ahead = {
        index: np.pad(it, [(0, 0), (0, 1)], constant_values=1) for index, it in path.growth.items()
    }
    for name, fund in inputs.catalogue.offered.items():
        if isinstance(fund.proxy, ControlledBlend):
            realised = float(np.sqrt(fund.proxy.variances(ahead)[0, -1]))
            data["funds"][name]["volatility_control"]["starting_volatility"] = realised
    watched = {it for batch in inputs.block.batches for it in batch.contracts.holdings.watched}
    tables = [(it, dict(it)) for it in _tables_in([data["products"], data["assumptions"]])]
    for index in (it for it in watched if it.volatility is not None):
        state = index.start(1.0)
        for level in market.funds[inputs.catalogue.place_of(index.name), :, 0].cumprod():
            state = index.moved(state, level, months_per_step / 12)
        for table, was in tables:
            if {"half_life_months": 12.0} | was == index._asdict():
                table["volatility"] = float(np.sqrt(state.variance))


def move_indices(
    data: Data, inputs: Inputs, market: Market, months_per_step: int
) -> dict[str, float]:
    """Those that segments follow. It gives their price levels."""
    for name, terms in inputs.catalogue.menu.indices.items():
        prices = market.funds[inputs.catalogue.place_of_price(name), :, 0]
        data["indices"][name]["level"] = float(terms.level * prices.prod())
        if (variance := terms.opening_variance) is not None:
            for growth in prices:
                variance = terms.next_variance(variance, growth, months_per_step / 12)
            data["indices"][name]["volatility"] = float(np.sqrt(variance))
    return {name: data["indices"][name]["level"] for name in inputs.catalogue.menu.indices}


def _tables_in(value: Any) -> Iterator[Data]:
    if isinstance(value, dict):
        yield value
    if isinstance(value, Mapping | list):
        for entry in value.values() if isinstance(value, Mapping) else value:
            yield from _tables_in(entry)
