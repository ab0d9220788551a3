"""The scenarios on which a proxy is fitted. A fit to the run's own would carry foreknowledge."""

from dataclasses import replace

import numpy as np

from vagpu.assets.markets import market_of
from vagpu.assets.settings import AssetSettings
from vagpu.core.errors import setting_error
from vagpu.economy import Scenarios, ScenarioSettings, load_scenarios
from vagpu.engine.book import Book
from vagpu.hedging.instruments.market_path import MarketPath
from vagpu.hedging.path_greeks.continuation import Outer
from vagpu.hedging.pricing import PricingModel, keys_under
from vagpu.hedging.settings import HedgingSettings

_KEY = "hedging.proxy.scenarios"
_MOST_SCENARIOS, _PATHS_A_SCENARIO = 4096, 8
_SEED_OFFSET = 2**40


def training_scenarios(book: Book, settings: HedgingSettings, pricing: PricingModel) -> Scenarios:
    """Stored scenarios cannot be drawn again, so risk-neutral ones stand in for them."""
    own, chosen, key = book.scenario_settings, settings.proxy.scenarios, _KEY
    count = min(settings.proxy.paths // _PATHS_A_SCENARIO, _MOST_SCENARIOS)
    if chosen is None:
        is_stored = own.path or own.rate_paths
        chosen, key = (pricing.settings, pricing.key) if is_stored else (own, "scenarios")
        seed = (chosen.seed + _SEED_OFFSET + settings.seed) % 2**63
        chosen = chosen.model_copy(update={"seed": seed, "count": count})
    elif _origin(chosen) == _origin(own):
        cause = "are the run's own, so the fit would know their future; change the seed or the path"
        raise setting_error(_KEY, cause)
    elif chosen.path is None and chosen.count is None:
        chosen = chosen.model_copy(update={"count": count})
    volatility = settings.implied_volatility
    with keys_under(key):
        drawn = load_scenarios(
            chosen,
            months=book.scenarios.months,
            valuation_date=book.valuation_date,
            indices=[*pricing.frame.indices, *([volatility.index] if volatility else [])],
            tenors=list(book.scenarios.yields),
        )
    return _starting_like(book.scenarios, drawn)


def _starting_like(own: Scenarios, drawn: Scenarios) -> Scenarios:
    """With yields shifted to the run's first curve, which a stress or a stored set may move."""
    yields = dict(drawn.yields)
    for tenor, paths in drawn.yields.items():
        if shift := np.median(own.yields[tenor][:, 0]) - np.median(paths[:, 0]):
            yields[tenor], drawn = paths + shift, replace(drawn, market=None)
    return replace(drawn, yields=yields)


def outer_of(
    scenarios: Scenarios,
    book: Book,
    settings: HedgingSettings,
    assets: AssetSettings,
    seed: int | None = None,
) -> Outer:
    """Other scenarios, seen as the run sees its own."""
    months = book.months_per_step
    market = market_of(scenarios, book.catalogue, book.context, assets, months, seed)
    return Outer(MarketPath(scenarios, months, settings.implied_volatility), market)


def _origin(settings: ScenarioSettings) -> object:
    return settings.path or (settings.model, settings.seed)
