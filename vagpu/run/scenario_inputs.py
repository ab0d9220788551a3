"""The scenarios that a run needs: its funds' indices and its yields, over its horizon."""

from typing import Any

import numpy as np

from vagpu.contracts.catalogue import Catalogue
from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.core.memory import Memory
from vagpu.core.parameters import Context
from vagpu.economy import Scenarios, available_indices, calibration_index, load_scenarios
from vagpu.economy.load import with_price_returns
from vagpu.run.settings import RunSettings
from vagpu.run.stress import INCONSISTENT_PRICES, stressed_scenarios


def run_scenarios(
    settings: RunSettings,
    catalogue: Catalogue,
    context: Context,
    months: int,
    memory: Memory,
    changes: dict[str, Any] | None = None,
) -> Scenarios:
    if not settings.has_scenarios:
        raise setting_error("scenarios", "is required")
    for key in settings.stress.changes:
        if changes and key in ("rates", "volatility"):
            raise setting_error(f"stress.{key}", INCONSISTENT_PRICES)
    chosen = settings.scenarios.model_copy(update=changes)
    wanted: dict[str, Any] = {
        "months": months,
        "valuation_date": settings.valuation_date,
        "indices": _indices(settings, catalogue, context),
        "tenors": sorted(context.tenors | settings.tenors),
    }
    priced = list(catalogue.menu.indices)
    loaded = memory.latest(
        "scenarios",
        (chosen, wanted, priced),
        lambda: with_price_returns(load_scenarios(chosen, **wanted), chosen, priced),
    )
    return stressed_scenarios(loaded, settings.stress)


def level_scenario(
    settings: RunSettings, catalogue: Catalogue, context: Context, months: int
) -> Scenarios:
    """A model needs a market, even where its standard prescribes every return."""
    indices = (index for fund in catalogue.funds.values() for index, _ in fund.proxy)
    growth = dict.fromkeys(indices, np.ones((1, months)))
    yields = dict.fromkeys(context.tenors | settings.tenors, np.zeros((1, months + 1)))
    return Scenarios(1, months, growth, yields)


def _indices(settings: RunSettings, catalogue: Catalogue, context: Context) -> list[str]:
    known, problems = available_indices(settings.scenarios), Problems()
    wanted = {calibration_index(settings.scenarios), *settings.hedging.indices}
    for name, fund in catalogue.funds.items():
        for index, _ in fund.proxy:
            wanted.add(index)
            if index not in known:
                cause = f"the scenarios have no index {index!r}; {suggestion(index, known)}"
                control = fund.volatility_control
                own = "volatility_control.safe" if control and index == control.safe else "proxy"
                is_watched = name in catalogue.index_funds
                key = context.indices[index] if is_watched else f"funds.{name}.{own}"
                problems += setting_error(key, cause).problems
    for index in sorted(settings.hedging.indices - set(known)):
        cause = f"the scenarios have no index {index!r}; {suggestion(index, known)}"
        problems += setting_error("hedging", cause).problems
    problems.raise_any()
    return [index for index in known if index in wanted]
